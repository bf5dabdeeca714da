"""VACUUM after deleting 0.1%, 50% and 99% of the rows, beside a rebuild"""
import time

from .. import tables
from ..progress import say
from ..report import Report, Row, ratio
from ..server import Connection, value
from ..workbench import Workbench

# Share deleted, and the most that VACUUM may take as a share of the rebuild.
_STEPS = ((0.001, None), (0.5, 1), (0.99, None))


def run(bench: Workbench, report: Report) -> None:
    """Each step deletes from what the last one left, so its rebuild is the next one's build."""
    ours = bench.ours()
    rows: list[Row] = []
    with bench.server.connect({"max_parallel_maintenance_workers": "1"}) as connection:
        tables.load(connection, "written", bench.dataset.base[:bench.config.write_rows])
        build = bench.build(ours, "written").seconds
        for step, (share, most) in enumerate(_STEPS):
            held = value(connection, "SELECT count(*) FROM written")
            deleted = connection.execute(
                "DELETE FROM written WHERE id IN "
                "(SELECT id FROM written ORDER BY hashint4extended(id, %s) LIMIT %s)",
                (step, max(1, round(held * share)))).rowcount
            connection.execute("CHECKPOINT")  # flushes the commit, so VACUUM can remove the rows
            say(f"vacuuming {deleted:,} of {held:,} rows")
            vacuum = _timed(connection, "VACUUM (INDEX_CLEANUP ON) written")
            connection.execute("SELECT ooddiskann_verify(%s)", (ours.index_name("written"),))
            rebuild = _timed(connection, "REINDEX TABLE written")
            rows.append({"rows": held, "deleted": deleted, "build_seconds": build,
                         "vacuum_seconds": vacuum, "rebuild_seconds": rebuild})
            report.bar(f"vacuum of {share:.1%}: time / a rebuild of what is left",
                       ratio(vacuum, rebuild), at_most=most)
            build = rebuild
        connection.execute("DROP TABLE written")
    report.table("VACUUM", rows)


def _timed(connection: Connection, command: str) -> float:
    started = time.perf_counter()
    connection.execute(command)
    return time.perf_counter() - started
