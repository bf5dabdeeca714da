"""A private PostgreSQL cluster that can be restarted with other settings."""
import fcntl
import os
import pwd
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg

from .contenders import Settings
from .errors import BenchError

Connection = psycopg.Connection[tuple[Any, ...]]

MEMORY_MB = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 20

# Nothing happens in the background, and a query runs in one process.
_QUIET = {
    "listen_addresses": "",
    "autovacuum": "off",
    "checkpoint_timeout": "1d",
    "max_wal_size": "8GB",
    "synchronous_commit": "off",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
    "plan_cache_mode": "force_generic_plan",
}


class Server:
    """Listens on a socket in `sockets` only. Root runs it as "nobody"."""

    def __init__(self, bindir: Path, home: Path, sockets: Path) -> None:
        self.bindir = bindir
        self.data = home / "data"
        self._sockets = sockets
        self._owner = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self._give_to_server(sockets)

    def _give_to_server(self, directory: Path) -> None:
        directory.mkdir(mode=0o700, exist_ok=True)
        if self._owner:
            os.chown(directory, self._owner.pw_uid, self._owner.pw_gid)

    def _run(self, program: str, *arguments: str) -> None:
        owner = self._owner
        result = subprocess.run(
            [self.bindir / program, "--pgdata", self.data, *arguments],
            user=owner.pw_uid if owner else None, group=owner.pw_gid if owner else None,
            extra_groups=[] if owner else None, cwd="/", env=self.environment({}),
            stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if result.returncode:
            log = self.data / "server.log"
            tail = log.read_text(errors="replace").splitlines()[-10:] if log.exists() else []
            raise BenchError("\n".join([
                f"{program} failed on {self.data}, which the server's user "
                "must be able to reach:", result.stderr.strip(), *tail]))

    def start(self, settings: Settings) -> None:
        """Starts afresh with these settings, making the cluster if need be."""
        if not (self.data / "PG_VERSION").exists():
            self._give_to_server(self.data)
            self._run("initdb", "--no-sync", "--auth=trust", "--username=postgres",
                      "--encoding=UTF8", "--locale=C")
        self.stop()
        settings = _QUIET | settings | {"unix_socket_directories": f'"{self._sockets}"'}
        options = shlex.join(f"--{name}={value}" for name, value in settings.items())
        self._run("pg_ctl", "start", "--timeout=600", "--log", str(self.data / "server.log"),
                  "--options", options)

    def postmaster(self) -> int:
        return int((self.data / "postmaster.pid").read_text().split()[0])

    def stop(self) -> None:
        try:
            os.kill(self.postmaster(), 0)
        except (FileNotFoundError, ProcessLookupError):
            return
        self._run("pg_ctl", "stop", "--mode=fast", "--timeout=600")

    def environment(self, settings: Settings) -> dict[str, str]:
        """Returns an environment whose clients come here with these settings."""
        return {**os.environ, "PGHOST": str(self._sockets), "PGUSER": "postgres",
                "PGDATABASE": "postgres", "PGOPTIONS": _options(settings)}

    def connect(self, settings: Settings | None = None) -> Connection:
        return psycopg.connect(host=str(self._sockets), user="postgres", dbname="postgres",
                               options=_options(settings or {}), autocommit=True,
                               prepare_threshold=None)


def _options(settings: Settings) -> str:
    return " ".join("-c " + f"{name}={value}".replace("\\", "\\\\").replace(" ", "\\ ")
                    for name, value in settings.items())


@contextmanager
def private_server(bindir: Path, home: Path) -> Iterator[Server]:
    """Yields the server of `home`, not yet started, and stops it afterwards."""
    for name in [name for name in os.environ if name.startswith("PG")]:
        del os.environ[name]  # or libpq could be led to another server
    with (home / "lock").open("w") as lock, tempfile.TemporaryDirectory() as sockets:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BenchError(f"{home}: another run is using it; wait, or "
                             "give --keep another directory") from None
        server = Server(bindir, home, Path(sockets))
        try:
            yield server
        finally:
            server.stop()


def value(connection: Connection, query: Any, *parameters: Any) -> Any:
    """Returns the first column of the first row, or None."""
    row = connection.execute(query, parameters or None).fetchone()
    return row[0] if row else None
