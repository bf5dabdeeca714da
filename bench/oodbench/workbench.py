"""A server with one data set loaded, and the indexes built on it."""
import hashlib
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

from psycopg import sql

from . import memory, tables
from .contenders import OURS, PEERS, Contender, Settings, peer
from .datasets import Dataset
from .errors import BenchError
from .lives import LIVES
from .notes import Notes
from .progress import say
from .searched_lives import SEARCHED_LIVES
from .server import MEMORY_MB, Server, private_server, value

_AUTO_MAINTAIN = "ooddiskann.auto_maintain"


@dataclass(frozen=True)
class Config:
    """What the command line says about the measuring; see arguments.py."""

    labels: tuple[str, ...] = (OURS, *PEERS)
    options: Settings = field(default_factory=dict)
    settings: Settings = field(default_factory=dict)
    rebuild: str = "changed"
    recalls: tuple[float, ...] = (0.90, 0.95, 0.99)
    seconds: int = 2
    slow_queries: int = 40
    write_rows: int = 50_000
    lives: tuple[str, ...] = (*LIVES, *SEARCHED_LIVES)
    life_rows: int = 4000
    select_distance: bool = False
    cgroup: str | None = None


@dataclass(frozen=True)
class Build:
    """`peak_bytes` and `processes` are 0 unless the build was watched."""

    seconds: float
    bytes: int
    peak_bytes: int
    processes: int


