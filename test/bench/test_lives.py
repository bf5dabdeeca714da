"""Each life does to the rows what its name says, and recall copes with rows that repeat."""
import numpy as np
import pytest

from oodbench.exact import recall_with_ties
from oodbench.lives import LIVES
from oodbench.searched_lives import SEARCHED_LIVES

RNG = np.random.default_rng(0)
ROWS, QUERIES = RNG.standard_normal((420, 8), np.float32), RNG.standard_normal((5, 8), np.float32)


def live(name, rows=ROWS):
    life = LIVES[name](rows, QUERIES, np.random.default_rng(1))
    return life, [np.array(list(state.values())) for state in life.states()]


@pytest.mark.parametrize("name", ["ordered", "clusters", "new-topic", "placeholders",
                                  "deleted-region"])
def test_the_table_ends_with_the_rows_of_the_set(name):
    assert sorted(live(name)[1][-1].tolist()) == sorted(ROWS.tolist())


def test_clusters_come_one_after_another():
    rows = ROWS + 100 * (np.arange(len(ROWS), dtype=np.float32) % 2)[:, None]
    is_far = live("clusters", rows)[1][-1][:, 0] > 50
    assert np.count_nonzero(np.diff(is_far)) < 30


@pytest.mark.parametrize("name, kept", [("new-model", 360), ("re-embedding", 0)])
def test_another_model_keeps_distances_and_nothing_else(name, kept):
    life, states = live(name)
    assert (states[-1] == ROWS).all(axis=1).sum() == kept
    assert np.allclose(states[-1][kept:] @ life.queries.T, ROWS[kept:] @ QUERIES.T, atol=1e-4)


def test_odd_beginnings():
    assert not live("placeholders")[1][0].any()
    assert live("zero-padding")[0].start.any(axis=0).tolist() == [True] * 4 + [False] * 4
    assert np.linalg.norm(live("far-first")[1][0][0]) > 1000 * np.linalg.norm(ROWS[0])


def test_a_deleted_region_is_the_nearest_to_the_queries():
    life, states = live("deleted-region")
    before, after = (np.sort(np.linalg.norm(rows - QUERIES.mean(axis=0), axis=1))
                     for rows in (ROWS, states[0]))
    assert np.array_equal(after, before[105:])
    assert list(life.changes()) == [105, 105, 210]


@pytest.mark.parametrize("metric, answer, recall", [
    ("l2", [0, 1], 1), ("l2", [2, 1], 1), ("l2", [0, 0], 0.5), ("l2", [0], 0.5), ("l2", [3, 4], 0),
    ("ip", [4, 2], 1), ("ip", [3, 0], 0.5), ("cosine", [0, 2], 1), ("cosine", [3, 4], 0)])
def test_any_of_tied_rows_counts_once(metric, answer, recall):
    base = np.array([[1, 0], [1, 0], [1, 0], [0, 0], [5, 5]])
    assert recall_with_ties([answer], base, np.array([[1, 0]]), 2, metric) == recall


@pytest.mark.parametrize("name", SEARCHED_LIVES)
def test_searched_lives_ask_new_queries_each_time(name):
    for scene in SEARCHED_LIVES[name](ROWS, QUERIES, np.random.default_rng(1)).scenes:
        first, second = scene.traffic(3), scene.traffic(3)
        assert first.shape == (3, 8) and first.dtype == np.float32
        assert not np.array_equal(first, second)
