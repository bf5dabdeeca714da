"""Times a script with pgbench, using prepared statements."""
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .contenders import Settings
from .errors import BenchError
from .formats import Matrix
from .server import Server

# A new backend faults in each shared page it touches, which a pooled one has done.
_WARM_UP = 0.25


@dataclass(frozen=True)
class Timing:
    """Throughput of all clients together, and the latency of one statement."""

    per_second: float
    mean_ms: float
    p99_ms: float
    count: int


def summarize(latencies_ms: Matrix, seconds: float) -> Timing:
    return Timing(len(latencies_ms) / seconds, float(latencies_ms.mean()),
                  float(np.percentile(latencies_ms, 99)), len(latencies_ms))


def cycle(statement: str, count: int) -> str:
    """Returns a script in which each client takes :q through 0..count-1."""
    return (f"\\set i :i + 1\n\\set q (:i + :client_id * {count // 2}) % {count}\n"
            f"{statement};\n")


def run_for(server: Server, script: str, settings: Settings, seconds: int,
            clients: int = 1) -> Timing:
    """Runs for that long, and leaves the first quarter out."""
    log = _run(server, script, settings, clients, f"--time={seconds}")
    ended = log[:, 4] + log[:, 5] / 1e6
    began = ended - log[:, 2] / 1e6
    warm = began >= min(began.min() + _WARM_UP * seconds, began.max())
    return summarize(log[warm, 2] / 1e3, ended.max() - began[warm].min())


def run_count(server: Server, script: str, settings: Settings, count: int) -> Timing:
    """Runs the script that many times, with one client."""
    latencies_ms = _run(server, script, settings, 1, f"--transactions={count}")[:, 2] / 1e3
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
