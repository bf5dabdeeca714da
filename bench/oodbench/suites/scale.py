"""a build in 512MB beside one of a tenth of the rows, then that index in use"""
import time

import numpy as np

from .. import coldcache, exact, memory, pgbench, tables
from ..contenders import Contender
from ..datasets import K
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload, workloads
from ..server import value
from ..workbench import Workbench
from .build import OVERHEAD_MB, describe
from .search import HEADLINE

_BUDGET_MB = 512
_OWNERS = 100
_CAP_SHARE = 4
_PASSES = 3
_DEFAULT_BUDGET_MB = 64


def run(bench: Workbench, report: Report) -> None:
    ours = bench.ours()
    _build(bench, report, ours)
    bench.choose(ours)
    bench.restart()
    workload = workloads(bench)[0]
    effort = Searcher(bench, ours, workload).effort_for(HEADLINE)
    searches = [_search(bench, ours, workload, effort), _search(bench, ours, workload, None),
                _one_owner(bench, ours)]
    report.table("cached search at scale", searches)
    report.bar("scale: recall reached", searches[0]["recall"], HEADLINE)
    report.bar("scale: recall with a filter", searches[-1]["recall"], HEADLINE)
    if effort:
        cap_mb = (bench.ensure(ours).bytes >> 20) // _CAP_SHARE
        capped = coldcache.measure_capped(bench, ours, workload, effort, cap_mb)
        report.table(f"search at scale, in {cap_mb} MB of memory", list(capped.values()))
        report.bar("scale: buffered latency / libaio's",
                   ratio(capped["buffered"]["mean_ms"], capped["libaio"]["mean_ms"]), 1)
    if bench.maintains:
        _maintain(bench, report, ours)
    report.table("inserts at scale", [_insert(bench, ours)])


def _build(bench: Workbench, report: Report, ours: Contender) -> None:
    base, sample = bench.dataset.base, bench.dataset.sample
    with bench.server.connect() as connection:
        tables.load(connection, "tenth", base[:len(base) // 10])
        if sample is not None:
            tables.load(connection, "tenth_sample", sample[:1 + (len(sample) - 1) // 10])
        tenth = bench.build(bench.ours(sample="tenth_sample"), "tenth", watch=True)
        connection.execute("DROP TABLE IF EXISTS tenth, tenth_sample")
    whole = bench.build(ours, work_mem=f"{_BUDGET_MB}MB", watch=True)
    report.table("builds at scale", [describe(f"{len(base) // 10:,} rows", tenth),
                                     describe(f"{len(base):,} rows, {_BUDGET_MB}MB", whole)])
    report.bar("scale: build time / a tenth's", ratio(whole.seconds, tenth.seconds), at_most=12)
    report.bar("scale: peak memory, MB", whole.peak_bytes / 2**20,
               at_most=_BUDGET_MB + OVERHEAD_MB)


def _search(bench: Workbench, ours: Contender, workload: Workload, effort: int | None) -> Row:
    """The buffers need not hold the index, so the last of some passes over the queries counts."""
    searcher = Searcher(bench, ours, workload)
    row = {"filter": workload.condition or "none", "effort": effort or "default",
           "recall": searcher.recall(effort)} | searcher.counters(effort)
    latencies_ms = np.empty(len(workload.truth))
    with searcher.session(effort) as connection:
        for q in list(range(len(latencies_ms))) * _PASSES:
            started = time.perf_counter()
            connection.pgconn.exec_prepared(b"search", [b"%d" % q])
            latencies_ms[q] = (time.perf_counter() - started) * 1e3
    timing = pgbench.summarize(latencies_ms, latencies_ms.sum() / 1e3)
    return row | {"mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms}


def _one_owner(bench: Workbench, ours: Contender) -> Row:
    """A hundredth of the rows pass, and a B-tree lists them."""
    dataset, kind = bench.dataset, workloads(bench)[0].kind
    queries = dataset.queries[kind].vectors[:bench.config.slow_queries]
    truth = exact.nearest(dataset.base[::_OWNERS], queries, K, dataset.metric) * _OWNERS
    with bench.server.connect() as connection:
        connection.execute(f"CREATE INDEX items_owner ON items ((id % {_OWNERS})); ANALYZE items")
        try:
            return _search(bench, ours, Workload(kind, truth, f"id % {_OWNERS} = 0"), None)
        finally:
            connection.execute("DROP INDEX items_owner")


def _maintain(bench: Workbench, report: Report, ours: Contender) -> None:
    """Asks each kind of query. That calls for an audit, and without a sample for a repair."""
    index, rows = ours.index_name("items"), []
    bench.restart(bench.without_maintenance() | {"maintenance_work_mem": f"{_DEFAULT_BUDGET_MB}MB"})
    with bench.server.connect() as connection:
        connection.execute(f"ALTER INDEX {index} SET (learn = on)")
    cached = coldcache.cached_bytes(bench, ours)
    for workload in workloads(bench):
        Searcher(bench, ours, workload).recall(None)
        with (bench.server.connect() as connection,
              memory.watch(bench.server, connection.info.backend_pid) as peak):
            started = time.perf_counter()
            steps = value(connection, "SELECT string_agg(step, ', ') FROM ooddiskann_maintain(%s)",
                          index)
            seconds = time.perf_counter() - started
        peak_mb = (peak.bytes - cached) / 2**20
        rows.append({"queries": workload.kind, "steps": steps, "seconds": seconds,
                     "peak_memory_MB": peak_mb})
        report.bar(f"scale: peak memory of maintenance after {workload.kind} queries, MB", peak_mb,
                   at_most=_DEFAULT_BUDGET_MB + OVERHEAD_MB // 2)
    report.table(f"maintenance at scale, in {_DEFAULT_BUDGET_MB}MB beside the cached codes", rows)


def _insert(bench: Workbench, ours: Contender) -> Row:
    """Inserts the last kind of queries as rows. Then they go, and so does the index."""
    workload, rows = workloads(bench)[-1], len(bench.dataset.base)
    count, index = len(workload.truth), ours.index_name("items")
    script = pgbench.cycle(f"INSERT INTO items SELECT id + {rows}, embedding "
                           f"FROM queries_{workload.kind} WHERE id = :q::integer", count)
    bench.restart()
    with bench.server.connect() as connection:
        connection.execute("SELECT ooddiskann_prewarm(%s)", (index,))
        before = value(connection, "SELECT pg_current_wal_insert_lsn()::text")
        try:
            burst = pgbench.run_count(bench.server, script, {}, count - 1).per_second
            started = time.perf_counter()
            connection.execute("SELECT ooddiskann_maintain(%s)", (index,))
            put_off = time.perf_counter() - started
            wal = value(connection, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", before)
        finally:
            bench.drop(ours)
            connection.execute("DELETE FROM items WHERE id >= %s", (rows,))
    return {"rows": count, "burst_per_second": burst,
            "sustained_per_second": count / (count / burst + put_off),
            "WAL_bytes_a_row": float(wal) / count}