class Workbench:
    """Indexes on `items` are shared by the suites, and by runs that keep the cluster."""

    def __init__(self, server: Server, dataset: Dataset, config: Config) -> None:
        self.server = server
        self.dataset = dataset
        self.config = config
        # Room for the table and any one index, or for HNSW's graph in a build.
        rows, dimensions = dataset.base.shape
        self._ample_mb = min(MEMORY_MB // 4, 256 + (rows * (12 * dimensions + 2000) >> 20))
        self.restart()
        self.notes = Notes(server)
        self._load()
        if OURS in config.labels:
            self._install_ours()

    def restart(self, settings: Settings | None = None) -> None:
        self.server.start({"shared_buffers": f"{self._ample_mb}MB",
                           "maintenance_work_mem": f"{self._ample_mb}MB",
                           "effective_cache_size": f"{MEMORY_MB * 3 // 4}MB",
                           **self.config.settings, **(settings or {})})

    def _load(self) -> None:
        loaded = self.notes.get("items", "data")
        wanted = {"name": self.dataset.name, "rows": len(self.dataset.base),
                  "fingerprint": self.dataset.fingerprint()}
        if loaded is None:
            with self.server.connect() as connection:
                for extension in "vector", "pg_prewarm":
                    connection.execute(f"CREATE EXTENSION IF NOT EXISTS {extension}")
                tables.load_dataset(connection, self.dataset)
            self.notes.put("items", "data", wanted)
        elif loaded["fingerprint"] != wanted["fingerprint"]:
            raise BenchError(
                f"{self.server.data.parent}: holds {loaded['rows']} rows of {loaded['name']}, "
                f"which differ in rows, sample, queries or metric from these {wanted['rows']} of "
                f"{wanted['name']}; repeat its options, or give --keep another directory")

    def _install_ours(self) -> None:
        """Creates the extension anew, dropping its indexes, as --rebuild says."""
        def directory(option: str) -> Path:
            return Path(subprocess.check_output([self.server.bindir / "pg_config", option],
                                                text=True).strip())

        files = [*directory("--pkglibdir").glob(f"{OURS}.so"),
                 *sorted(directory("--sharedir").glob(f"extension/{OURS}--*.sql"))]
        digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
        changed = digest != self.notes.get(OURS, "library")
        with self.server.connect() as connection:
            if self.config.rebuild == "always" or (self.config.rebuild == "changed" and changed):
                connection.execute(f"DROP EXTENSION IF EXISTS {OURS} CASCADE")
                self.notes.put(OURS, "library", digest)
            for extension in OURS, "pageinspect":
                connection.execute(f"CREATE EXTENSION IF NOT EXISTS {extension}")

    def without_maintenance(self) -> Settings:
        """Returns what restart() needs to start no worker, if the library has one."""
        return {_AUTO_MAINTAIN: "off"} if self.maintains else {}

    @cached_property
    def maintains(self) -> bool:
        """Whether the library looks after its indexes. The first release's does not."""
        if OURS not in self.config.labels:
            return False
        with self.server.connect() as connection:
            connection.execute(f"LOAD '{OURS}'")
            return bool(value(connection, "SELECT count(*) FROM pg_settings WHERE name = %s",
                              _AUTO_MAINTAIN))

    def ours(self, label: str = OURS, sample: str | None = "sample", **options: str) -> Contender:
        """Returns our index with the user's options, then these.

        Unless they say otherwise it does not learn, as it would from the queries that measure it.
        """
        defaults = {"learn": "off"} if self.maintains else {}
        if sample and self.dataset.sample is not None:
            options["query_sample"] = sample
        return Contender(label, OURS, defaults | self.config.options | options)

    def contenders(self, *among: str) -> list[Contender]:
        """Returns those the user chose, of all or of the labels given."""
        return [self.ours() if label == OURS else peer(label, len(self.dataset.base))
                for label in self.config.labels if not among or label in among]

    def build(self, contender: Contender, table: str = "items", processes: int = 2,
              work_mem: str | None = None, watch: bool = False) -> Build:
        """Builds the index, in place of any earlier one of the same definition."""
        name = contender.index_name(table)
        options = sql.SQL(", ").join(sql.SQL("{} = {}").format(sql.Identifier(option), setting)
                                     for option, setting in contender.options.items())
        create = sql.SQL("CREATE INDEX {} ON {} USING {} (embedding {}) {}").format(
            sql.Identifier(name), sql.Identifier(table), sql.Identifier(contender.method),
            sql.Identifier(f"vector_{self.dataset.metric}_ops"),
            sql.SQL("WITH ({})").format(options) if contender.options else sql.SQL(""))
        settings = {"max_parallel_maintenance_workers": str(processes - 1)}
        if work_mem:
            settings["maintenance_work_mem"] = work_mem
        if contender.method != OURS:
            # pgvector sizes its workers by the heap, which out-of-line vectors leave small.
            settings["min_parallel_table_scan_size"] = "0"
        say(f"building {contender.label} on {table}"
            + (f" in {work_mem}" if work_mem else "") + (", serially" if processes == 1 else ""))
        self.drop(contender, table)
        with self.server.connect(settings) as connection:
            connection.add_notice_handler(lambda notice: say(f"  {notice.message_primary}"))
            with (memory.watch(self.server, connection.info.backend_pid) if watch
                  else nullcontext(memory.Peak())) as peak:
                started = time.perf_counter()
                connection.execute(create)
                seconds = time.perf_counter() - started
            size = value(connection, "SELECT pg_relation_size(%s)", name)
        say(f"  {seconds:.1f} s, {size / 2**20:.0f} MB")
        build = Build(seconds, size, peak.bytes, peak.processes)
        self.notes.put(name, "build", asdict(build))
        return build

    def drop(self, contender: Contender, table: str = "items") -> None:
        name = contender.index_name(table)
        self.notes.forget(name)
        with self.server.connect() as connection:
            connection.execute(sql.SQL("DROP INDEX IF EXISTS {}").format(sql.Identifier(name)))

    def built(self, contender: Contender) -> Build | None:
        """Returns the build of the index on `items`, if it is there."""
        name = contender.index_name("items")
        with self.server.connect() as connection:
            exists = value(connection, "SELECT to_regclass(%s)", name)
        note = self.notes.get(name, "build")
        return Build(**note) if exists and note else None

    def ensure(self, contender: Contender) -> Build:
        return self.built(contender) or self.build(contender)

    def choose(self, contender: Contender | None) -> None:
        """Builds the index if need be, and hides every other on `items` from the planner."""
        if contender:
            self.ensure(contender)
        name = contender.index_name("items") if contender else ""
        with self.server.connect() as connection:
            connection.execute("UPDATE pg_index SET indisvalid = (indexrelid::regclass::text = %s) "
                               "WHERE indrelid = 'items'::regclass", (name,))

    def activate(self, contender: Contender | None, settings: Settings | None = None) -> None:
        """Chooses the index, in a fresh server whose buffers hold only it and the table."""
        self.choose(contender)
        self.restart(settings)
        with self.server.connect() as connection:
            connection.execute("SELECT pg_prewarm(oid) FROM unnest(%s::oid[]) oid",
                               (self.active_relations(),))

    def active_relations(self, table: str = "items") -> list[int]:
        """Returns the OIDs of all that a search reads: heap, TOAST and valid indexes."""
        with self.server.connect() as connection:
            return [oid for oid, in connection.execute(
                "WITH heaps AS (SELECT unnest(ARRAY[oid, reltoastrelid]) AS oid FROM pg_class "
                "               WHERE oid = %s::regclass) "
                "SELECT oid FROM heaps WHERE oid <> 0 UNION ALL "
                "SELECT indexrelid FROM pg_index JOIN heaps ON indrelid = oid WHERE indisvalid",
                (table,))]


@contextmanager
def open_workbench(bindir: Path, home: Path, dataset: Dataset,
                   config: Config) -> Iterator[Workbench]:
    with private_server(bindir, home) as server:
        yield Workbench(server, dataset, config)
