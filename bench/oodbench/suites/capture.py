"""the cost of ooddiskann.capture_rate"""
from statistics import median

from ..report import Report
from ..searcher import Searcher, workloads
from ..workbench import Workbench
from .search import HEADLINE

_RATES = ("0", "0.01", "1")
_ROUNDS = 5


def run(bench: Workbench, report: Report) -> None:
    """The cost sought is near the noise, so the rates take turns and the spread is shown."""
    ours, workload = bench.ours(), workloads(bench)[0]
    bench.activate(ours)
    effort = Searcher(bench, ours, workload).effort_for(HEADLINE)
    speeds: dict[str, list[float]] = {rate: [] for rate in _RATES}
    for turn in range(_ROUNDS):
        for rate in reversed(_RATES) if turn % 2 else _RATES:
            searcher = Searcher(bench, ours, workload, {"ooddiskann.capture_rate": rate})
            speeds[rate].append(searcher.time(effort).per_second)
    report.table("capture", [{"capture_rate": rate, "per_second": median(runs),
                              "slowest": min(runs), "fastest": max(runs)}
                             for rate, runs in speeds.items()])
    for rate in _RATES[1:]:
        lost = median(1 - on / off for on, off in zip(speeds[rate], speeds["0"]))
        report.bar(f"capture_rate {rate}: share of throughput lost", lost, at_most=0.02)
