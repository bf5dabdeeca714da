"""latency with nothing cached: libaio, buffered reads and HNSW"""
from statistics import median

from .. import coldcache
from ..contenders import OURS, Settings
from ..report import Report, Row, ratio
from ..searcher import Searcher, workloads
from ..workbench import Workbench
from .search import HEADLINE

# The methods take turns, since a disk's speed drifts by more than they differ.
_TURNS = 5


def run(bench: Workbench, report: Report) -> None:
    workload = workloads(bench)[0]
    found = []
    for contender in bench.contenders(OURS, "hnsw", "hnsw-m32"):
        bench.activate(contender)
        found.append((contender, Searcher(bench, contender, workload).effort_for(HEADLINE)))
    rows: list[Row] = []
    for contender, effort in found:
        methods = ("auto", "libaio", "buffered") if contender.method == OURS else ("",)
        taken: dict[str, list[Row]] = {method: [] for method in methods}
        for method in methods * (_TURNS if contender.method == OURS else 1):
            settings: Settings = {"ooddiskann.io_method": method} if method else {}
            taken[method].append(
                coldcache.measure(bench, contender, workload, effort, settings) if effort else {})
        rows += [{"index": contender.label, "io_method": method, "effort": effort}
                 | {key: median(turn[key] for turn in turns) for key in turns[0]}
                 for method, turns in taken.items()]
    bench.restart()
    report.table(f"cold search at {HEADLINE:.0%} recall", rows)

    ours = {row["io_method"]: row.get("mean_ms") for row in rows if row["index"] == OURS}
    peers = [row for row in rows if row["index"] != OURS and row["effort"]]
    if ours:
        report.bar("cold: buffered latency / libaio's", ratio(ours["buffered"], ours["libaio"]), 1)
    if ours and peers:
        best = min(peers, key=lambda row: float(row["mean_ms"]))
        report.bar(f"cold: {best['index']}'s latency / ours",
                   ratio(best["mean_ms"], ours["auto"]), 30)
