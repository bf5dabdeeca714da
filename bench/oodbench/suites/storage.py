"""the storage forms: size, speed, and recall at equal effort"""
from .. import variants
from ..report import Report
from ..searcher import Searcher, workloads
from ..server import value
from ..workbench import Workbench
from .search import HEADLINE


def run(bench: Workbench, report: Report) -> None:
    workload = workloads(bench)[0]
    shared = bench.ours()
    bench.activate(shared)
    searcher = Searcher(bench, shared, workload)
    effort = searcher.effort_for(HEADLINE) or max(searcher.tried)
    with bench.server.connect() as connection:
        shared_form = value(connection, "SELECT storage FROM ooddiskann_info(%s)",
                            shared.index_name("items"))
    rows = []
    for form in "float32", "int16", "float16", "int8", "compact":
        contender = bench.ours(form) if form == shared_form else bench.ours(form, storage=form)
        row = variants.measure(bench, contender, HEADLINE)
        rows.append(row | {"equal_effort": effort,
                           "its_recall": Searcher(bench, contender, workload).recall(effort)})
    report.table(f"storage forms at {HEADLINE:.0%} recall", rows)
    recalls = [row["its_recall"] for row in rows]
    report.bar("storage forms: spread of recall at equal effort", max(recalls) - min(recalls),
               at_most=0.01)
