"""The forms of an ordered query. Every column is a number or NULL."""
from collections.abc import Callable
from dataclasses import dataclass

from .sources import Dice, Source, where


@dataclass
class Search:
    sql: str                       # with no LIMIT
    keys: tuple[int, ...] = (0,)   # the columns that it is ordered by
    lockable: bool = False
    allows_ties: bool = True       # WITH TIES may follow, and means ties of the keys
    exact: bool = False            # the manual promises the exact answer
    threshold: bool = False        # a missed row has no substitute
    numbering: str = ""            # the window function that makes the last column
    bound: int | None = None       # the last number that it keeps
    candidates: str = ""           # if not its own rows, those that may stand in for a missed one
    per_group: int = 0             # the most rows with one value in the last column


Form = Callable[[Dice, Source], Search]


def ordered_by(dice: Dice, source: Source, key: str, descending: bool = False,
               more_tables: str = "") -> Search:
    direction = (dice.pick(" DESC", " DESC NULLS LAST", " DESC NULLS LAST") if descending
                 else dice.pick(*[""] * 9, " NULLS FIRST"))
    ties, columns = dice.pick(("", ()), ("", ()), (", t.id", (1,)), (", 3 DESC, 2 DESC", (2, 1)))
    extra = dice.pick(*[""] * 8, ", volatile_copy(t.id)", f", {source.distance}",
                      ", (SELECT area FROM topics e WHERE e.topic = t.topic)")
    return Search(f"SELECT {key} AS key, t.id, {source.other} AS other{extra}"
                  f" {source.sql(more_tables)} ORDER BY key{direction}{ties}",
                  (0, *columns), source.lockable)


def nearest(dice: Dice, source: Source) -> Search:
    return ordered_by(dice, source, source.distance)


def similarity(dice: Dice, source: Source) -> Search:
    key = dice.pick("1 - {}", "{} * -1", "-{}", "(2 - {}) / 2")
    return ordered_by(dice, source, key.format(source.distance), descending=True)


def exact(dice: Dice, source: Source) -> Search:
    search = ordered_by(dice, source, f"{source.distance} + 0")
    search.exact = True
    return search


def threshold(dice: Dice, source: Source) -> Search:
    test = dice.pick("{} < @r", "{} <= @r", "@r > {}", "1 - {} >= 1 - @r",
                     "{} BETWEEN @r - 0.2 AND @r")
    source.where += " AND " + test.format(source.distance)
    search = dice.pick(nearest, nearest, similarity)(dice, source)
    search.threshold = True
    return search


def next_page(dice: Dice, source: Source) -> Search:
    test = dice.pick("({}, t.id) > (@r, 40 * @n)", "({}, t.id) >= (@r, 40 * @n)", "{} > @r",
                     "({0} > @r OR {0} = @r AND t.id > 40 * @n)")
    return Search(f"SELECT {source.distance} AS key, t.id, {source.other} AS other {source.sql()}"
                  f" AND {test.format(source.distance)} ORDER BY key, t.id", (0, 1))


def function_of_distance(dice: Dice, source: Source) -> Search:
    """Some keep the order, some reverse it, and some only seem to."""
    choices = [
        ("1 / (1 + {})", True), ("exp(-{})", True), ("greatest(0, 1 - {})", True),
        ("greatest(0, 1 - {})", False), ("least({}, @r)", False), ("{}::float4", False),
        ("{}::numeric", False), ("round({}::numeric, 1)", False), ("round({} * 10)", False),
        ("floor({})", False), ("coalesce({}, 0)", False), ("abs({} - @r)", False),
        ("{} * {}", False), ("{} * (@n - 30)", False), ("1 / (@r + 0.01 - {})", True),
        ("{} * 0", False), ("{}", True), ("nullif({}, @r)", False)]
    if source.operator != "<#>":
        choices += [("sqrt({})", False), ("ln(1 + {})", False), ("power({}, 2)", False)]
    key, descending = dice.choice(choices)
    return ordered_by(dice, source, key.replace("{}", source.distance), descending)


