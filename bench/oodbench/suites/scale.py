"""a build of all rows in 512MB, beside one of a tenth of them in ample memory"""
from .. import tables, variants
from ..report import Report, ratio
from ..workbench import Workbench
from .build import OVERHEAD_MB, describe
from .search import HEADLINE

_BUDGET_MB = 512


def run(bench: Workbench, report: Report) -> None:
    base, sample = bench.dataset.base, bench.dataset.sample
    with bench.server.connect() as connection:
        tables.load(connection, "tenth", base[:len(base) // 10])
        if sample is not None:
            tables.load(connection, "tenth_sample", sample[:1 + (len(sample) - 1) // 10])
        tenth = bench.build(bench.ours(sample="tenth_sample"), "tenth", watch=True)
        connection.execute("DROP TABLE IF EXISTS tenth, tenth_sample")
    ours = bench.ours()
    whole = bench.build(ours, work_mem=f"{_BUDGET_MB}MB", watch=True)
    report.table("builds at scale", [describe(f"{len(base) // 10:,} rows", tenth),
                                     describe(f"{len(base):,} rows, {_BUDGET_MB}MB", whole)])
    search = variants.measure(bench, ours, HEADLINE)
    report.table("search at scale", [search])
    report.bar("scale: build time / a tenth's", ratio(whole.seconds, tenth.seconds), at_most=15)
    report.bar("scale: peak memory, MB", whole.peak_bytes / 2**20,
               at_most=_BUDGET_MB + OVERHEAD_MB)
    report.bar("scale: recall reached", search["recall"], HEADLINE)
