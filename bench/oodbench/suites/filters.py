"""filters, joins and policies of each kind and share, and a few beside HNSW's iterative scan"""
import time
from dataclasses import replace
from operator import itemgetter

import numpy as np

from .. import exact, filter_cases
from ..contenders import OPERATORS, OURS, Contender
from ..datasets import K
from ..errors import BenchError
from ..filter_cases import Case
from ..formats import Matrix
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload, last_scan, workloads
from ..server import Connection
from ..workbench import Workbench
from .search import HEADLINE

_PER_THOUSAND = {"10%": 100, "1%": 10, "0.1%": 1}
_EXACT_QUERIES = 3
_ROUNDS = 3


def run(bench: Workbench, report: Report) -> None:
    if OURS in bench.config.labels:
        _run_cases(bench, report)
    if "hnsw" in bench.config.labels:
        _run_beside_hnsw(bench, report)


class _Timer:
    """Runs cases at default settings in one connection, whose pages are then all mapped."""

    def __init__(self, bench: Workbench, connection: Connection) -> None:
        dataset = bench.dataset
        kind = workloads(bench)[0].kind
        self._connection = connection
        self.queries = np.asarray(dataset.queries[kind].vectors[:bench.config.slow_queries])
        self.distance = (f"embedding {OPERATORS[dataset.metric]} "
                         f"(SELECT embedding FROM queries_{kind} q WHERE q.id = $1)")
        self.ranked = exact.nearest(dataset.base, self.queries, len(dataset.base), dataset.metric)

    def _times(self, case: Case, key: str, count: int, rounds: int) -> tuple[list[float], Matrix]:
        """Returns each query's best time in ms, and its rows, padded with -1."""
        self._connection.execute(f"PREPARE search(int, int[]) AS SELECT id FROM {case.source} "
                                 f"ORDER BY {key} LIMIT {K}")
        times, answers = [np.inf] * count, np.full((count, K), -1)
        for q in list(range(count)) * rounds:
            kept = [] if case.lists is None else case.lists[q].tolist()
            arguments = [b"%d" % q, b"{%s}" % b",".join(b"%d" % number for number in kept)]
            started = time.perf_counter()
            result = self._connection.pgconn.exec_prepared(b"search", arguments)
            times[q] = min(times[q], (time.perf_counter() - started) * 1e3)
            if result.error_message:
                raise BenchError(result.error_message.decode())
            answers[q, :result.ntuples] = [int(result.get_value(row, 0) or -1)
                                           for row in range(result.ntuples)]
        self._connection.execute("DEALLOCATE search")
        return times, answers

    def measure(self, case: Case, unfiltered: Case) -> Row:
        """Times `unfiltered` anew for each case, as a machine's speed drifts."""
        if case.lists is not None:
            self._connection.execute("TRUNCATE kept")
            with self._connection.cursor().copy("COPY kept FROM STDIN") as copy:
                for (q, _), cluster in np.ndenumerate(case.lists):
                    copy.write_row((q, int(cluster)))
            self._connection.execute("VACUUM ANALYZE kept")
        plain, _ = self._times(unfiltered, self.distance, len(self.queries), _ROUNDS)
        if case.crews is not None:
            self._connection.execute(f"SET bench.crews = {case.crews}; "
                                     f"SET ROLE {filter_cases.ROLE}")
        times, answers = self._times(case, case.order.format(distance=self.distance),
                                     len(self.queries), _ROUNDS)
        nodes, codes, *_ = last_scan(self._connection)
        without, _ = self._times(case, f"({self.distance}) + 0", _EXACT_QUERIES, 1)
        self._connection.execute("RESET ROLE")

        masks = np.broadcast_to(case.passing, self.ranked.shape)
        truth = [ranked[mask[ranked]][:K] for ranked, mask in zip(self.ranked, masks)]
        hits = sum(np.isin(rows, answer).sum() for rows, answer in zip(truth, answers))
        wanted = sum(map(len, truth))
        return {"filter": case.name, "recall": float(hits / wanted) if wanted else 1.0,
                "mean_ms": float(np.mean(times)), "worst_ms": max(times),
                "no_index_ms": float(np.mean(without)), "last_nodes": nodes, "last_codes": codes,
                "excess_ms": float(np.mean(times[:_EXACT_QUERIES]) - 2 * np.mean(without)),
                "searches": float(np.mean(times) / np.mean(plain))}