def bounded_score(dice: Dice, source: Source) -> Search:
    key, descending = dice.pick(
        ("{} - 0.03 * t.stars", False), ("{} - 0.5 * coalesce(t.stars, 0)", False),
        ("(1 - {}) * exp(-t.age / 3650::float8)", True), ("(1 - {}) * t.stars", True),
        ("{} - CASE WHEN t.owner < @n THEN 0.1 ELSE 0 END", False),
        ("{} - CASE WHEN t.owner < 98 THEN 0.05 END", False),
        ("{} - 0.01 * t.boost", False), ("1 - {} + 0.01 * t.boost", True),
        ("{} - least(t.boost, 0.1)", False), ("{} / (1 + t.stars)", False),
        ("{} + t.age * 0.0001", False), ("{} + (@n - 50) * 0.002 * t.stars", False))
    return ordered_by(dice, source, key.format(source.distance), descending)


def other_distance(dice: Dice, source: Source) -> str:
    probe = f"SELECT {source.table.probe_column} FROM probes WHERE id = {dice.below(600)}"
    return f"(t.v {source.operator} ({probe}))"


def unbounded_score(dice: Dice, source: Source) -> Search:
    """Only vectors that are stored out of line are ranked by their codes."""
    key, descending = dice.pick(
        (f"{source.distance} * (1 + t.hits)", False),
        (f"1 - {source.distance} + 0.1 * t.boost * t.hits", True),
        (f"{source.distance} - CASE WHEN t.owner > 0 THEN 1.0 / t.owner END", False),
        (f"CASE WHEN t.owner > 0 THEN {source.distance} - 1 / t.owner ELSE 9 END + t.day", False),
        (f"{source.distance} + 0.1 * sin(9 * {source.distance}) - 0.001 * t.day", False),
        (f"0.7 * (1 - {source.distance}) + 3 * ts_rank(t.words, 'w3 | w40')", True),
        (f"{source.distance} - 0.3 * {other_distance(dice, source)}", False),
        (f"{source.distance} - 0.002 * {source.other}", False))
    return ordered_by(dice, source, key, descending)


def least_distance(dice: Dice, source: Source) -> Search:
    others = ", ".join(other_distance(dice, source) for _ in range(dice.pick(1, 2)))
    function = dice.pick("least", "least", "least", "greatest")
    return ordered_by(dice, source, f"{function}({source.distance}, {others})")


def joined_vector(dice: Dice, source: Source) -> Search:
    """The vector comes from a relation of one row, or of none or two."""
    column, probe = source.table.probe_column, dice.below(600)
    seed = dice.pick(f"JOIN probes seed ON seed.id = {probe}", "JOIN probes seed ON seed.id = @n",
                     f"JOIN probes seed ON seed.id IN ({probe}, @n)",
                     "JOIN probes seed ON seed.id = -1", "LEFT JOIN probes seed ON seed.id = -@n",
                     f"CROSS JOIN (SELECT @v AS {column} OFFSET 0) seed", "CROSS JOIN seed")
    source.distance = f"(t.v {source.operator} seed.{column})"
    key = source.distance + dice.pick("", "", " - 0.001 * t.day")
    search = ordered_by(dice, source, key, more_tables=seed)
    if seed == "CROSS JOIN seed":
        search.sql = (f"WITH seed AS {dice.pick('', 'MATERIALIZED')}"
                      f" (SELECT {column} FROM probes WHERE id = {probe}) {search.sql}")
    return search


