"""Plays a searched life with the default worker, and notes true and reported recall."""
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import exact, tables
from .contenders import OPERATORS
from .datasets import K
from .formats import Matrix
from .lives import Delete, Write
from .progress import say
from .report import Row
from .searched_lives import Restart, Scene, SearchedLife
from .searcher import check_plan
from .server import Connection, value
from .workbench import Workbench

BATCHES = (100, 400, 500)
_UNSEEN = 400
_OWN_ROWS = 4000
_PATIENCE_SECONDS = 180
_SETTINGS = {"enable_seqscan": "off"}


class Watch:
    """One life, in the table "written"."""

    def __init__(self, bench: Workbench, life: SearchedLife) -> None:
        self._bench = bench
        self._life = life
        self._contender = bench.ours("no sample", sample=None, learn="on")
        self._index = self._contender.index_name("written")
        self._rows = dict(enumerate(life.start))
        self._asked = 0
        self._distance = f"embedding {OPERATORS[bench.dataset.metric]}"

    def play(self) -> Iterator[Row]:
        """Yields a look after each scene's steps, each batch of its queries, and its audit."""
        with self._connect() as connection:
            tables.load(connection, "written", self._life.start)
            connection.execute("ALTER TABLE written ADD PRIMARY KEY (id)")
        self._bench.build(self._contender, "written")
        for scene in self._life.scenes:
            say(f"  {scene.name}")
            self._take_steps(scene)
            unseen = scene.traffic(_UNSEEN)
            with self._connect() as connection:
                yield self._look(connection, scene, "changed", unseen)
                for count in BATCHES:
                    tables.load(connection, "queries_life", scene.traffic(count))
                    connection.execute(self._search(K))
                    self._asked += count
                    if count != BATCHES[-1]:
                        yield self._look(connection, scene, "searched", unseen)
                self._wait_for_audit(connection)
                yield self._look(connection, scene, "audited", unseen)

    def own_rows_found(self) -> float | None:
        """After play(). Under inner product a row need not be its own nearest."""
        metric = self._bench.dataset.metric
        if metric == "ip":
            return None
        rows = np.array([row for row in self._rows.values() if row.any() or metric == "l2"])
        with self._connect() as connection:
            return self._recall(connection, rows[::max(len(rows) // _OWN_ROWS, 1)], 1)[0]

    def _connect(self) -> Connection:
        return self._bench.server.connect(_SETTINGS)

    def _take_steps(self, scene: Scene) -> None:
        for step in scene.steps:
            if isinstance(step, Restart):
                self._bench.restart()
                continue
            with self._connect() as connection:
                if isinstance(step, Write):
                    tables.load(connection, "arriving", step.vectors)
                    self._rows |= enumerate(step.vectors, step.first)
                elif isinstance(step, Delete):
                    for row in step.ids:
                        del self._rows[row]
                for command in step.statements("written"):
                    connection.execute(command)

    def _search(self, limit: int) -> str:
        return (f"SELECT id, ARRAY(SELECT id FROM written ORDER BY {self._distance} q.embedding "
                f"LIMIT {limit}) AS answer, (ooddiskann_last_scan()).nodes_expanded AS nodes "
                "FROM queries_life q")

    def _info(self, connection: Connection) -> Any:
        return value(connection, "SELECT to_json(ooddiskann_info(%s))", self._index)

    def _wait_for_audit(self, connection: Connection) -> None:
        """Only a search asks for one, so a query is repeated meanwhile."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            connection.execute(self._search(K) + " WHERE id = 0")
            info = self._info(connection)
            if info["measured_recall"] is not None and info["maintenance_due"] is None:
                return
            time.sleep(0.5)

    def _recall(self, connection: Connection, queries: Matrix, limit: int) -> tuple[float, float]:
        """Also returns the nodes. What fills a materialized view does not count as traffic."""
        tables.load(connection, "queries_life", queries)
        with connection.transaction(force_rollback=True):
            check_plan(connection, self._search(limit), self._index, "written")
            connection.execute(f"CREATE MATERIALIZED VIEW answers AS {self._search(limit)}")
            found = connection.execute("SELECT answer, nodes FROM answers ORDER BY id").fetchall()
        place = {row: number for number, row in enumerate(self._rows)}
        return (exact.recall_with_ties([[place[row] for row in answer] for answer, _ in found],
                                       np.array(list(self._rows.values())), queries, limit,
                                       self._bench.dataset.metric),
                float(np.mean([nodes for _, nodes in found])))

    def _look(self, connection: Connection, scene: Scene, moment: str, unseen: Matrix) -> Row:
        reported = self._info(connection)["measured_recall"]
        recall, nodes = self._recall(connection, unseen, K)
        return {"scene": scene.name, "moment": moment, "queries": self._asked,
                "rows": len(self._rows), "recall": recall, "reported": reported, "nodes": nodes}
