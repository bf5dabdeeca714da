"""the recall that ooddiskann.target_recall gives on unseen queries, by LIMIT and filter"""
import numpy as np

from .. import exact
from ..contenders import OPERATORS, Settings
from ..effort import find_effort
from ..errors import BenchError
from ..report import Report, Row, ratio
from ..searcher import Searcher, last_scan, workloads
from ..workbench import Workbench
from .search import HEADLINE

# A LIMIT, and the filter that passes one row in so many.
_CASES = ((1, 1), (3, 1), (10, 1), (30, 1), (100, 1), (1000, 1), (1, 10), (10, 2), (10, 10),
          (10, 50), (100, 2))
_LEAST_QUERIES = 50
_ROWS_WANTED = 10_000
_MOST_EFFORT = 4000


def run(bench: Workbench, report: Report) -> None:
    ours = bench.ours()
    bench.activate(ours)
    rows = []
    for target in bench.config.recalls:
        searcher = Searcher(bench, ours, workloads(bench)[0],
                            {"ooddiskann.target_recall": str(target),
                             "ooddiskann.search_list_size": "0"})
        recall = searcher.recall(None)
        rows.append({"target": target, "recall": recall} | searcher.counters(None))
        report.bar(f"target_recall {target}: recall - target", recall - target, -0.015, 0.03)
    report.table("target_recall", rows)
    report.table(f"target_recall {HEADLINE} by LIMIT and filter",
                 [_judge(report, _Case(bench, limit, step)) for limit, step in _CASES])


class _Case:
    """One LIMIT and filter. The more rows a query wants, the fewer queries it takes."""

    def __init__(self, bench: Workbench, limit: int, step: int) -> None:
        dataset = bench.dataset
        kind, queries = next(iter(dataset.queries.items()))
        self._bench, self.limit, self.step = bench, limit, step
        self._queries = queries.vectors[:max(_ROWS_WANTED // limit // step, _LEAST_QUERIES)]
        self._truth = step * exact.nearest(dataset.base[::step], self._queries, limit,
                                           dataset.metric)
        self._statement = (
            f"SELECT id FROM items {f'WHERE id % {step} = 0' if step > 1 else ''} "
            f"ORDER BY embedding {OPERATORS[dataset.metric]} "
            f"(SELECT embedding FROM queries_{kind} WHERE id = $1) LIMIT {limit}")

    def measure(self, settings: Settings) -> tuple[float, float]:
        """Returns the mean recall and nodes. Any of tied rows counts."""
        dataset, figures = self._bench.dataset, []
        with self._bench.server.connect({"enable_seqscan": "off", **settings}) as connection:
            connection.execute(f"PREPARE search(integer) AS {self._statement}")
            if "ooddiskann" not in str(connection.execute("EXPLAIN EXECUTE search(0)").fetchall()):
                raise BenchError(f"the plan of {self._statement} does not use our index")
            for q, (query, truth) in enumerate(zip(self._queries, self._truth)):
                answer = [row for row, in connection.execute(f"EXECUTE search({q})")]
                rows = np.union1d(answer, truth).astype(int)
                figures.append((exact.recall_with_ties(
                    [np.searchsorted(rows, answer).tolist()], dataset.base[rows], query[None],
                    self.limit, dataset.metric), last_scan(connection)[0]))
        recall, nodes = np.mean(figures, axis=0)
        return float(recall), float(nodes)

    def least_nodes(self) -> float | None:
        """Returns those of the least fixed effort that reaches the headline recall."""
        nodes = {}

        def recall_at(effort: int) -> float:
            recall, nodes[effort] = self.measure({"ooddiskann.search_list_size": str(effort)})
            return recall

        effort = find_effort(recall_at, HEADLINE, range(1, _MOST_EFFORT), {}, start=10)
        return None if effort is None else nodes[effort]


def _judge(report: Report, case: _Case) -> Row:
    recall, nodes = case.measure({"ooddiskann.target_recall": str(HEADLINE),
                                  "ooddiskann.search_list_size": "0"})
    least = case.least_nodes()
    name = f"LIMIT {case.limit}" + (f" of 1 row in {case.step}" if case.step > 1 else "")
    report.bar(f"{name}: recall - target", recall - HEADLINE, -0.02)
    report.bar(f"{name}: nodes / those of the least effort", ratio(nodes, least), at_most=1.5)
    return {"query": name, "recall": recall, "nodes_expanded": nodes, "least_nodes": least}