def best_groups(dice: Dice, source: Source) -> Search:
    d = source.distance
    aggregate, term, direction = dice.pick(
        ("min({})", d, ""), ("min({})", d, ""), ("max({})", f"1 - {d}", "DESC"),
        ("max({})", f"1 - {d}", "DESC NULLS LAST"), ("1 - min({})", d, "DESC"), ("max({})", d, ""),
        ("min({})", f"{d} - 0.03 * t.stars", ""), ("min({}) FILTER (WHERE t.owner < 50)", d, ""))
    group = dice.pick("t.doc", "t.doc", "t.topic", "t.id % 300", source.other)
    extra = dice.pick(*[""] * 3, ", count(*)", f", avg(t.age), max({d})", ", sum(DISTINCT t.day)")
    grouping = dice.pick(*[group] * 8, f"ROLLUP ({group})", f"{group}, t.hits")
    having = dice.pick(*[""] * 4, "HAVING count(*) > 3", "HAVING max(t.owner) < 90")
    ties, columns = dice.pick(("", ()), (", grouped", (1,)))

    def sql(groups: str) -> str:
        return (f"SELECT {aggregate.format(term)} AS key, {group} AS grouped{extra} {source.sql()}"
                f" GROUP BY {groups} {having} ORDER BY key {direction}{ties}")

    search = Search(sql(grouping), (0, *columns))
    if not extra and not having and "ROLLUP" not in grouping:
        search.candidates = sql(f"{grouping}, t.id")
        search.per_group = 1 if grouping == group else 3
    return search


def best_documents(dice: Dice, source: Source) -> Search:
    best, wanted = f"min({source.distance}) AS key", f"m.lang <= {dice.below(6)}"
    joined = f"{source.sql('JOIN documents m ON m.doc = t.doc')} AND {wanted} GROUP BY m.doc"
    if dice.chance(0.3):
        return Search(f"SELECT {best}, m.doc, m.pages, count(*) {joined} ORDER BY key")
    sql = dice.pick(
        f"SELECT {best}, m.pages, m.doc {joined}",
        f"SELECT key, m.pages, m.doc FROM (SELECT {best}, t.doc {source.sql()} GROUP BY t.doc) s"
        f" JOIN documents m USING (doc) WHERE {wanted}")
    return Search(f"{sql} ORDER BY key", per_group=1,
                  candidates=f"SELECT {best}, m.pages, m.doc {joined}, t.id ORDER BY key")


def best_of_each_group(dice: Dice, source: Source) -> Search:
    columns, most = f"{source.distance} AS key, t.id, t.doc", dice.pick(1, 1, 2, 3)
    inner = (f"SELECT {columns}, row_number() OVER (PARTITION BY t.doc ORDER BY {source.distance})"
             f" AS place {source.sql()}) s WHERE place <= {most}")
    if most == 1 and dice.chance(0.7):
        inner = f"SELECT DISTINCT ON (t.doc) {columns} {source.sql()} ORDER BY t.doc, key) s"
    return Search(f"SELECT key, id, doc FROM ({inner} ORDER BY key", per_group=most,
                  candidates=f"SELECT {columns} {source.sql()} ORDER BY key")


def numbered(dice: Dice, source: Source) -> Search:
    function = dice.pick("row_number", "row_number", "rank", "dense_rank")
    rows = (f"SELECT {source.distance} AS key, t.id,"
            f" {function}() OVER (ORDER BY {source.distance}) AS place {source.sql()}")
    if dice.chance(0.6):
        order = dice.pick("key", "place")
        return Search(f"{rows} ORDER BY {order}", numbering=function, allows_ties=order == "key")
    bound = dice.pick(1, 10, 30)
    return Search(f"SELECT * FROM ({rows}) s WHERE place <= {bound} ORDER BY place",
                  numbering=function, bound=bound, allows_ties=False)


def window(dice: Dice, source: Source) -> Search:
    """Windows that read beyond the rows that they return, or drop some."""
    d = source.distance
    if dice.chance(0.3):
        function = dice.pick("count(*) OVER ()", "sum(t.owner) OVER (PARTITION BY t.topic)",
                             f"cume_dist() OVER (ORDER BY {d})", f"max({d}) OVER ()",
                             f"count(*) OVER (ORDER BY {d} RANGE BETWEEN CURRENT ROW"
                             " AND UNBOUNDED FOLLOWING)")
        return Search(f"SELECT {d} AS key, t.id, {function} {source.sql()} ORDER BY key")
    function = dice.pick("row_number()", "rank()", "count(*)")
    copies = (f"SELECT {d} AS key, t.id, {function} OVER (PARTITION BY {d} ORDER BY t.id) AS copy"
              f" {source.sql()} ORDER BY key")
    order = dice.pick("", "", " ORDER BY key")
    return Search(f"SELECT key, id FROM ({copies}) s WHERE copy <= {dice.pick(1, 2)}{order}",
                  allows_ties=bool(order))


