"""recall through the lives of a table, with no maintenance, beside HNSW and a REINDEX"""
import numpy as np

from .. import exact, tables
from ..contenders import OURS, Contender
from ..datasets import K
from ..formats import Matrix
from ..lives import LIVES, Life, Write
from ..progress import say
from ..report import Report, Row
from ..searcher import Workload, check_plan, statement
from ..server import Connection
from ..workbench import Workbench

TITLE = "recall through a table's life"
_QUERIES = 200
_FLOOR = 0.93
_BELOW_REINDEX = 0.03
_SETTINGS = {"enable_seqscan": "off", "hnsw.ef_search": "100"}


def run(bench: Workbench, report: Report) -> None:
    base = bench.dataset.base
    # Neighbouring rows may be alike, so a prefix would not stand for the set.
    chosen = np.linspace(0, len(base) - 1, min(bench.config.life_rows, len(base))).astype(int)
    vectors = np.asarray(base[chosen], np.float32)
    queries = np.asarray(next(iter(bench.dataset.queries.values())).vectors[:_QUERIES], np.float32)
    contenders = bench.contenders(OURS, "hnsw")
    if bench.dataset.sample is not None:
        contenders.insert(0, bench.ours("no sample", sample=None))

    bench.restart(bench.without_maintenance())
    rows = []
    for name in bench.config.lives:
        say(f"life: {name}")
        life = LIVES[name](vectors, queries, np.random.default_rng(1))
        steps = [{"life": name, "step": number, "rows": len(state), "rows_changed": changed}
                 for number, (state, changed) in enumerate(zip(life.states(), life.changes()), 1)]
        for contender in contenders:
            for step, recalls in zip(steps, _play(bench, contender, life), strict=True):
                step |= recalls
        for contender in contenders:
            if contender.method == OURS:
                _judge(report, name, contender.label, steps)
        rows += steps
    bench.restart()
    report.table(TITLE, rows)


def _rebuilt(label: str) -> str:
    return f"{label}, rebuilt"


def _play(bench: Workbench, contender: Contender, life: Life) -> list[Row]:
    """Returns the recall after each step, and for our index also that after a REINDEX."""
    recalls = []
    with bench.server.connect(_SETTINGS) as connection:
        tables.load(connection, "queries_life", life.queries, lookup=True)
        tables.load(connection, "written", life.start)
        connection.execute("ALTER TABLE written ADD PRIMARY KEY (id)")
        bench.build(contender, "written")
        index = contender.index_name("written")
        for step, state in zip(life.steps, life.states()):
            if isinstance(step, Write):
                tables.load(connection, "arriving", step.vectors)
            for command in step.statements("written"):
                connection.execute(command)
            row = {contender.label: _recall(bench, connection, index, state, life.queries)}
            if contender.method == OURS:
                with connection.transaction(force_rollback=True):
                    connection.execute(f"REINDEX INDEX {index}")
                    row[_rebuilt(contender.label)] = _recall(bench, connection, index, state,
                                                             life.queries)
            recalls.append(row)
        connection.execute("DROP TABLE written, arriving, queries_life")
    return recalls


def _recall(bench: Workbench, connection: Connection, index: str, rows: dict[int, Matrix],
            queries: Matrix) -> float:
    query = statement(bench, Workload("life", np.empty(0), table="written"), "$1")
    connection.execute(f"DEALLOCATE ALL; PREPARE search(integer) AS {query}")
    check_plan(connection, "EXECUTE search(0)", index, "written")
    place = {row: number for number, row in enumerate(rows)}
    answers = [[place[row] for row, in connection.execute(f"EXECUTE search({q})")]
               for q in range(len(queries))]
    return exact.recall_with_ties(answers, np.array(list(rows.values())), queries, K,
                                  bench.dataset.metric)


def _judge(report: Report, life: str, label: str, steps: list[Row]) -> None:
    """Each bar takes the life's worst step."""
    report.bar(f"{life}, {label}: recall - a rebuilt index's",
               min(step[label] - step[_rebuilt(label)] for step in steps), -_BELOW_REINDEX)
    report.bar(f"{life}, {label}: recall - the lower of {_FLOOR} and hnsw's",
               min(step[label] - min(_FLOOR, step.get("hnsw", _FLOOR)) for step in steps), 0)
