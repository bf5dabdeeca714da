"""Times queries whose table and index are in no cache, or only in small shared buffers."""
import os
import time
from contextlib import nullcontext
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import cgroup
from .contenders import OPERATORS, OURS, Contender, Settings
from .datasets import K
from .errors import BenchError
from .pgbench import summarize
from .progress import say
from .report import Row
from .searcher import COUNTERS, Searcher, Workload, last_scan
from .server import Connection, value
from .workbench import Workbench

SMALL_CACHES = {"shared_buffers": "16MB", "effective_cache_size": "32MB",
                "ooddiskann.cache_size": "1GB"}
# Ours take a few milliseconds, and a few dozen would not tell two I/O methods apart.
_MORE = 20
_METHODS = ("libaio", "buffered")
_WARMING_QUERIES = 3000
# In a cgroup, for the backend and the OS cache: a third of it, within these.
_LEAST_SPARE_MB, _MOST_SPARE_MB = 48, 128


class _Cost(NamedTuple):
    latency_ms: float
    cpu_ms: float
    bytes_read: int


def measure(bench: Workbench, contender: Contender, workload: Workload, effort: int,
            settings: Settings | None = None) -> Row:
    """Restarts the server with small caches, and leaves it so."""
    say(f"timing {contender.label} cold")
    bench.choose(contender)
    bench.restart(SMALL_CACHES)
    count = min(bench.config.slow_queries * (_MORE if contender.method == OURS else 1),
                len(workload.truth))
    latencies_ms, scans = [], []
    with Searcher(bench, contender, workload, settings).session(effort) as connection:
        files = _files(bench, connection)
        # Loads the catalogs and the codes, which a running server has.
        connection.execute(f"EXECUTE search({len(workload.truth) - 1})")
        before = _bytes_read(connection)
        for q in range(count):
            _evict(files)
            started = time.perf_counter()
            connection.execute(f"EXECUTE search({q})")
            latencies_ms.append((time.perf_counter() - started) * 1e3)
            if contender.method == OURS:
                scans.append(last_scan(connection))
        read = _bytes_read(connection) - before
    if read == 0:
        raise BenchError(f"{bench.server.data}: {count} cold queries read nothing from storage; "
                         "use a larger set, and put --keep or TMPDIR on a disk, not in memory")
    timing = summarize(np.array(latencies_ms), sum(latencies_ms) / 1e3)
    row = {"mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms, "read_kB": read / count / 1024}
    return row | (dict(zip(COUNTERS, np.mean(scans, axis=0).tolist())) if scans else {})


def measure_capped(bench: Workbench, contender: Contender, workload: Workload, effort: int,
                   cap_mb: int) -> dict[str, Row]:
    """Gives the server this much memory, and runs each query once by each I/O method.

    A disk's speed drifts by more than the methods differ, so they take turns query by query. A
    repeated query would find its pages cached, so they swap places in a second, fresh server.
    """
    say(f"timing {contender.label} in {cap_mb} MB")
    is_ours = contender.method == OURS
    codes_mb = cached_bytes(bench, contender) >> 20 if is_ours else 0
    count = len(workload.truth) if is_ours else min(bench.config.slow_queries, len(workload.truth))
    parent = bench.config.cgroup
    spare_mb = min(max(cap_mb // 3, _LEAST_SPARE_MB), _MOST_SPARE_MB) if parent else 0
    buffers_mb = cap_mb - codes_mb - spare_mb
    if parent and buffers_mb < 0:
        raise BenchError(f"{parent}: the server would be killed in {cap_mb} MB; use a larger set, "
                         "or leave --cgroup out")
    costs: dict[str, list[_Cost]] = {}
    for methods in (_METHODS, _METHODS[::-1]) if is_ours else (("buffered",),):
        bench.restart({"shared_buffers": f"{max(buffers_mb, 16)}MB",
                       "effective_cache_size": f"{max(cap_mb, 1)}MB",
                       "ooddiskann.cache_size": f"{2 * codes_mb + 64}MB"})
        with (cgroup.capped(bench.server, Path(parent), cap_mb) if parent else nullcontext(),
              Searcher(bench, contender, workload).session(effort) as connection):
            files = _files(bench, connection)
            _evict(files)
            _warm(bench, connection, _WARMING_QUERIES if is_ours else count)
            for q, method in zip(range(count), cycle(methods)):
                connection.execute(f"SET ooddiskann.io_method = {method}")
                if not parent:
                    _evict(files)
                costs.setdefault(method, []).append(_cost_of(connection, q))
    bench.restart()
    return {method: {"io_method": method} | _describe(taken) for method, taken in costs.items()}


def cached_bytes(bench: Workbench, ours: Contender) -> int:
    """Returns the shared memory that the index takes, given room."""
    name = ours.index_name("items")
    with bench.server.connect() as connection:
        connection.execute("SELECT ooddiskann_prewarm(%s)", (name,))
        return int(value(connection, "SELECT cached_bytes FROM ooddiskann_info(%s)", name))


def _warm(bench: Workbench, connection: Connection, count: int) -> None:
    """Fills the caches by the sample's queries. Direct reads would do that slowly."""
    if bench.dataset.sample is not None:
        connection.execute(
            "SET LOCAL ooddiskann.io_method = buffered; "
            f"SELECT count(*) FROM (TABLE sample LIMIT {count}) q, LATERAL "
            f"(SELECT FROM items ORDER BY embedding {OPERATORS[bench.dataset.metric]} "
            f"q.embedding LIMIT {K}) found")


def _cost_of(connection: Connection, q: int) -> _Cost:
    read, cpu_ms, started = _bytes_read(connection), _cpu_ms(connection), time.perf_counter()
    connection.execute(f"EXECUTE search({q})")
    return _Cost((time.perf_counter() - started) * 1e3, _cpu_ms(connection) - cpu_ms,
                 _bytes_read(connection) - read)


def _describe(costs: list[_Cost]) -> Row:
    latencies_ms, cpu_ms, read = np.array(costs).T
    timing = summarize(latencies_ms, latencies_ms.sum() / 1e3)
    return {"mean_ms": timing.mean_ms, "p99_ms": timing.p99_ms, "cpu_ms": float(cpu_ms.mean()),
            "read_kB": float(read.mean()) / 1024}


def _cpu_ms(connection: Connection) -> float:
    """The backend's time on a core so far, the kernel's work for it included."""
    return int(Path(f"/proc/{connection.info.backend_pid}/schedstat").read_text().split()[0]) / 1e6


def _files(bench: Workbench, connection: Connection) -> list[Path]:
    paths = [bench.server.data / value(connection, "SELECT pg_relation_filepath(%s::oid)", oid)
             for oid in bench.active_relations()]
    return [file for path in paths for file in (path, *path.parent.glob(path.name + "[._]*"))]


def _evict(files: list[Path]) -> None:
    for file in files:
        with file.open("rb") as stream:
            os.fdatasync(stream)  # only clean pages can be dropped
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _bytes_read(connection: Connection) -> int:
    return int(value(connection,
                     r"SELECT substring(pg_read_file('/proc/self/io') FROM 'read_bytes: (\d+)')"))
