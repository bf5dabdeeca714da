"""scripts/demo: our index learning its queries, and then beside HNSW at equal recall."""
import argparse
from pathlib import Path

from . import traffic
from .contenders import OURS, Contender, peer
from .datasets import Request, open_dataset
from .launch import run_program
from .report import Row, print_table
from .searcher import Searcher, workloads
from .workbench import Config, Workbench, open_workbench

_TARGET = 0.95
_KINDS = {"ood": "text (out of distribution)", "id": "image (in distribution)", "test": "test"}


def main(bindir: Path, scratch: Path) -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/demo", description="Shows ooddiskann beside pgvector's HNSW.")
    parser.add_argument("folder", nargs="?",
                        help="a set in the icons layout (default: generated vectors)")
    folder = parser.parse_args().folder
    request = (Request(folder, query_rows=500, sample_rows=2 * traffic.QUERIES) if folder else
               Request("generated", rows=40_000, dimensions=200, query_rows=500,
                       sample_rows=traffic.QUERIES))
    dataset = open_dataset(request, scratch)
    rows, dimensions = dataset.base.shape
    with open_workbench(bindir, scratch, dataset, Config(labels=(OURS, "hnsw"))) as bench:
        contenders = bench.ours(sample=None, learn="on"), peer("hnsw", rows)
        learns = len(traffic.distinct(bench)) >= traffic.QUERIES
        stages = _learn(bench, contenders[0]) if learns else []
        ours, hnsw = (_measure(bench, contender) for contender in contenders)
        builds = [(contender.label, bench.ensure(contender)) for contender in contenders]
    print_table(f"{rows:,} vectors of {dimensions} dimensions",
                [{"index": label, "build_seconds": build.seconds, "MB": build.bytes / 2**20}
                 for label, build in builds])
    if stages:
        print_table(f"{OURS} with no sample, at default settings, on queries that it has not seen",
                    stages)
    print_table(f"One client, each index at the effort for {_TARGET:.0%} recall@10",
                [row for pair in zip(ours, hnsw) for row in pair])
    for our, their in zip(ours, hnsw):
        short = [row["index"] for row in (our, their) if row["recall"] < _TARGET]
        print(f"{our['queries']} queries: " + (
            f"{' and '.join(short)} did not reach that recall" if short else
            f"{OURS} answers {our['per_second'] / their['per_second']:.1f} times as many a second"))
    return 0


def _learn(bench: Workbench, learner: Contender) -> list[Row]:
    """No worker runs while it is measured, and a restart makes it forget those queries."""
    def stage(name: str) -> Row:
        bench.activate(learner, bench.without_maintenance())
        searcher = Searcher(bench, learner, workloads(bench)[0])
        return {"index": name, "recall": searcher.recall(None),
                "nodes_expanded": searcher.counters(None)["nodes_expanded"],
                "per_second": searcher.time(None).per_second}

    traffic.load(bench)
    new = stage("new")
    traffic.teach(bench, learner)
    return [new, stage(f"after {traffic.QUERIES:,} queries")]


def _measure(bench: Workbench, contender: Contender) -> list[Row]:
    bench.activate(contender, bench.without_maintenance())
    rows = []
    for workload in workloads(bench):
        searcher = Searcher(bench, contender, workload)
        effort = searcher.effort_for(_TARGET) or max(searcher.tried)
        timing = searcher.time(effort)
        rows.append({"queries": _KINDS[workload.kind], "index": contender.label, "effort": effort,
                     "recall": searcher.recall(effort), "per_second": timing.per_second,
                     "mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms})
    return rows


if __name__ == "__main__":
    run_program(main)