def distinct(dice: Dice, source: Source) -> Search:
    d = source.distance
    return Search(dice.pick(
        f"SELECT DISTINCT {d} AS key, t.topic {source.sql()} ORDER BY key",
        f"SELECT DISTINCT ON ({d}) {d} AS key, t.id {source.sql()} ORDER BY {d}, t.id",
        f"SELECT {d} AS key, count(*) {source.sql()} GROUP BY 1 ORDER BY 1",
        f"SELECT min({d}) AS key {source.sql()} ORDER BY 1"))


def set_returning(dice: Dice, source: Source) -> Search:
    """The select list drops some rows and multiplies others."""
    return Search(f"SELECT {source.distance} AS key, t.id, generate_series(1, t.owner % 4 - 1)"
                  f" {source.sql()} ORDER BY key")


def outer_query(dice: Dice, source: Source) -> Search:
    """A subquery's rows are filtered or joined before the LIMIT."""
    inner = (f"SELECT {source.distance} AS key, t.id, t.owner {source.sql()}"
             + dice.pick("", " ORDER BY key", " ORDER BY key", " ORDER BY key OFFSET 0"))
    outer = dice.pick("", "WHERE s.owner < @n", "WHERE volatile_copy(s.owner) % 3 = 0",
                      "JOIN labels l ON l.id = s.id",
                      "WHERE EXISTS (SELECT FROM labels l WHERE l.id = s.id)")
    return Search(dice.pick(f"SELECT key, s.id FROM ({inner}) s {outer} ORDER BY key",
                            f"WITH s AS {dice.pick('', 'MATERIALIZED')} ({inner})"
                            f" SELECT key, s.id FROM s {outer} ORDER BY key"))


def set_operation(dice: Dice, source: Source) -> Search:
    columns = f"SELECT {source.distance} AS key, t.id, t.owner"
    second = dice.pick("docs", "ranged", "grown") if source.table.probe_column == "v" else None
    operation = dice.pick(*["UNION ALL"] * 4, "UNION", "INTERSECT", "EXCEPT", "EXCEPT ALL")
    both = (f"{columns} {source.sql()} {operation}"
            f" {columns} FROM {second or source.table.name} t WHERE {where(dice)}")
    outside = dice.pick("", "true", "owner < @n", "key > @r", "key < @r")
    if operation == "UNION ALL" and dice.chance(0.3):
        both = both.replace(columns, "SELECT t.v, t.id, t.owner")
        return Search(f"SELECT 1 - {source.distance} AS key, id FROM ({both}) t"
                      f" WHERE {dice.pick('true', 'owner < @n')} ORDER BY key DESC NULLS LAST")
    return Search(f"SELECT * FROM ({both}) u WHERE {outside} ORDER BY key" if outside
                  else f"{both} ORDER BY key", threshold=outside == "key < @r")


# Each with its weight, and whether some of its queries must use the index.
FORMS: dict[Form, tuple[int, bool]] = {
    nearest: (14, True),
    similarity: (2, True),
    exact: (1, False),
    threshold: (3, True),
    next_page: (1, True),
    function_of_distance: (3, True),
    bounded_score: (3, True),
    unbounded_score: (3, True),
    least_distance: (1, True),
    joined_vector: (1, True),
    best_groups: (3, True),
    best_documents: (1, True),
    best_of_each_group: (2, True),
    numbered: (2, True),
    window: (3, False),
    distinct: (1, False),
    set_returning: (1, False),
    outer_query: (2, True),
    set_operation: (3, True),
}
