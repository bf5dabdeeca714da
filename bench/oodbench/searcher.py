"""Runs one kind of query on one index: its recall, effort and speed."""
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

import numpy as np

from . import exact, pgbench
from .contenders import OPERATORS, OURS, Contender, Settings
from .datasets import K
from .effort import find_effort
from .errors import BenchError
from .formats import Matrix
from .pgbench import Timing
from .progress import say
from .server import Connection, value
from .workbench import Workbench

COUNTERS = ("nodes_expanded", "nodes_scored", "pages", "direct_reads")
_ROUGH_QUERIES = 100


@dataclass(frozen=True)
class Workload:
    """The first len(truth) queries of a kind, with an optional SQL condition."""

    kind: str
    truth: Matrix
    condition: str | None = None
    table: str = "items"

    def first(self, count: int) -> "Workload":
        return replace(self, truth=self.truth[:count])


def workloads(bench: Workbench) -> list[Workload]:
    """Returns each kind of query, unfiltered; the main kind is first."""
    return [Workload(kind, queries.truth) for kind, queries in bench.dataset.queries.items()]


def statement(bench: Workbench, workload: Workload, parameter: str, fetch: int = K) -> str:
    """Returns the search, which looks its vector up so that none is sent or parsed."""
    distance = (f"embedding {OPERATORS[bench.dataset.metric]} "
                f"(SELECT embedding FROM queries_{workload.kind} WHERE id = {parameter})")
    source = workload.table + (f" WHERE {workload.condition}" if workload.condition else "")
    if fetch == K and bench.config.select_distance:
        return f"SELECT id, {distance} FROM {source} ORDER BY 2 LIMIT {K}"
    if fetch == K:
        return f"SELECT id FROM {source} ORDER BY {distance} LIMIT {K}"
    # "+ 0" keeps the planner from trusting the order of a relaxed scan.
    return (f"SELECT id FROM (SELECT id, {distance} AS distance FROM {source} ORDER BY 2 "
            f"LIMIT {fetch}) fetched ORDER BY distance + 0 LIMIT {K}")


def check_plan(connection: Connection, query: str, index: str | None,
               table: str = "items") -> None:
    """Raises unless `query` reads the table by that index, or by none for None."""
    def scans(node: dict[str, Any]) -> Iterator[str | None]:
        if node.get("Relation Name") == table:
            yield node.get("Index Name")
        for child in node.get("Plans", []):
            yield from scans(child)

    used = list(scans(value(connection, f"EXPLAIN (FORMAT JSON) {query}")[0]["Plan"]))
    if used != [index]:
        raise BenchError(f"the plan reads {table} by {used}, not by {index}, so its figures would "
                         "mislead; look for a --set that disables index scans")


class Searcher:
    """Valid while the contender is the active one. An effort of None is the default."""

    def __init__(self, bench: Workbench, contender: Contender, workload: Workload,
                 settings: Settings | None = None) -> None:
        self._bench = bench
        self._contender = contender
        self._workload = workload
        self._settings = {"enable_seqscan": "off", **(settings or {})}
        self._index = contender.index_name(workload.table)
        # Our recall may change with the library and the settings; a peer's cannot.
        self._note = (None if contender.method == OURS else
                      f"recall {workload.kind} {len(workload.truth)} {workload.condition}")
        noted = bench.notes.get(self._index, self._note) if self._note else None
        self.tried: dict[int, float] = dict(noted or [])

    def tuned(self, effort: int | None, parameter: str = ":q") -> tuple[Settings, str]:
        """Returns the session's settings and the statement."""
        settings, fetch = (self._contender.tuning(effort, bool(self._workload.condition))
                           if effort else ({}, K))
        return self._settings | settings, statement(self._bench, self._workload, parameter, fetch)

    @contextmanager
    def session(self, effort: int | None) -> Iterator[Connection]:
        """Yields a new connection in which "EXECUTE search(q)" runs query q."""
        settings, query = self.tuned(effort, "$1")
        with self._bench.server.connect(settings) as connection:
            connection.execute(f"PREPARE search(integer) AS {query}")
            check_plan(connection, "EXECUTE search(0)", self._index, self._workload.table)
            yield connection

    def recall(self, effort: int | None) -> float:
        if effort in self.tried:
            return self.tried[effort]
        truth = self._workload.truth
        with self.session(effort) as connection:
            answers = [[row[0] for row in connection.execute(f"EXECUTE search({q})")]
                       for q in range(len(truth))]
        recall = exact.recall(answers, truth)
        if effort:
            self.tried[effort] = recall
            if self._note:
                self._bench.notes.put(self._index, self._note, list(self.tried.items()))
        return recall

    def effort_for(self, target: float) -> int | None:
        """Returns the effort for that recall, or None if the most falls short."""
        efforts = self._contender.efforts(bool(self._workload.condition))
        start = 40
        if not self.tried and len(self._workload.truth) >= 3 * _ROUGH_QUERIES:
            rough = Searcher(self._bench, self._contender, self._workload.first(_ROUGH_QUERIES),
                             self._settings)
            start = find_effort(rough.recall, target, efforts, rough.tried) or efforts[-1]
        effort = find_effort(self.recall, target, efforts, self.tried, start)
        say(f"{self._contender.label}, {self._workload.kind} queries: "
            + (f"recall {self.tried[effort]:.4f} at effort {effort}" if effort else
               f"does not reach {target}; its best is {max(self.tried.values()):.4f}"))
        return effort

    def time(self, effort: int | None, clients: int = 1) -> Timing:
        settings, query = self.tuned(effort)
        with self.session(effort):
            return pgbench.run_for(self._bench.server,
                                   pgbench.cycle(query, len(self._workload.truth)), settings,
                                   self._bench.config.seconds, clients,
                                   self._bench.active_relations(self._workload.table))

    def first_query_ms(self, effort: int | None) -> float:
        """Returns the median time to prepare and run a new connection's first query."""
        settings, query = self.tuned(effort, "$1")
        return first_query_ms(self._bench, settings, query, len(self._workload.truth))

    def counters(self, effort: int | None) -> dict[str, float]:
        """Returns the means of ooddiskann_last_scan(), or nothing for a peer."""
        if self._contender.method != OURS:
            return {}
        scans = []
        with self.session(effort) as connection:
            for q in range(len(self._workload.truth)):
                connection.execute(f"EXECUTE search({q})")
                scans.append(last_scan(connection))
        return dict(zip(COUNTERS, np.mean(scans, axis=0).tolist()))


def last_scan(connection: Connection) -> list[int]:
    return list(value(connection,
                      f"SELECT ARRAY[{', '.join(COUNTERS)}] FROM ooddiskann_last_scan()"))


def first_query_ms(bench: Workbench, settings: Settings, query: str, count: int) -> float:
    """Returns the median over new connections; $1 takes values below `count`."""
    times = []
    for q in range(11):
        with bench.server.connect(settings) as connection:
            started = time.perf_counter()
            connection.execute(f"PREPARE first(integer) AS {query}; EXECUTE first({q % count})")
            times.append((time.perf_counter() - started) * 1e3)
    return median(times)
