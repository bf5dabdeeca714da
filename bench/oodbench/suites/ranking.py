"""best documents, scores, numbered rows and paging, each beside a plain search"""
import time

import numpy as np

from ..contenders import OPERATORS
from ..errors import BenchError
from ..report import Report, Row
from ..searcher import workloads
from ..server import Connection
from ..workbench import Workbench

_ROUNDS = 3
_EXACT_QUERIES = 10
_TABLES = "ranked, documents"
_SCHEMA = f"""
DROP TABLE IF EXISTS {_TABLES};
SELECT setseed(0);
CREATE TABLE ranked AS SELECT id, id / 300 AS doc, random() AS stars,
    (random() * 1000)::int AS age, embedding FROM items ORDER BY id;
ALTER TABLE ranked ADD PRIMARY KEY (id), ADD CHECK (stars BETWEEN 0 AND 1);
CREATE INDEX ON ranked (doc);
CREATE INDEX ON ranked (age);
CREATE TABLE documents AS SELECT DISTINCT doc, doc % 3 AS language, 'No. ' || doc AS title
    FROM ranked;
ALTER TABLE documents ADD PRIMARY KEY (doc);
"""

_PLAIN = "SELECT id FROM ranked ORDER BY {d} LIMIT 10"

# The first column identifies a result. The number is the most plain searches that it may cost.
_FORMS = {
    "best documents": (6, "SELECT doc FROM ranked GROUP BY doc ORDER BY min({d}) LIMIT 10"),
    "the same, with count(*)": (
        None, "SELECT doc, count(*) FROM ranked GROUP BY doc ORDER BY min({d}) LIMIT 10"),
    "the same, joined and filtered": (
        15, "SELECT o.* FROM ranked JOIN documents o USING (doc) WHERE language = 1 "
            "GROUP BY o.doc ORDER BY min({d}) LIMIT 10"),
    "DISTINCT ON": (
        6, "SELECT * FROM (SELECT DISTINCT ON (doc) id, {d} AS d FROM ranked ORDER BY doc, d) s "
           "ORDER BY d LIMIT 10"),
    "two rows of each document": (
        6, "SELECT * FROM (SELECT id, d, row_number() OVER (PARTITION BY doc ORDER BY d) AS n "
           "FROM (SELECT id, doc, {d} AS d FROM ranked) r) s WHERE n <= 2 ORDER BY d LIMIT 10"),
    "1 / (1 + d)": (2, "SELECT id FROM ranked ORDER BY 1 / (1 + {d}) DESC LIMIT 10"),
    "d - 0.03 * stars": (30, "SELECT id FROM ranked ORDER BY {d} - 0.03 * stars LIMIT 10"),
    "decay by age": (
        30, "SELECT id FROM ranked ORDER BY (2 - {d}) * exp(-age / 36500::float8) DESC LIMIT 10"),
    "least of three": (8, "SELECT id FROM ranked ORDER BY least({d}, {d1}, {d2}) LIMIT 10"),
    "rank(), 30 rows": (
        5, "SELECT id, rank() OVER (ORDER BY {d}) AS n FROM ranked ORDER BY n LIMIT 30"),
    "query from a join": (
        2, "SELECT r.id FROM ranked r JOIN {queries} q ON q.id = $1 ORDER BY {joined} LIMIT 10"),
    "page 5 by OFFSET": (None, "SELECT id FROM ranked ORDER BY {d}, id LIMIT 10 OFFSET 40"),
}


def _run(connection: Connection, sql: str, count: int,
         rounds: int) -> tuple[float, list[set[bytes | None]]]:
    """Returns the mean of each query's best time in ms, and its results."""
    connection.execute(f"PREPARE ranking(int) AS {sql}")
    times = [np.inf] * count
    results: list[set[bytes | None]] = [set()] * count
    for query in list(range(count)) * rounds:
        started = time.perf_counter()
        result = connection.pgconn.exec_prepared(b"ranking", [b"%d" % query])
        times[query] = min(times[query], (time.perf_counter() - started) * 1e3)
        if result.error_message:
            raise BenchError(result.error_message.decode())
        results[query] = {result.get_value(row, 0) for row in range(result.ntuples)}
    connection.execute("DEALLOCATE ranking")
    return float(np.mean(times)), results


def _spell(form: str, queries: str, operator: str, suffix: str = "") -> str:
    distances = {name: f"((embedding {operator} (SELECT embedding FROM {queries} q "
                       f"WHERE q.id = $1 + {step})){suffix})"
                 for step, name in enumerate(("d", "d1", "d2"))}
    return form.format(queries=queries, joined=f"(r.embedding {operator} q.embedding){suffix}",
                       **distances)


def run(bench: Workbench, report: Report) -> None:
    kind = workloads(bench)[0].kind
    names = f"queries_{kind}", OPERATORS[bench.dataset.metric]
    count = min(bench.config.slow_queries, len(bench.dataset.queries[kind].vectors) - 2)
    with bench.server.connect() as connection:
        connection.execute(_SCHEMA)
        connection.execute(f"VACUUM ANALYZE {_TABLES}")
    bench.build(bench.ours(), "ranked")
    bench.restart()

    rows: list[Row] = []
    with bench.server.connect() as connection:
        for name, (bar, form) in _FORMS.items():
            plain, _ = _run(connection, _spell(_PLAIN, *names), count, _ROUNDS)
            taken, found = _run(connection, _spell(form, *names), count, _ROUNDS)
            without, truth = _run(connection, _spell(form, *names, " + 0"),
                                  min(count, _EXACT_QUERIES), 1)
            hits = sum(len(wanted & given) for wanted, given in zip(truth, found))
            rows.append({"form": name, "recall": hits / sum(map(len, truth)), "mean_ms": taken,
                         "no_index_ms": without, "searches": taken / plain})
            if bar:
                report.bar(f"{name}: latency / plain search", taken / plain, at_most=bar)
        connection.execute(f"DROP TABLE {_TABLES}")
    report.table("ranking", rows)
