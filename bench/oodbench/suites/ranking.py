"""best documents, scores, numbered rows and paging, each beside a plain search"""
import json
import struct
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..contenders import OPERATORS
from ..errors import BenchError
from ..formats import Matrix
from ..report import Report, Row
from ..searcher import workloads
from ..server import Connection, value
from ..workbench import Workbench

_ROUNDS = 3
_EXACT_QUERIES = 20
_DOCUMENT_ROWS = 300
_SEARCHED = "ranked", "ranked_even", "ranked_odd"
_TABLES = ", ".join((*_SEARCHED, "documents"))
_SCHEMA = """
SELECT setseed(0);
CREATE TABLE ranked AS SELECT id, doc, random() AS stars, (random() * 1000)::int AS age,
        format('w%s:1 w%s:2 w%s:3', id % 7, id % 31, id % 211)::tsvector AS words, embedding
    FROM (SELECT * FROM items JOIN membership USING (id) ORDER BY id) sorted;
ALTER TABLE ranked ADD PRIMARY KEY (id), ADD CHECK (stars BETWEEN 0 AND 1);
CREATE INDEX ON ranked (doc);
CREATE INDEX ON ranked (age);
CREATE TABLE ranked_even AS SELECT id, age, embedding FROM ranked WHERE doc % 2 = 0;
CREATE TABLE ranked_odd AS SELECT id, age, embedding FROM ranked WHERE doc % 2 <> 0;
CREATE TABLE documents AS SELECT DISTINCT doc, doc % 3 AS language, 'No. ' || doc AS title
    FROM ranked;
ALTER TABLE documents ADD PRIMARY KEY (doc);
"""

# Three query vectors, the number of the first, and the distance and id at which page 4 ends.
_PARAMETERS = "vector, vector, vector, int, float8, int"
_SIMILARITY = {"cosine": "(1 - {})", "l2": "(1 / (1 + {}))", "ip": "(-{})"}

Arguments = list[bytes | None]


@dataclass(frozen=True)
class _Form:
    """Its first column identifies a result. It may cost `bar` times what `beside` does.

    One that is ranked by codes may cost a tenth of the exact scan, and a sort by its `terms`.
    """

    sql: str
    bar: float | None = None
    beside: str = "SELECT id FROM ranked ORDER BY {d} LIMIT 10"
    by_codes: bool = False
    terms: str | None = None


@dataclass(frozen=True)
class _Run:
    mean_ms: float
    results: list[set[bytes | None]]


def _ordered_by(key: str) -> str:
    return f"SELECT id FROM ranked ORDER BY {key} LIMIT 10"


def _united(inside: str, outside: str) -> str:
    branches = " UNION ALL ".join(f"SELECT id, age, {{d}} AS d FROM {table} {inside}"
                                  for table in _SEARCHED[1:])
    return f"SELECT id FROM ({branches}) u {outside} ORDER BY d LIMIT 10"


