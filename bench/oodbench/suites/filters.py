"""filters passing 10%, 1%, 0.1% and nothing, beside HNSW's iterative scan and an exact scan"""
import numpy as np

from .. import exact, pgbench
from ..contenders import OURS, Contender
from ..datasets import K
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload, check_plan, statement, workloads
from ..workbench import Workbench
from .search import HEADLINE

_PER_THOUSAND = {"10%": 100, "1%": 10, "0.1%": 1}
# Not provably false, so the planner cannot skip the scan.
_NOTHING = "id % 1000 < 0"
_EXACT = "exact scan"


def run(bench: Workbench, report: Report) -> None:
    unfiltered = workloads(bench)[0]
    filtered = {name: _filtered(bench, unfiltered.kind, share)
                for name, share in _PER_THOUSAND.items()}
    filtered["nothing"] = Workload(unfiltered.kind, unfiltered.truth, _NOTHING)
    rows = []
    for contender in bench.contenders(OURS, "hnsw"):
        bench.activate(contender)
        searcher = Searcher(bench, contender, unfiltered)
        effort = searcher.effort_for(HEADLINE) or max(searcher.tried)
        rows += [{"index": contender.label, "passing": name}
                 | _indexed(bench, contender, workload, effort)
                 for name, workload in filtered.items()]
    bench.activate(None)
    rows += [{"index": _EXACT, "passing": name} | _exact(bench, workload)
             for name, workload in {**filtered, "all": unfiltered}.items()]
    report.table("filtered search", rows)
    if OURS in bench.config.labels:
        _judge(report, {(row["index"], row["passing"]): row for row in rows})


def _filtered(bench: Workbench, kind: str, per_thousand: int) -> Workload:
    dataset = bench.dataset
    passing = np.flatnonzero(np.arange(len(dataset.base)) % 1000 < per_thousand)
    queries = dataset.queries[kind].vectors[:bench.config.slow_queries]
    truth = passing[exact.nearest(dataset.base[passing], queries, K, dataset.metric)]
    return Workload(kind, truth, f"id % 1000 < {per_thousand}")


def _indexed(bench: Workbench, contender: Contender, workload: Workload, effort: int) -> Row:
    """We keep the unfiltered effort. HNSW gets the least that reaches the recall."""
    searcher = Searcher(bench, contender, workload)
    if workload.condition == _NOTHING:
        effort = min(effort, contender.efforts(filtered=True)[-1])
        settings, query = searcher.tuned(effort)
        with searcher.session(effort):
            timing = pgbench.run_count(bench.server, pgbench.cycle(query, len(workload.truth)),
                                       settings, 2)
        return {"effort": effort, "recall": None, "mean_ms": timing.mean_ms}
    if contender.method != OURS:
        effort = searcher.effort_for(HEADLINE) or max(searcher.tried)
    recall = searcher.recall(effort)
    timing = searcher.time(effort)
    return {"effort": effort, "recall": recall, "mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms}


def _exact(bench: Workbench, workload: Workload) -> Row:
    with bench.server.connect() as connection:
        check_plan(connection, statement(bench, workload, "0"), None)
    script = pgbench.cycle(statement(bench, workload, ":q"), len(workload.truth))
    return {"mean_ms": pgbench.run_for(bench.server, script, {}, 1,
                                       touch=bench.active_relations()).mean_ms}


def _judge(report: Report, rows: dict[tuple[str, str], Row]) -> None:
    for name in _PER_THOUSAND:
        ours = rows[OURS, name]
        report.bar(f"filter passing {name}: recall", ours["recall"], HEADLINE)
        if hnsw := rows.get(("hnsw", name)):
            report.bar(f"filter passing {name}: hnsw's latency / ours",
                       ratio(hnsw["mean_ms"], ours["mean_ms"]), 1)
    nothing = rows[OURS, "nothing"]["mean_ms"]
    report.bar("filter passing nothing: latency / an exact scan of all rows",
               ratio(nothing, rows[_EXACT, "all"]["mean_ms"]), at_most=3)
    report.bar("filter passing nothing: latency / a sequential scan with that filter",
               ratio(nothing, rows[_EXACT, "nothing"]["mean_ms"]))
