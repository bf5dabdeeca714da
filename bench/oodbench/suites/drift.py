"""recall through the lives of a table: unmaintained, and beside the recall that is reported"""
import numpy as np

from .. import exact, tables
from ..contenders import OURS, Contender
from ..datasets import K
from ..formats import Matrix
from ..lives import LIVES, Life, Write
from ..progress import say
from ..report import Report, Row
from ..searched_lives import SEARCHED_LIVES
from ..searcher import Workload, check_plan, statement
from ..server import Connection
from ..watch import Watch
from ..workbench import Workbench

TITLE = "recall through a table's life"
WATCHED_TITLE = "true and reported recall"
_QUERIES = 200
_FLOOR = 0.93
_BELOW_REINDEX = 0.03
_SETTINGS = {"enable_seqscan": "off", "hnsw.ef_search": "100"}


def run(bench: Workbench, report: Report) -> None:
    base = bench.dataset.base
    # Neighbouring rows may be alike, so a prefix would not stand for the set.
    chosen = np.linspace(0, len(base) - 1, min(bench.config.life_rows, len(base))).astype(int)
    vectors = np.asarray(base[chosen], np.float32)
    queries = np.asarray(next(iter(bench.dataset.queries.values())).vectors, np.float32)
    if names := [name for name in bench.config.lives if name in LIVES]:
        _run_unmaintained(bench, report, names, vectors, queries[:_QUERIES])
    if bench.dataset.sample is not None:
        queries = np.vstack([queries, np.asarray(bench.dataset.sample, np.float32)])
    if bench.maintains and (names := [name for name in bench.config.lives if name not in LIVES]):
        _run_searched(bench, report, names, vectors, queries)


def _run_searched(bench: Workbench, report: Report, names: list[str], vectors: Matrix,
                  queries: Matrix) -> None:
    rows = []
    for name in names:
        say(f"life: {name}")
        life = SEARCHED_LIVES[name](vectors, queries, np.random.default_rng(1))
        watch = Watch(bench, life)
        looks = [{"life": name} | look for look in watch.play()]
        _judge_searched(report, name, looks, {scene.name for scene in life.scenes if scene.steps})
        report.bar(f"{name}: rows found by their own vectors", watch.own_rows_found(), 0.999)
        rows += looks
    with bench.server.connect() as connection:
        connection.execute("DROP TABLE IF EXISTS written, arriving, queries_life")
    report.table(WATCHED_TITLE, rows)


def _judge_searched(report: Report, life: str, looks: list[Row], writing: set[str]) -> None:
    """A change of traffic cannot be known before its queries have come."""
    audited = [look for look in looks if look["moment"] == "audited"]
    knowable = [look for look in looks if look["moment"] != "changed"]
    report.bar(f"{life}: lowest recall after 1,000 queries and an audit",
               min(look["recall"] for look in audited), _FLOOR)
    report.bar(f"{life}: audits that report no recall",
               sum(look["reported"] is None for look in audited), at_most=0)
    report.bar(f"{life}: largest error of the reported recall",
               max((abs(look["reported"] - look["recall"]) for look in knowable
                    if look["reported"] is not None), default=None), at_most=0.03)
    report.bar(f"{life}: lowest recall after writes and rebuilds",
               min((look["recall"] for look in looks if look["scene"] in writing), default=1), 0.9)


def _run_unmaintained(bench: Workbench, report: Report, names: list[str], vectors: Matrix,
                      queries: Matrix) -> None:
    contenders = bench.contenders(OURS, "hnsw")
    if bench.dataset.sample is not None:
        contenders.insert(0, bench.ours("no sample", sample=None))

    bench.restart(bench.without_maintenance())
    rows = []
    for name in names:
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