_BY_DOCUMENT = "SELECT {} FROM ranked GROUP BY doc ORDER BY {} LIMIT 10"
_WORDS = "0.1 * ts_rank(words, 'w3 | w40')"
_FORMS = {
    "best documents": _Form(_BY_DOCUMENT.format("doc", "min({d})"), 6),
    "the same, by max(1 - d)": _Form(_BY_DOCUMENT.format("doc", "max(1 - {d}) DESC"), 6),
    "the same, with count(*)": _Form(_BY_DOCUMENT.format("doc, count(*)", "min({d})")),
    "the same, joined and filtered": _Form(
        "SELECT o.* FROM ranked JOIN documents o USING (doc) WHERE language = 1 "
        "GROUP BY o.doc ORDER BY min({d}) LIMIT 10", 15),
    "DISTINCT ON": _Form(
        "SELECT * FROM (SELECT DISTINCT ON (doc) id, {d} AS d FROM ranked ORDER BY doc, d) s "
        "ORDER BY d LIMIT 10", 6),
    "two rows of each document": _Form(
        "SELECT * FROM (SELECT id, {d} AS d, row_number() OVER (PARTITION BY doc ORDER BY {d}) "
        "AS n FROM ranked) s WHERE n <= 2 ORDER BY d LIMIT 10", 6),
    "1 / (1 + d)": _Form(_ordered_by("1 / (1 + {d}) DESC"), 2),
    "round(d, 4)": _Form(_ordered_by("round({d}::numeric, 4), id"), 2),
    "d - 0.03 * stars": _Form(_ordered_by("{d} - 0.03 * stars"), 30),
    "decay by age": _Form(_ordered_by("{similarity} * exp(-age / 3650::float8) DESC"), 30),
    "bonus by CASE": _Form(_ordered_by("{d} - CASE WHEN age < 100 THEN 0.01 ELSE 0 END"), 30),
    "sum with ts_rank": _Form(_ordered_by(f"0.7 * {{similarity}} + {_WORDS} DESC"),
                              by_codes=True, terms=_WORDS),
    "d1 - 0.3 * d2": _Form(_ordered_by("{d} - 0.3 * {d2}"), by_codes=True),
    "least of three": _Form(_ordered_by("least({d}, {d2}, {d3})"), 8),
    "rank(), 30 rows": _Form(
        "SELECT id, rank() OVER (ORDER BY {d}) AS n FROM ranked ORDER BY n LIMIT 30", 5),
    "row_number() <= 30": _Form(
        "SELECT id FROM (SELECT id, row_number() OVER (ORDER BY {d}) AS n FROM ranked) s "
        "WHERE n <= 30", 5),
    "query from a join": _Form(
        "SELECT r.id FROM ranked r JOIN {queries} q ON q.id = $4 ORDER BY {joined} LIMIT 10", 2),
    "page 5 by key": _Form(
        "SELECT id FROM ranked WHERE ({d}, id) > ($5, $6) ORDER BY {d}, id LIMIT 10", 1.5,
        beside=_ordered_by("{d}, id") + " OFFSET 40"),
    "UNION ALL, filtered outside": _Form(_united("", "WHERE age >= 100"), 4),
    "UNION ALL, filtered inside": _Form(_united("WHERE age >= 100", ""), 4),
}


def _create_tables(connection: Connection, documents: Matrix) -> None:
    connection.execute(f"DROP TABLE IF EXISTS {_TABLES}")
    connection.execute("CREATE TEMP TABLE membership (id int, doc int)")
    with connection.cursor().copy("COPY membership FROM STDIN") as copy:
        for row in enumerate(documents.tolist()):
            copy.write_row(row)
    connection.execute(_SCHEMA)
    connection.execute(f"VACUUM ANALYZE {_TABLES}")


