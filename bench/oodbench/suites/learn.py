"""what an index without a sample learns from live queries, beside one built with them"""
from .. import traffic
from ..contenders import Contender
from ..errors import BenchError
from ..report import Report, Row, ratio
from ..searcher import Searcher, workloads
from ..workbench import Workbench
from .search import HEADLINE


def run(bench: Workbench, report: Report) -> None:
    """The measuring queries must stay unseen, so "before" is a copy that does not learn."""
    if not bench.maintains:
        raise BenchError("this release of ooddiskann does not learn; choose another suite")
    traffic.load(bench)
    unlearned = bench.ours("before", sample=None, learn="off")
    learner = bench.ours("after", sample=None, learn="on")
    sampled = bench.ours("built with them", sample="queries_traffic", learn="off")
    before = _measure(bench, unlearned)
    bench.build(learner)
    seconds, learned = traffic.teach(bench, learner)
    after, goal = _measure(bench, learner), _measure(bench, sampled)
    for contender in learner, sampled:
        bench.drop(contender)
    bench.restart()

    report.table(f"learning from {traffic.QUERIES:,} queries",
                 [before, after | {"learned": learned, "seconds_waited": seconds}, goal])
    report.bar("learn: queries learned from", learned, traffic.ENOUGH + 1)
    report.bar("learn: seconds until nothing is due", seconds, at_most=traffic.PATIENCE_SECONDS)
    report.bar("learn: recall of unseen queries by default", after["default_recall"],
               round(HEADLINE - 0.02, 2))
    report.bar(f"learn: nodes expanded at {HEADLINE:.0%} / those of a build with the queries",
               ratio(after["nodes_expanded"], goal["nodes_expanded"]), at_most=1.15)


def _measure(bench: Workbench, contender: Contender) -> Row:
    """The server is restarted first, so only what has reached the index counts."""
    bench.activate(contender, bench.without_maintenance())
    searcher = Searcher(bench, contender, workloads(bench)[0])
    row = {"index": contender.label, "default_recall": searcher.recall(None),
           "default_nodes": searcher.counters(None)["nodes_expanded"]}
    effort = searcher.effort_for(HEADLINE)
    return row | {"effort": effort, "recall": searcher.recall(effort or max(searcher.tried)),
                  "nodes_expanded": effort and searcher.counters(effort)["nodes_expanded"]}
