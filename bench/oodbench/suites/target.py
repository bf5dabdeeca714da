"""the recall that ooddiskann.target_recall gives on unseen queries"""
from ..report import Report
from ..searcher import Searcher, workloads
from ..workbench import Workbench


def run(bench: Workbench, report: Report) -> None:
    ours = bench.ours()
    bench.activate(ours)
    rows = []
    for target in bench.config.recalls:
        searcher = Searcher(bench, ours, workloads(bench)[0],
                            {"ooddiskann.target_recall": str(target),
                             "ooddiskann.search_list_size": "0"})
        recall = searcher.recall(None)
        rows.append({"target": target, "recall": recall} | searcher.counters(None))
        report.bar(f"target_recall {target}: recall - target", recall - target, -0.015, 0.03)
    report.table("target_recall", rows)
