"""single-row inserts, COPY and their WAL beside HNSW, and queries with a full backlog"""
import time
from collections.abc import Callable

from .. import exact, pgbench, tables
from ..contenders import OURS, Contender
from ..datasets import K
from ..errors import BenchError
from ..progress import say
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload
from ..server import value
from ..workbench import Workbench

# Rows are written in multiples of a batch, which is smaller for a small set.
_BATCH = 1000
_SUSTAINED_BATCHES = 14  # enough to make one stitching due in 50,000 rows
_BACKLOG_BATCHES = 2  # enough to fill the backlog
_ALL_BATCHES = 2 + 2 * _SUSTAINED_BATCHES + 2 * _BACKLOG_BATCHES

_BURST, _SUSTAINED, _COPY = "a burst of inserts", "sustained inserts", "sustained COPY"
_BACKLOG = "SELECT unlinked_rows FROM ooddiskann_info(%s)"


class _Writer:
    """Appends the set's next rows to the table "written", which has one index."""

    def __init__(self, bench: Workbench, contender: Contender, held: int) -> None:
        self._bench = bench
        self._index = contender.index_name("written")
        self.defers = contender.method == OURS and bench.maintains
        self.rows = self._held = held

    def _insert(self, number: str) -> str:
        return (f"INSERT INTO written SELECT id + {self._held}, embedding FROM incoming "
                f"WHERE id = {number} + {self.rows - self._held}")

    def insert(self, count: int) -> Row:
        """Each row is a transaction."""
        script = pgbench.cycle(self._insert(":q::integer"), count)
        timing = pgbench.run_count(self._bench.server, script, {}, count - 1)  # one warms up
        self.rows += count
        return {"seconds": count / timing.per_second, "median_ms": timing.median_ms,
                "p99_ms": timing.p99_ms}

    def insert_watching(self, count: int) -> tuple[int, float]:
        """Like insert(), but returns the longest backlog, and the slowest row's milliseconds."""
        backlogs, seconds = [], []
        with self._bench.server.connect() as connection:
            connection.execute("SELECT ooddiskann_prewarm(%s)", (self._index,))
            for number in range(count):
                started = time.perf_counter()
                connection.execute(self._insert(str(number)))
                seconds.append(time.perf_counter() - started)
                backlogs.append(value(connection, _BACKLOG, self._index))
        self.rows += count
        return max(backlogs), max(seconds) * 1e3

    def copy(self, count: int) -> Row:
        with self._bench.server.connect() as connection:
            started = time.perf_counter()
            tables.append(connection, "written",
                          self._bench.dataset.base[self.rows:self.rows + count], self.rows)
            self.rows += count
            return {"seconds": time.perf_counter() - started}

    def backlog(self) -> int:
        with self._bench.server.connect() as connection:
            return int(value(connection, _BACKLOG, self._index))

    def settle(self) -> float:
        """Does all the work that was put off, and returns the seconds that it took."""
        if not self.defers:
            return 0
        with self._bench.server.connect() as connection:
            started = time.perf_counter()
            connection.execute("SELECT ooddiskann_maintain(%s)", (self._index,))
            seconds = time.perf_counter() - started
        if left := self.backlog():
            raise BenchError(f"ooddiskann_maintain() left {left} rows unlinked, so the figures "
                             "would lack their cost")
        return seconds

    def measure(self, write: Callable[[int], Row], count: int, sustained: bool) -> Row:
        """The WAL always includes the work that was put off; the rate does if `sustained`."""
        with self._bench.server.connect() as connection:
            before = value(connection, "SELECT pg_current_wal_insert_lsn()::text")
            row = write(count)
            seconds, put_off = row.pop("seconds"), self.settle()
            wal = value(connection, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", before)
        return {"rows": count, "per_second": count / (seconds + put_off * sustained),
                "WAL_bytes_a_row": float(wal) / count} | row


def run(bench: Workbench, report: Report) -> None:
    base = bench.dataset.base
    batch = min(_BATCH, len(base) // (2 * _ALL_BATCHES))
    if batch < 2:
        raise BenchError(f"{bench.dataset.name}: has {len(base)} rows, and the inserts suite "
                         f"needs {4 * _ALL_BATCHES}; see --rows")
    held = min(bench.config.write_rows, len(base) - _ALL_BATCHES * batch)
    writes: dict[str, dict[str, Row]] = {}
    slowest_ms = None
    for contender in bench.contenders(OURS, "hnsw"):
        _prepare(bench, contender, held, batch)
        writer = _Writer(bench, contender, held)
        writes[contender.label] = _measure_writes(bench, writer, batch)
        if writer.defers:
            slowest_ms = _measure_backlog(bench, report, contender, writer, batch)
        with bench.server.connect() as connection:
            connection.execute("DROP TABLE written, incoming")
    report.table(f"writes into {held:,} rows, one client, asynchronous commit",
                 [{"index": label, "writes": kind} | row
                  for label, rows in writes.items() for kind, row in rows.items()])
    if len(writes) == 2:
        _judge(report, writes[OURS], writes["hnsw"], slowest_ms)


def _prepare(bench: Workbench, contender: Contender, held: int, batch: int) -> None:
    base = bench.dataset.base
    with bench.server.connect() as connection:
        connection.execute("CHECKPOINT")  # so that none falls due unasked
        tables.load(connection, "written", base[:held])
        tables.load(connection, "incoming", base[held:held + _ALL_BATCHES * batch], lookup=True)
        bench.build(contender, "written")
        connection.execute("SELECT pg_prewarm(%s)", (contender.index_name("written"),))


def _measure_writes(bench: Workbench, writer: _Writer, batch: int) -> dict[str, Row]:
    """The last rows follow a checkpoint, so they pay for full-page images."""
    say("writing")
    rows = {_BURST: writer.measure(writer.insert, batch, False),
            _SUSTAINED: writer.measure(writer.insert, _SUSTAINED_BATCHES * batch, True),
            _COPY: writer.measure(writer.copy, _SUSTAINED_BATCHES * batch, True)}
    with bench.server.connect() as connection:
        connection.execute("CHECKPOINT")
    return rows | {"inserts after a checkpoint": writer.measure(writer.insert, batch, True)}


def _measure_backlog(bench: Workbench, report: Report, ours: Contender, writer: _Writer,
                     batch: int) -> float | None:
    """Finds the backlog's bound by running into it, then fills it again and searches.

    Returns the milliseconds of the slowest insert on the way, or None if the set has too few
    rows to reach the bound.
    """
    say("filling the backlog, with no worker")
    bench.restart(bench.without_maintenance())
    bound, slowest_ms = writer.insert_watching(_BACKLOG_BATCHES * batch)
    writer.settle()
    if bound == _BACKLOG_BATCHES * batch:
        say(f"  {bound:,} rows did not fill it; its bars need a larger set")
        bench.restart()
        return None
    writer.insert_watching(max(bound, 1))
    kind, queries = next(iter(bench.dataset.queries.items()))
    truth = exact.nearest(bench.dataset.base[:writer.rows], queries.vectors, K,
                          bench.dataset.metric)
    searcher = Searcher(bench, ours, Workload(kind, truth, table="written"))
    rows = []
    for _ in "full", "empty":
        rows.append({"unlinked_rows": writer.backlog(), "recall": searcher.recall(None),
                     "per_second": searcher.time(None).per_second} | searcher.counters(None))
        writer.settle()
    bench.restart()
    report.table("queries at default settings, with a full backlog and once it is linked", rows)
    full, empty = rows
    report.bar("a full backlog: recall - that with none", full["recall"] - empty["recall"], -0.01)
    report.bar("a full backlog: throughput / that with none",
               ratio(full["per_second"], empty["per_second"]), 0.7)
    return slowest_ms


def _judge(report: Report, ours: dict[str, Row], hnsw: dict[str, Row],
           slowest_ms: float | None) -> None:
    for kind, least in (_BURST, 10), (_SUSTAINED, 4), (_COPY, 6):
        report.bar(f"{kind}: rows a second / hnsw's",
                   ratio(ours[kind]["per_second"], hnsw[kind]["per_second"]), least)
    for kind in _SUSTAINED, _COPY:
        report.bar(f"{kind}: WAL a row / hnsw's",
                   ratio(ours[kind]["WAL_bytes_a_row"], hnsw[kind]["WAL_bytes_a_row"]), at_most=1)
    # Linking one row at once takes about half of HNSW's time or more: this is a hundred of those.
    report.bar("a full backlog: the slowest insert / hnsw's median",
               ratio(slowest_ms, hnsw[_SUSTAINED]["median_ms"]), at_most=50)
