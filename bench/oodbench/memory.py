"""Samples the memory of a backend and its parallel workers."""
import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg

from .server import Connection, Server, value

_INTERVAL = 0.5  # seconds; more often takes a core from a two-process build


@dataclass
class Peak:
    """The most bytes, and the most processes, seen at one moment."""

    bytes: int = 0
    processes: int = 0


@contextmanager
def watch(server: Server, leader: int) -> Iterator[Peak]:
    """Tracks private plus dynamic shared memory; shared buffers are left out.

    Private memory is each process's resident anonymous pages, so it includes
    the few megabytes of an idle backend. A dynamic segment counts once, in
    full, however many processes map it.
    """
    peak = Peak()
    done = threading.Event()

    def sample() -> None:
        with server.connect() as connection:
            while True:
                pids = [pid for pid, in connection.execute(
                    "SELECT pid FROM pg_stat_activity WHERE %s IN (pid, leader_pid)", (leader,))]
                text = "\n".join(_read_proc(connection, pid) for pid in pids)
                peak.bytes = max(peak.bytes, footprint(text))
                peak.processes = max(peak.processes, len(pids))
                if done.wait(_INTERVAL):
                    return

    with ThreadPoolExecutor(1) as pool:
        sampling = pool.submit(sample)
        try:
            yield peak
        finally:
            done.set()
        sampling.result()


def _read_proc(connection: Connection, pid: int) -> str:
    """Asks the server, since root in a container may not read another user's maps."""
    try:
        return str(value(connection, "SELECT pg_read_file(%s) || pg_read_file(%s)",
                         f"/proc/{pid}/status", f"/proc/{pid}/maps"))
    except psycopg.Error:
        if value(connection, "SELECT true FROM pg_stat_activity WHERE pid = %s", pid):
            raise
        return ""  # a worker that has just exited


def footprint(proc_text: str) -> int:
    """Returns the bytes in use, given processes' status and maps files."""
    total = sum(int(kb) << 10 for kb in re.findall(r"^RssAnon:\s+(\d+) kB", proc_text, re.M))
    for segment in set(re.findall(r"/\S*/PostgreSQL\.\d+$", proc_text, re.M)):
        try:
            total += Path(segment).stat().st_blocks * 512
        except FileNotFoundError:
            continue  # released since the map was read
    return total
