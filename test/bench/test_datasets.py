"""Sets get the right exact answers, and files that do not belong together are refused."""
import numpy as np
import pytest

from oodbench import exact
from oodbench.datasets import Request, open_dataset
from oodbench.errors import BenchError
from oodbench.formats import write_bin

RNG = np.random.default_rng(1)
BASE = (RNG.normal(size=(9000, 6)) * RNG.uniform(0.5, 3, (9000, 1))).astype("f4")
QUERIES = RNG.normal(size=(12, 6)).astype("f4")


def by_definition(base, metric, queries=QUERIES):
    base, queries = base.astype("f8"), queries.astype("f8")
    distances = {"l2": np.linalg.norm(queries[:, None] - base, axis=2), "ip": -queries @ base.T,
                 "cosine": -queries @ base.T / np.linalg.norm(base, axis=1)}
    return distances[metric].argsort(axis=1)[:, :10]


@pytest.fixture
def folder(tmp_path):
    write_bin(tmp_path / "base.fbin", [BASE])
    write_bin(tmp_path / "queries-ood.fbin", [QUERIES])
    write_bin(tmp_path / "truth-ood.ibin", [by_definition(BASE, "l2")])
    return tmp_path


@pytest.mark.parametrize("metric", exact.METRICS)
@pytest.mark.parametrize("rows", [None, 8195, 100])
def test_answers_follow_the_metric_and_the_prefix(folder, metric, rows):
    dataset = open_dataset(Request(str(folder), metric, rows), folder)
    assert dataset.queries["ood"].truth.tolist() == by_definition(BASE[:rows], metric).tolist()


def test_a_lifted_set_has_spaced_rows_and_its_own_answers(folder):
    whole = open_dataset(Request(str(folder), lift=40), folder)
    ends = open_dataset(Request(str(folder), rows=100, lift=40), folder)
    queries = ends.queries["ood"]
    assert ends.base.shape == (100, 40)
    assert np.allclose(np.linalg.norm(ends.base, axis=1), 1)
    assert np.allclose(ends.base[[0, -1]], whole.base[[0, -1]], atol=1e-5)
    assert queries.truth.tolist() == by_definition(ends.base, "l2", queries.vectors).tolist()


def test_a_common_offset_costs_no_accuracy():
    base, queries = BASE + np.float32(5000), QUERIES + np.float32(5000)
    assert np.array_equal(exact.nearest(base, queries, 10, "l2"),
                          by_definition(base, "l2", queries))


def test_recall_counts_short_and_repeated_answers_as_misses():
    assert exact.recall([[2, 1], [3, 3], []], np.array([[1, 2], [3, 4], [5, 6]])) == 0.5


@pytest.mark.parametrize("name, content, message", [
    ("queries-ood.fbin", QUERIES[:, :5], "queries-ood.fbin: has 5 dimensions, .*base.fbin has 6"),
    ("sample.fbin", QUERIES[:, :5], "sample.fbin: has 5 dimensions"),
    ("base.fbin", np.vstack([BASE, [[np.nan] * 6]]), "base.fbin: row 9000 holds NaN"),
    ("base.fbin", BASE[:500], r"truth-ood.ibin: names rows \d+ to \d+ of 500"),
    ("base.f16bin", BASE, "both base.fbin and base.f16bin"),
    ("truth-ood.ibin", by_definition(BASE, "l2")[:7], "truth-ood.ibin: has 7 rows .* needs 12"),
    ("truth-ood.ibin", by_definition(BASE, "ip"), "truth-ood.ibin: only .* nearest by l2"),
])
def test_mismatched_files(folder, name, content, message):
    write_bin(folder / name, [content])
    with pytest.raises(BenchError, match=message):
        open_dataset(Request(str(folder)), folder)


def test_single_file_needs_queries(folder):
    base = str(folder / "base.fbin")
    with pytest.raises(BenchError, match="--queries"):
        open_dataset(Request(base), folder)
    dataset = open_dataset(Request(base, queries=folder / "queries-ood.fbin"), folder)
    assert np.array_equal(dataset.queries["test"].truth, by_definition(BASE, "l2"))


def test_more_rows_than_there_are(folder):
    with pytest.raises(BenchError, match="has 9000 rows, and 9001 are wanted"):
        open_dataset(Request(str(folder), rows=9001), folder)


def test_fingerprint_tells_sets_apart(folder):
    prints = [open_dataset(Request(str(folder), *rest), folder).fingerprint()
              for rest in ((), (), ("ip",), (None, 100))]
    assert prints[0] == prints[1] and len(set(prints)) == 3
