"""Measures one definition of our index, for the suites that compare several."""
from statistics import median

from .contenders import Contender
from .pgbench import Timing
from .report import Row
from .searcher import Searcher, workloads
from .workbench import Workbench

_TURNS = 3


def measure(bench: Workbench, contender: Contender, target: float) -> Row:
    """Returns its size and its cached figures at that recall, if it gets there."""
    bench.activate(contender)
    searcher = Searcher(bench, contender, workloads(bench)[0])
    effort = searcher.effort_for(target)
    row = {"variant": contender.label, "MB": bench.ensure(contender).bytes / 2**20,
           "effort": effort, "recall": searcher.recall(effort or max(searcher.tried))}
    if not effort:
        return row
    timing = searcher.time(effort)
    return row | {"mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms} | searcher.counters(effort)


def compare(bench: Workbench, contenders: list[Contender], target: float) -> dict[str, Row]:
    """Like measure(), with medians of timings taken in turns, as a machine's speed drifts."""
    rows = {contender.label: measure(bench, contender, target) for contender in contenders}
    timings: dict[str, list[Timing]] = {}
    for contender in contenders * _TURNS:
        if effort := rows[contender.label]["effort"]:
            bench.activate(contender)
            timings.setdefault(contender.label, []).append(
                Searcher(bench, contender, workloads(bench)[0]).time(effort))
    for label, taken in timings.items():
        rows[label] |= {"mean_ms": median(timing.mean_ms for timing in taken),
                        "p99_ms": median(timing.p99_ms for timing in taken)}
    return rows
