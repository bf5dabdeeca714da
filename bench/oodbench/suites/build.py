"""build time, size and peak memory: beside HNSW, with one process, and in 64MB"""
from ..contenders import OURS, Contender
from ..report import Report, Row, ratio
from ..searcher import Searcher, workloads
from ..workbench import Build, Workbench
from .search import HEADLINE

# Allowed beyond maintenance_work_mem, for the processes themselves and OpenBLAS.
OVERHEAD_MB = 32
_SMALL_MB = 64


def describe(label: str, build: Build) -> Row:
    return {"build": label, "processes": build.processes, "seconds": build.seconds,
            "MB": build.bytes / 2**20, "peak_memory_MB": build.peak_bytes / 2**20}


def run(bench: Workbench, report: Report) -> None:
    rows = {hnsw.label: describe(hnsw.label, _build_hnsw(bench, hnsw))
            for hnsw in bench.contenders("hnsw")}
    if OURS in bench.config.labels:
        rows |= _build_ours(bench)
        _judge(report, rows)
    report.table("builds", list(rows.values()))


def _build_hnsw(bench: Workbench, hnsw: Contender) -> Build:
    if not bench.built(hnsw):
        return bench.build(hnsw, watch=True)
    # Spelling a default out names a second index, so the first keeps its efforts.
    baseline = Contender(hnsw.label, hnsw.method, {"m": "16"})
    build = bench.build(baseline, watch=True)
    bench.drop(baseline)
    return build


def _build_ours(bench: Workbench) -> dict[str, Row]:
    """Ends with the usual build, which the other suites then share."""
    ours, workload = bench.ours(), workloads(bench)[0]
    rows, effort = {}, None
    for name, label, processes, work_mem in (("serial", "one process", 1, None),
                                             ("small", f"{_SMALL_MB}MB", 2, f"{_SMALL_MB}MB"),
                                             ("usual", "ample memory", 2, None)):
        build = bench.build(ours, processes=processes, work_mem=work_mem, watch=True)
        bench.activate(ours)
        searcher = Searcher(bench, ours, workload)
        effort = effort or searcher.effort_for(HEADLINE) or max(searcher.tried)
        rows[name] = describe(f"{OURS}, {label}", build) | {
            "effort": effort, "recall": searcher.recall(effort)}
        if name != "usual":
            bench.drop(ours)
    return rows


def _judge(report: Report, rows: dict[str, Row]) -> None:
    usual, small = rows["usual"], rows["small"]
    if hnsw := rows.get("hnsw"):
        report.bar("build: time / hnsw's", ratio(usual["seconds"], hnsw["seconds"]), at_most=0.25)
        report.bar("build: size / hnsw's", ratio(usual["MB"], hnsw["MB"]), at_most=0.7)
    report.bar("build: one process's time / two's",
               ratio(rows["serial"]["seconds"], usual["seconds"]), 1.7)
    name = f"build in {_SMALL_MB}MB"
    report.bar(f"{name}: time / ample memory's", ratio(small["seconds"], usual["seconds"]),
               at_most=2.5)
    report.bar(f"{name}: recall lost", usual["recall"] - small["recall"], at_most=0.01)
    report.bar(f"{name}: peak memory, MB", small["peak_memory_MB"],
               at_most=_SMALL_MB + OVERHEAD_MB)
