"""what an index without a sample learns from live queries, beside one built with them"""
import time

import numpy as np

from .. import tables
from ..contenders import Contender
from ..errors import BenchError
from ..progress import say
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload, workloads
from ..server import value
from ..workbench import Workbench
from .search import HEADLINE

_TRAFFIC = 1200
_ENOUGH = 900
_PATIENCE_SECONDS = 120


def run(bench: Workbench, report: Report) -> None:
    """The measuring queries must stay unseen, so "before" is a twin that does not learn."""
    if not bench.maintains:
        raise BenchError("this release of ooddiskann does not learn; choose another suite")
    _load_traffic(bench)
    twin = bench.ours("before", sample=None, learn="off")
    learner = bench.ours("after", sample=None, learn="on")
    sampled = bench.ours("built with them", sample="queries_traffic", learn="off")
    before = _measure(bench, twin)
    bench.build(learner)
    seconds, learned = _teach(bench, learner)
    after, goal = _measure(bench, learner), _measure(bench, sampled)
    for contender in learner, sampled:
        bench.drop(contender)
    bench.restart()

    report.table(f"learning from {_TRAFFIC:,} queries",
                 [before, after | {"learned": learned, "seconds_waited": seconds}, goal])
    report.bar("learn: queries learned from", learned, _ENOUGH + 1)
    report.bar("learn: seconds until nothing is due", seconds, at_most=_PATIENCE_SECONDS)
    report.bar("learn: recall of unseen queries by default", after["default_recall"],
               round(HEADLINE - 0.02, 2))
    report.bar(f"learn: nodes expanded at {HEADLINE:.0%} / those of a build with the queries",
               ratio(after["nodes_expanded"], goal["nodes_expanded"]), at_most=1.15)


def _load_traffic(bench: Workbench) -> None:
    sample = bench.dataset.sample
    first = [] if sample is None else sorted(np.unique(sample, axis=0, return_index=True)[1])
    if sample is None or len(first) < _TRAFFIC:
        raise BenchError(f"{bench.dataset.name}: its sample has {len(first)} distinct queries, and "
                         f"the learn suite asks {_TRAFFIC}; see --sample and --sample-rows")
    with bench.server.connect() as connection:
        tables.load(connection, "queries_traffic", sample[first[:_TRAFFIC]], lookup=True)


def _teach(bench: Workbench, learner: Contender) -> tuple[float, int]:
    """Asks each query once. Returns the wait for the index to settle, and what it learned from."""
    bench.activate(learner)
    say(f"asking {_TRAFFIC:,} queries")
    with Searcher(bench, learner, Workload("traffic", np.empty(0))).session(None) as connection:
        for q in range(_TRAFFIC):
            connection.execute(f"EXECUTE search({q})")
        started = time.perf_counter()
        while True:
            info = value(connection, "SELECT to_json(ooddiskann_info(%s))",
                         learner.index_name("items"))
            seconds, learned = time.perf_counter() - started, info["learned_queries"]
            settled = info["maintenance_due"] is None and learned > _ENOUGH
            if settled or seconds > _PATIENCE_SECONDS:
                return seconds, learned
            time.sleep(0.5)


def _measure(bench: Workbench, contender: Contender) -> Row:
    """The server is restarted first, so only what has reached the index counts."""
    bench.activate(contender, bench.without_maintenance())
    searcher = Searcher(bench, contender, workloads(bench)[0])
    row = {"index": contender.label, "default_recall": searcher.recall(None),
           "default_nodes": searcher.counters(None)["nodes_expanded"]}
    effort = searcher.effort_for(HEADLINE)
    return row | {"effort": effort, "recall": searcher.recall(effort or max(searcher.tried)),
                  "nodes_expanded": effort and searcher.counters(effort)["nodes_expanded"]}