class _Asker:
    def __init__(self, bench: Workbench, connection: Connection) -> None:
        kind = workloads(bench)[0].kind
        self._connection = connection
        self._metric = bench.dataset.metric
        self._queries = f"queries_{kind}"
        vectors = [struct.pack("!hh", len(vector), 0) + vector.astype(">f4").tobytes()
                   for vector in bench.dataset.queries[kind].vectors[:bench.config.slow_queries]]
        self._arguments: list[Arguments] = [
            [*(vectors[(i + step) % len(vectors)] for step in range(3)), b"%d" % i, None, None]
            for i in range(len(vectors))]
        for arguments in self._arguments:
            arguments[4:] = self._ask_once(
                "SELECT {d}, id FROM ranked ORDER BY 1, 2 LIMIT 1 OFFSET 39", arguments)

    def _spell(self, form: str, suffix: str = "") -> str:
        operator = OPERATORS[self._metric]
        d, d2, d3 = (f"((embedding {operator} ${number}){suffix})" for number in (1, 2, 3))
        return form.format(d=d, d2=d2, d3=d3, similarity=_SIMILARITY[self._metric].format(d),
                           joined=f"(r.embedding {operator} q.embedding){suffix}",
                           queries=self._queries)

    def _execute(self, sql: str, arguments: Arguments) -> list[Arguments]:
        """Sends only the vectors that the prepared statement has a use for."""
        sent: list[Any] = [given if f"${i + 1}" in sql else None
                           for i, given in enumerate(arguments)]
        result = self._connection.pgconn.exec_prepared(b"ranking", sent, [1, 1, 1, 0, 0, 0])
        if result.error_message:
            raise BenchError(result.error_message.decode())
        return [[result.get_value(row, column) for column in range(result.nfields)]
                for row in range(result.ntuples)]

    def _prepare(self, sql: str) -> None:
        self._connection.execute("DEALLOCATE ALL")
        types = [value(self._connection, f"SELECT '{name}'::regtype::oid")
                 for name in _PARAMETERS.split(", ")]
        result = self._connection.pgconn.prepare(b"ranking", sql.encode(), types)
        if result.error_message:
            raise BenchError(result.error_message.decode())

    def _ask_once(self, form: str, arguments: Arguments) -> Arguments:
        sql = self._spell(form)
        self._prepare(sql)
        return next(iter(self._execute(sql, arguments)), [None, None])

    def run(self, form: str, exact: bool = False) -> _Run:
        """Takes each query's best time."""
        sql = self._spell(form, " + 0" if exact else "")
        asked = self._arguments[:_EXACT_QUERIES] if exact else self._arguments
        times = [np.inf] * len(asked)
        results: list[set[bytes | None]] = [set()] * len(asked)
        self._prepare(sql)
        for i in list(range(len(asked))) * (1 if exact else _ROUNDS):
            started = time.perf_counter()
            rows = self._execute(sql, asked[i])
            times[i] = min(times[i], (time.perf_counter() - started) * 1e3)
            results[i] = {row[0] for row in rows}
        return _Run(float(np.mean(times)), results)

    def buffers(self, form: str) -> float:
        plans = [json.loads(self._ask_once(f"EXPLAIN (ANALYZE, BUFFERS, FORMAT json) {form}",
                                           arguments)[0] or "")[0]["Plan"]
                 for arguments in self._arguments]
        return float(np.mean([plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]
                              for plan in plans]))


def _measure(asker: _Asker, report: Report, name: str, form: _Form) -> Row:
    exact, beside, taken = asker.run(form.sql, True), asker.run(form.beside), asker.run(form.sql)
    hits = sum(len(wanted & given) for wanted, given in zip(exact.results, taken.results))
    if form.by_codes:
        terms = asker.run(_ordered_by(form.terms), True).mean_ms if form.terms else 0
        report.bar(f"{name}: latency less the other terms' / exact scan",
                   (taken.mean_ms - terms) / exact.mean_ms, at_most=0.1)
    elif form.bar:
        other = "plain search" if form.beside == _Form.beside else "the same by OFFSET"
        report.bar(f"{name}: latency / {other}", taken.mean_ms / beside.mean_ms, at_most=form.bar)
    return {"form": name, "recall": hits / max(1, sum(map(len, exact.results))),
            "mean_ms": taken.mean_ms, "no_index_ms": exact.mean_ms,
            "buffers": asker.buffers(form.sql)}


def run(bench: Workbench, report: Report) -> None:
    documents = bench.dataset.documents
    if documents is None:
        documents = np.arange(len(bench.dataset.base)) // _DOCUMENT_ROWS
    with bench.server.connect() as connection:
        _create_tables(connection, documents)
    for table in _SEARCHED:
        bench.build(bench.ours(), table)
    bench.restart()

    # One process, so that the exact scan's time is its cost.
    with bench.server.connect({"max_parallel_workers_per_gather": "0"}) as connection:
        asker = _Asker(bench, connection)
        rows = [_measure(asker, report, name, form)
                for name, form in {"plain search": _Form(_Form.beside), **_FORMS}.items()]
        connection.execute(f"DROP TABLE {_TABLES}")
    report.table("ranking", rows)