def _threshold(timer: _Timer, everything: Case) -> Case:
    """Three rows pass. The radius is looked up, like the query."""
    passing = np.zeros(timer.ranked.shape, bool)
    np.put_along_axis(passing, timer.ranked[:, :3], True, axis=1)
    radius = "(SELECT radius FROM radii WHERE radii.id = $1)"
    return replace(everything, name="threshold, 3 rows", passing=passing, bar=filter_cases.FEW,
                   source=f"filtered WHERE {timer.distance} <= {radius}")


def _store_radii(connection: Connection, timer: _Timer) -> None:
    connection.execute("CREATE TEMP TABLE radii (id int PRIMARY KEY, radius float8)")
    for q, nearest in enumerate(timer.ranked[:, :3].tolist()):
        connection.execute(f"INSERT INTO radii SELECT {q}, max({timer.distance}) FROM filtered "
                           "WHERE id = ANY (%s)".replace("$1", str(q)), (nearest,))


def _run_cases(bench: Workbench, report: Report) -> None:
    labels = filter_cases.label_rows(bench.dataset.base)
    everything = Case("unfiltered", "filtered", labels.draw >= 0, None)
    filter_cases.make_tables(bench, labels)
    bench.restart()
    with bench.server.connect() as connection:
        timer = _Timer(bench, connection)
        _store_radii(connection, timer)
        groups = ([everything, *filter_cases.table_cases(labels), _threshold(timer, everything),
                   *filter_cases.cluster_cases(labels, timer.queries, bench.dataset.metric),
                   *filter_cases.join_cases(labels)], list(filter_cases.partition_cases(labels)))
        measured = [[(case, timer.measure(case, cases[0])) for case in cases] for cases in groups]
    filter_cases.drop_tables(bench)

    report.table("filtered search", [row for group in measured for _, row in group])
    _judge([pair for group in measured for pair in group[1:]], report)


def _judge(measured: list[tuple[Case, Row]], report: Report) -> None:
    for case, row in measured:
        if case.bar:
            report.bar(f"{case.name}: latency / unfiltered", row["searches"], at_most=case.bar)
    rows = [row for _, row in measured]
    least = min(rows, key=itemgetter("recall"))
    report.bar(f"least recall ({least['filter']})", least["recall"], HEADLINE)
    most = max(rows, key=itemgetter("excess_ms"))
    report.bar(f"most ms over twice the plan without the index ({most['filter']})",
               most["excess_ms"], at_most=1)


def _run_beside_hnsw(bench: Workbench, report: Report) -> None:
    """No other index serves these filters."""
    unfiltered = workloads(bench)[0]
    filtered = {name: _filtered(bench, unfiltered.kind, share)
                for name, share in _PER_THOUSAND.items()}
    rows: dict[tuple[str, str], Row] = {}
    for contender in bench.contenders(OURS, "hnsw"):
        bench.activate(contender)
        searcher = Searcher(bench, contender, unfiltered)
        effort = searcher.effort_for(HEADLINE) or max(searcher.tried)
        for name, workload in filtered.items():
            rows[contender.label, name] = ({"index": contender.label, "passing": name}
                                           | _indexed(bench, contender, workload, effort))
    report.table("filters without an index of their own", list(rows.values()))
    for name in filtered if OURS in bench.config.labels else ():
        report.bar(f"filter passing {name}: recall", rows[OURS, name]["recall"], HEADLINE)
        report.bar(f"filter passing {name}: hnsw's latency / ours",
                   ratio(rows["hnsw", name]["mean_ms"], rows[OURS, name]["mean_ms"]), 1)


def _filtered(bench: Workbench, kind: str, per_thousand: int) -> Workload:
    dataset = bench.dataset
    passing = np.flatnonzero(np.arange(len(dataset.base)) % 1000 < per_thousand)
    queries = dataset.queries[kind].vectors[:bench.config.slow_queries]
    truth = passing[exact.nearest(dataset.base[passing], queries, K, dataset.metric)]
    return Workload(kind, truth, f"id % 1000 < {per_thousand}")


def _indexed(bench: Workbench, contender: Contender, workload: Workload, effort: int) -> Row:
    """We keep the unfiltered effort. HNSW gets the least that reaches the recall."""
    searcher = Searcher(bench, contender, workload)
    if contender.method != OURS:
        effort = searcher.effort_for(HEADLINE) or max(searcher.tried)
    recall = searcher.recall(effort)
    timing = searcher.time(effort)
    return {"effort": effort, "recall": recall, "mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms}
