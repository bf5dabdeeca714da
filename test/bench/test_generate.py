"""Generated vectors are repeatable, and their text queries are out of distribution."""
import numpy as np
import pytest

from oodbench.generate import CrossModal


def images(dimensions, seed, rows, stream=1):
    return np.vstack(list(CrossModal(dimensions, seed).images(rows, stream)))


@pytest.mark.parametrize("dimensions", [1, 3, 64])
def test_shape_and_length(dimensions):
    rows = images(dimensions, 1, 9000)
    assert rows.shape == (9000, dimensions)
    assert np.allclose(np.linalg.norm(rows, axis=1), 1, atol=1e-4)


def test_seed_and_stream_decide_the_rows():
    rows = images(16, 1, 9000)
    assert np.allclose(rows[:8500], images(16, 1, 8500), atol=1e-6)
    assert not np.allclose(rows, images(16, 2, 9000))
    assert not np.allclose(rows, images(16, 1, 9000, stream=2))


def test_texts_differ_in_mean_and_in_covariance():
    base, others = images(96, 1, 5000), images(96, 1, 500, stream=2)
    texts = np.vstack(list(CrossModal(96, 1).texts(500, 3)))
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(base.T)))

    def mahalanobis(offsets):
        return np.median(np.linalg.norm(offsets @ whiten.T, axis=1))

    usual = mahalanobis(others - base.mean(axis=0))
    assert mahalanobis(texts - base.mean(axis=0)) > 2 * usual
    assert mahalanobis(texts - texts.mean(axis=0)) > 1.3 * usual
