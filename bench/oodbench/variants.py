"""Measures one definition of our index, for the suites that compare several."""
from statistics import median

from .contenders import Contender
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
    reached = [contender for contender in contenders if rows[contender.label]["effort"]]
    turns = {contender.label: [rows[contender.label]] for contender in reached}
    for contender in reached * (_TURNS - 1):
        bench.activate(contender)
        timing = Searcher(bench, contender, workloads(bench)[0]).time(
            rows[contender.label]["effort"])
        turns[contender.label].append({"mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms})
    for label, taken in turns.items():
        rows[label] |= {key: median(turn[key] for turn in taken) for key in ("mean_ms", "p99_ms")}
    return rows
