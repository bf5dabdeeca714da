"""single-row inserts a second and WAL bytes a row, beside HNSW"""
from .. import pgbench, tables
from ..contenders import OURS, Contender
from ..report import Report, Row, ratio
from ..server import value
from ..workbench import Workbench

_BATCH = 1000


def run(bench: Workbench, report: Report) -> None:
    base = bench.dataset.base
    batch = min(_BATCH, len(base) // 4)
    held = min(bench.config.write_rows, len(base) - 2 * batch)
    rows = {contender.label: _measure(bench, contender, held, batch)
            for contender in bench.contenders(OURS, "hnsw")}
    report.table(f"inserts into {held:,} rows, one client, asynchronous commit",
                 list(rows.values()))
    if len(rows) == 2:
        report.bar("inserts: rows a second / hnsw's",
                   ratio(rows[OURS]["per_second"], rows["hnsw"]["per_second"]), 1)


def _measure(bench: Workbench, contender: Contender, held: int, batch: int) -> Row:
    """The second batch follows a checkpoint, so it pays for full-page images."""
    base = bench.dataset.base
    timings, wal_bytes = [], []
    with bench.server.connect() as connection:
        connection.execute("CHECKPOINT")  # so that none falls due in the first batch
        tables.load(connection, "written", base[:held])
        tables.load(connection, "incoming", base[held:held + 2 * batch], lookup=True)
        bench.build(contender, "written")
        connection.execute("SELECT pg_prewarm(%s)", (contender.index_name("written"),))
        for first in 0, batch:
            insert = (f"INSERT INTO written SELECT id + {held}, embedding FROM incoming "
                      f"WHERE id = :q::integer + {first}")
            before = value(connection, "SELECT pg_current_wal_insert_lsn()::text")
            timings.append(pgbench.run_count(bench.server, pgbench.cycle(insert, batch), {}, batch))
            wal_bytes.append(float(value(
                connection, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", before)) / batch)
            connection.execute("CHECKPOINT")
        connection.execute("DROP TABLE written, incoming")
    return {"index": contender.label, "per_second": timings[0].per_second,
            "p99_ms": timings[0].p99_ms, "WAL_bytes_a_row": wal_bytes[0],
            "per_second_after_a_checkpoint": timings[1].per_second,
            "WAL_bytes_a_row_after_it": wal_bytes[1]}
