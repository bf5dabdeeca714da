"""Measures one definition of our index, for the suites that compare several."""
from .contenders import Contender
from .report import Row
from .searcher import Searcher, workloads
from .workbench import Workbench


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
