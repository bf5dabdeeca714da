"""Live queries for an index to learn from, taken from the data set's sample."""
import time

import numpy as np

from . import tables
from .contenders import Contender
from .errors import BenchError
from .progress import say
from .searcher import Searcher, Workload
from .server import value
from .workbench import Workbench

QUERIES = 1200
ENOUGH = 900
PATIENCE_SECONDS = 120


def distinct(bench: Workbench) -> list[int]:
    """Returns the place in the sample of each query's first copy."""
    sample = bench.dataset.sample
    return [] if sample is None else sorted(np.unique(sample, axis=0, return_index=True)[1])


def load(bench: Workbench) -> None:
    sample, first = bench.dataset.sample, distinct(bench)
    if sample is None or len(first) < QUERIES:
        raise BenchError(f"{bench.dataset.name}: its sample has {len(first)} distinct queries, and "
                         f"learning takes {QUERIES}; see --sample and --sample-rows")
    with bench.server.connect() as connection:
        tables.load(connection, "queries_traffic", sample[first[:QUERIES]], lookup=True)


def teach(bench: Workbench, learner: Contender) -> tuple[float, int]:
    """Asks each query once. Returns the wait for the index to settle, and what it learned from."""
    bench.activate(learner)
    say(f"asking {QUERIES:,} queries")
    with Searcher(bench, learner, Workload("traffic", np.empty(0))).session(None) as connection:
        for q in range(QUERIES):
            connection.execute(f"EXECUTE search({q})")
        started = time.perf_counter()
        while True:
            info = value(connection, "SELECT to_json(ooddiskann_info(%s))",
                         learner.index_name("items"))
            seconds, learned = time.perf_counter() - started, info["learned_queries"]
            settled = info["maintenance_due"] is None and learned > ENOUGH
            if settled or seconds > PATIENCE_SECONDS:
                return seconds, learned
            time.sleep(0.5)
