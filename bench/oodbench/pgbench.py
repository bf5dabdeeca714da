"""Times a script with pgbench, using prepared statements."""
import math
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .contenders import Settings
from .errors import BenchError
from .formats import Matrix
from .server import Server, value

_WARM_UP = 0.25

# A new backend faults in each shared page it touches, which a pooled one has done. That can
# take most of a short run, and more of it the more pages an index reads.
_TOUCH = r"""\if :i = -1
SELECT count(get_raw_page(oid::regclass::text, block))
FROM unnest(ARRAY[{oids}]::oid[]) oid,
     generate_series(0, pg_relation_size(oid) / 8192 - 1) block;
\endif
"""
_TOUCHED_BYTES_PER_SECOND = 300e6


@dataclass(frozen=True)
class Timing:
    """Throughput of all clients together, and the latency of one statement."""

    per_second: float
    mean_ms: float
    median_ms: float
    p99_ms: float
    count: int


def summarize(latencies_ms: Matrix, seconds: float) -> Timing:
    return Timing(len(latencies_ms) / seconds, float(latencies_ms.mean()),
                  float(np.median(latencies_ms)), float(np.percentile(latencies_ms, 99)),
                  len(latencies_ms))


def cycle(statement: str, count: int) -> str:
    """Returns a script in which each client takes :q through 0..count-1."""
    return (f"\\set i :i + 1\n\\set q (:i + :client_id * {count // 2}) % {count}\n"
            f"{statement};\n")


def run_for(server: Server, script: str, settings: Settings, seconds: int,
            clients: int = 1, touch: Sequence[int] = ()) -> Timing:
    """Runs for that long, and leaves the first quarter out.

    Before that, each client touches every page of the relations in `touch`.
    """
    allowance = 0
    if touch:
        script = _TOUCH.format(oids=", ".join(map(str, touch))) + script
        with server.connect() as connection:
            size = value(connection, "SELECT sum(pg_relation_size(oid)) "
                         "FROM unnest(%s::oid[]) oid", list(touch))
        allowance = math.ceil(float(size) / _TOUCHED_BYTES_PER_SECOND)
    while True:
        log = _run(server, script, settings, clients, f"--time={seconds + allowance}")
        ended = log[:, 4] + log[:, 5] / 1e6
        began = ended - log[:, 2] / 1e6
        ready = ended[log[:, 1] == log[:, 1].min()].max()
        if ended.max() - ready >= seconds * (1 - _WARM_UP):
            warm = began >= min(ready + _WARM_UP * seconds, began.max())
            return summarize(log[warm, 2] / 1e3, ended.max() - began[warm].min())
        allowance = math.ceil(ready - began.min()) + 1


def run_count(server: Server, script: str, settings: Settings, count: int) -> Timing:
    """Runs the script that many times with one client, after once to warm up."""
    latencies_ms = _run(server, script, settings, 1, f"--transactions={count + 1}")[1:, 2] / 1e3
    return summarize(latencies_ms, latencies_ms.sum() / 1e3)


def _run(server: Server, script: str, settings: Settings, clients: int, limit: str) -> Matrix:
    """Returns pgbench's log: client, number, microseconds, script, end second, fraction."""
    with tempfile.TemporaryDirectory() as directory:
        result = subprocess.run(
            [server.bindir / "pgbench", "--no-vacuum", "--protocol=prepared", "--file=-",
             "--define=i=-1", f"--client={clients}", f"--jobs={clients}", limit, "--log"],
            input=script, cwd=directory, env=server.environment(settings),
            capture_output=True, text=True)
        if result.returncode:
            raise BenchError(f"pgbench failed on\n{script}{result.stderr.strip()}")
        return np.vstack([np.loadtxt(log, ndmin=2) for log in Path(directory).iterdir()
                          if log.stat().st_size])
