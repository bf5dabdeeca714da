"""Caps a server's memory, the OS cache included, as a container would."""
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import BenchError
from .server import Server

_LIMIT_FILES = "memory.max", "memory.limit_in_bytes"  # of cgroup versions 2 and 1


@contextmanager
def capped(server: Server, parent: Path, megabytes: int) -> Iterator[None]:
    """Puts the server's new connections in a child of that cgroup, and stops it afterwards."""
    group = parent / f"oodbench-{os.getpid()}"
    members = group / "cgroup.procs"
    try:
        group.mkdir()
    except OSError as error:
        raise BenchError(f"{parent}: {error.strerror}; give --cgroup one that you may "
                         "write to") from None
    try:
        limits = [group / name for name in _LIMIT_FILES if (group / name).exists()]
        if not limits:
            raise BenchError(f"{parent}: its children have no memory limit; give --cgroup one "
                             "with the memory controller")
        limits[0].write_text(str(megabytes << 20))
        members.write_text(str(server.postmaster()))
        yield
    finally:
        server.stop()
        # pg_ctl returns while the postmaster is still giving back its memory.
        while members.exists() and members.read_text():
            time.sleep(0.1)
        group.rmdir()
