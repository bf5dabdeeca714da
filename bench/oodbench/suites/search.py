"""cached throughput and latency at each recall, beside the peers"""
from .. import pgbench
from ..contenders import OPERATORS, OURS, Contender
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload, first_query_ms, workloads
from ..workbench import Workbench

TITLE = "cached search"
HEADLINE = 0.95
# Times the best peer's throughput, by kind of query and recall.
_BARS = {("ood", 0.90): 6, ("ood", 0.95): 8, ("ood", 0.99): 6, ("id", 0.95): 2,
         ("test", 0.95): 1.5}


def run(bench: Workbench, report: Report) -> None:
    rows, sizes = [], []
    for contender in bench.contenders():
        bench.activate(contender)
        sizes.append({"index": contender.label, "MB": bench.ensure(contender).bytes / 2**20})
        for workload in workloads(bench):
            rows += _measure(bench, contender, workload)
    report.table("index size", sizes)
    report.table(TITLE, rows)
    bare = _bare(bench)
    report.table("a bare one-row query", [bare])
    for ours in rows:
        if ours["index"] == OURS:
            _judge(bench, report, ours, rows)
            if "first_query_ms" in ours:
                first = ours["first_query_ms"]
                report.bar("a connection's first query, ms", first)
                report.bar("the same, less a first distance without an index",
                           first - bare["first_distance_ms"])


def _measure(bench: Workbench, contender: Contender, workload: Workload) -> list[Row]:
    """A row whose target is out of reach has no effort, and the figures of the best tried."""
    searcher = Searcher(bench, contender, workload)
    is_main = workload.kind == workloads(bench)[0].kind
    rows, timings = [], {}
    for target in bench.config.recalls:
        found = searcher.effort_for(target)
        effort = found or max(searcher.tried)
        if effort not in timings:
            timings[effort] = searcher.time(effort)
        timing = timings[effort]
        row = {"index": contender.label, "queries": workload.kind, "target": target,
               "effort": found, "recall": searcher.recall(effort),
               "per_second": timing.per_second, "mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms,
               "timed": timing.count}
        if found and is_main and target == HEADLINE:
            row["two_clients"] = searcher.time(effort, clients=2).per_second
            row["first_query_ms"] = searcher.first_query_ms(effort)
        rows.append(row | searcher.counters(effort))
    return rows


def _bare(bench: Workbench) -> Row:
    """Times the look-up of the query vector alone, which every search includes."""
    workload = workloads(bench)[0]
    query = f"SELECT id FROM queries_{workload.kind} WHERE id = "
    # Any search first loads pgvector and looks up its operator, with or without an index.
    distance = query.replace("id", f"embedding {OPERATORS[bench.dataset.metric]} embedding", 1)
    settings = {"enable_seqscan": "off"}
    count = len(workload.truth)
    timing = pgbench.run_for(bench.server, pgbench.cycle(query + ":q", count), settings, 1)
    return {"per_second": timing.per_second, "mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms,
            "first_query_ms": first_query_ms(bench, settings, query + "$1", count),
            "first_distance_ms": first_query_ms(bench, settings, distance + "$1", count)}


def _judge(bench: Workbench, report: Report, ours: Row, rows: list[Row]) -> None:
    case = ours["queries"], ours["target"]
    name = f"{case[0]} queries at {case[1]:.0%}"
    if not ours["effort"]:
        report.bar(f"{name}: best recall", ours["recall"], at_least=ours["target"])
        return
    if case == ("ood", HEADLINE) and bench.dataset.name == "icons":
        report.bar(f"{name}: nodes expanded", ours["nodes_expanded"], at_most=170)
    peers = [row for row in rows
             if row["index"] != OURS and (row["queries"], row["target"]) == case]
    reached = [row for row in peers if row["effort"]]
    if peers and not reached:
        report.bar(f"{name}: no peer reached it", None, _BARS.get(case))
    for key, clients in ("per_second", "one client"), ("two_clients", "two clients"):
        if reached and key in ours:
            best = max(reached, key=lambda row: float(row[key]))
            report.bar(f"{name}, {clients}: throughput / {best['index']}'s",
                       ratio(ours[key], best[key]), _BARS.get(case))
