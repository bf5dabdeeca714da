"""The ways in which an application sends a query and takes its rows."""
from collections.abc import Callable
from dataclasses import replace

from .case import Arguments, Case, fill
from .compare import Fault, Row, Slice


def direct(case: Case) -> None:
    arguments, part = case.arguments(), case.slice()
    truth = case.truth(arguments)
    if case.dice.chance(0.3):
        probe = f"(SELECT {case.table.probe_column} FROM probes WHERE id = {arguments.probe})"
        arguments = replace(arguments, v=probe)
    sql = case.sql(arguments, part, case.dice.pick("{}", "{}", "{}", "(SELECT {})"))
    case.check(truth, case.run(sql), part)


def locked(case: Case) -> None:
    arguments, part = case.arguments(), replace(case.slice(), ties=False)
    lock = case.dice.pick("UPDATE OF t", "SHARE OF t", "NO KEY UPDATE OF t SKIP LOCKED")
    case.check(case.truth(arguments), case.run(f"{case.sql(arguments, part)} FOR {lock}"), part)


def prepared(case: Case) -> None:
    part, mode = case.slice(), case.dice.pick("force_generic_plan", "force_generic_plan", "auto")
    case.tested.run(f"SET plan_cache_mode = {mode}")
    case.tested.run(f"PREPARE search ({case.table.type}, int, float8, int) AS "
                    + case.sql(Arguments("$1", "$2", "$3"), part, case.dice.pick("{}", "$4")))
    for _ in range(2):
        arguments = case.arguments()
        found = case.run(fill(f"EXECUTE search(@v, @n, @r, {part.limit or 0})", arguments))
        case.check(case.truth(arguments), found, part)


def cursor(case: Case) -> None:
    dice, run = case.dice, case.tested.run
    arguments, part = case.arguments(), dice.pick(Slice(), case.slice())
    kind = dice.pick("CURSOR", "NO SCROLL CURSOR", "SCROLL CURSOR", "CURSOR WITH HOLD")
    declare = f"DECLARE found {kind} FOR {case.sql(arguments, part)}"
    case.explain(declare, analyze=False)
    run("BEGIN")
    run(declare)
    found = run(f"FETCH {dice.pick(1, 3, 50)} found")
    if kind == "CURSOR WITH HOLD":
        run("COMMIT")
    found += run("FETCH ALL found")
    truth = case.truth(arguments)
    case.check(truth, found, part)
    if kind == "SCROLL CURSOR" and "volatile" not in declare:
        backward = run("FETCH BACKWARD 100 found")
        if list(map(truth.key, backward)) != list(map(truth.key, found[:-101:-1])):
            raise Fault("other rows backward", f"{backward[:3]} for {found[:-4:-1]}")


def pages(case: Case) -> None:
    arguments, size = case.arguments(), case.dice.pick(3, 10, 10, 25)
    truth = case.truth(arguments)
    case.explain(case.sql(arguments, Slice(size)))
    # The worker may change the index between two pages, but not again and again.
    for _ in range(3):
        shown: list[Row] = []
        for page in range(5):
            part = Slice(size, page * size)
            found = case.tested.run(case.sql(arguments, part))
            case.check(truth, found, part)
            shown += found
        if not truth.repeats(shown):
            return
        del case.tested.history[1:-5]
    raise Fault("row on two pages", str(truth.repeats(shown)[:3]))


def rescanned(case: Case) -> None:
    """A LATERAL or correlated subquery, for three outer rows."""
    outer, part = [case.arguments() for _ in range(3)], case.slice()
    part = replace(part, limit=min(part.limit or 10, 100))
    # Any of the arguments may stay the same from row to row.
    columns = Arguments(f"o.{case.table.probe_column}", "o.n", "o.r")
    for name in case.dice.pick("", "", "v", "n", "vnr"):
        constant = {name: getattr(outer[0], name)}
        columns = replace(columns, **constant)
        outer = [replace(each, **constant) for each in outer]
    values = ", ".join(f"({i}, {a.probe}, {a.n}, {a.r})" for i, a in enumerate(outer))
    rows = f"(SELECT * FROM (VALUES {values}) a (turn, id, n, r) JOIN probes USING (id)) o"
    inner = case.sql(columns, part, case.dice.pick("{}", "{} + 0 * o.n"))
    answers: list[list[Row]] = [[] for _ in outer]
    if case.dice.chance(0.5):
        # Without the reference to o, the join could be made in any order.
        for turn, *row in case.run(f"SELECT s.* FROM {rows},"
                                   f" LATERAL (SELECT o.turn, * FROM ({inner}) i OFFSET 0) s"):
            answers[int(turn)].append(tuple(row))
    else:
        for turn, text in case.run(f"SELECT turn, array_to_string(ARRAY("
                                   f"SELECT i::text FROM ({inner}) i), ' ') FROM {rows}"):
            answers[int(turn)] = [tuple(row[1:-1].split(",")) for row in text.split()]
    for arguments, found in zip(outer, answers):
        case.check(case.truth(arguments), found, part)


def branches(case: Case) -> None:
    """Two searches, each with its own LIMIT, in one statement."""
    both = [(case.arguments(), case.slice()) for _ in range(2)]
    first, second = (case.sql(*branch) for branch in both)
    # A parallel append could deal out one branch's rows among the other's, but keeps their order.
    rows = case.run(f"WITH a AS {case.dice.pick('', 'MATERIALIZED')} ({first})"
                    f" SELECT 0, * FROM a UNION ALL SELECT 1, * FROM ({second}) b")
    for number, (arguments, part) in enumerate(both):
        case.check(case.truth(arguments), [row[1:] for row in rows if row[0] == str(number)], part)


def abandoned(case: Case) -> None:
    """An outer LIMIT takes only the first of the rows."""
    arguments, inner, taken = case.arguments(), case.slice(), case.dice.pick(1, 10, 60)
    inner = replace(inner, ties=False)
    found = case.run(f"SELECT * FROM ({case.sql(arguments, inner)}) s LIMIT {taken}")
    limit = taken if inner.limit is None else min(taken, inner.limit)
    case.check(case.truth(arguments), found, replace(inner, limit=limit))


def unserved(case: Case) -> None:
    """A query with no distance has the plan that it has without the index."""
    source = case.source
    sql = fill(case.dice.pick(
        f"SELECT {source.other}, count(*) {source.sql()} GROUP BY 1 ORDER BY 1",
        f"SELECT t.id, {source.other} {source.sql()} ORDER BY 1, 2 LIMIT 10",
        f"SELECT (m.kind = 'photo')::int, count(*) {source.sql('LEFT JOIN media m ON m.id = t.id')}"
        " GROUP BY 1 ORDER BY 1"), case.arguments())
    if case.tested.run(sql) != case.plain.run(sql):
        raise Fault("other rows", "for a query with no distance")
    ours = case.tested.run(f"EXPLAIN (COSTS off) {sql}")
    case.tested.run("SET search_path = plain, public")
    if ours != case.tested.run(f"EXPLAIN (COSTS off) {sql}"):
        raise Fault("other plan", "for a query with no distance")


def draw_delivery(case: Case, writable: bool) -> Callable[[Case], None]:
    delivery = case.dice.pick(*[direct] * 5, *[locked] * 3, *[prepared] * 2, cursor, cursor,
                              pages, pages, rescanned, rescanned, branches, abandoned, unserved)
    return direct if delivery is locked and not (writable and case.search.lockable) else delivery
