"""The parts that queries share: a table, its distance, joins and filters.

In their SQL, @v stands for the query's vector, @n for an integer below 100, and @r for the
distance of one of the nearer rows. A delivery turns those into constants, parameters or columns.
"""
from dataclasses import dataclass
from random import Random
from typing import TypeVar

T = TypeVar("T")


class Dice(Random):
    def pick(self, *choices: T) -> T:
        return self.choice(choices)

    def below(self, bound: int) -> int:
        return self.randrange(bound)

    def chance(self, share: float) -> bool:
        return self.random() < share


@dataclass(frozen=True)
class Table:
    name: str
    operators: tuple[str, ...]
    probe_column: str = "v"
    type: str = "vector"
    constant: str = "{}::vector"
    lockable: bool = True


DOCS = Table("docs", ("<->", "<#>", "<=>"))
WIDE = Table("wide", ("<=>",), "wide", constant="widen({}, 528)")
TABLES = (
    DOCS, DOCS, DOCS,
    Table("grown", ("<->", "<=>")),
    Table("ranged", ("<->", "<=>")),
    Table("ranged", ("<->", "<=>")),
    Table("hashed", ("<->", "<#>")),
    Table("hashed", ("<->", "<#>")),
    Table("parent", ("<->",)),
    Table("united", ("<->", "<=>"), lockable=False),
    Table("halves", ("<#>", "<=>"), "half", "halfvec", "{}::vector::halfvec"),
    WIDE,
)
WIDE_TABLES = WIDE, Table("wide_parts", ("<->", "<#>"), "wide", constant="widen({}, 528)")
GUARDED = Table("guarded", ("<->",))


def condition(dice: Dice) -> str:
    below = dice.below
    day = below(200)
    return dice.pick(
        "t.owner = @n", "t.owner < @n", "t.owner <> @n", "t.id > 40 * @n", "t.id <> @n",
        f"t.owner IN (@n, {below(100)}, {below(100)})",
        f"t.owner = (SELECT {below(101)})",
        f"t.topic = {below(40)}",
        f"t.topic BETWEEN {below(40)} AND 39",
        f"t.day BETWEEN {day} AND {day + below(40)}",
        f"t.tags && ARRAY[{below(110)}]",
        f"""t.meta @> '{{"kind": {below(31)}}}'""",
        f"t.id % {2 + below(900)} = 1",
        f"abs(t.id - {below(4000)}) <= 2",
        f"t.hits = {below(3)}",
        "t.v IS NOT NULL", "(t.v IS NULL OR t.owner < 5)", "is_visible(t.owner)",
        "volatile_copy(t.owner) < @n", "@n < 80",
        f"t.id = ANY (ARRAY(SELECT id FROM details WHERE grade < {below(100)}))",
        f"t.owner IN (SELECT owner FROM grants WHERE team = {below(26)})",
        f"t.owner NOT IN (SELECT owner FROM grants WHERE team < {below(26)})",
        f"t.id IN (SELECT id FROM labels JOIN notes USING (id) WHERE lang = {below(47)})",
        f"t.id IN (SELECT reader FROM follows JOIN source s ON s.day = reader WHERE s.id = {day})",
        f"t.id IN (SELECT id FROM labels WHERE label = {below(7)}"
        f" {dice.pick('UNION', 'INTERSECT', 'EXCEPT')} SELECT id FROM details WHERE grade < @n)",
        f"EXISTS (SELECT FROM labels e WHERE e.id = t.id AND label = {below(8)})",
        f"NOT EXISTS (SELECT FROM topics e WHERE e.topic = t.topic AND area <> {below(4)})",
        "(SELECT grade FROM details e WHERE e.id = t.id) < @n")


def where(dice: Dice) -> str:
    one, other = condition(dice), condition(dice)
    return dice.pick("true", "true", one, one, one, f"{one} AND {other}", f"({one} OR {other})")


def join(dice: Dice) -> tuple[str, str]:
    """What follows the table, and a number from the other side."""
    below = dice.below
    return dice.pick(
        (f"JOIN topics j ON j.topic = t.topic AND j.area = {below(5)}", "j.area"),
        ("JOIN grants j ON j.owner = t.owner AND j.team < @n / 4", "j.team"),
        (f"JOIN grants j ON j.owner = t.owner + 0 AND j.team < {below(25)}", "j.team"),
        (f"JOIN details j ON j.id = t.id AND j.grade < {dice.pick(1, 10, 100)}", "j.grade"),
        (f"JOIN labels j ON j.id = t.id AND j.label <= {below(7)}", "j.label"),
        (f"JOIN notes j ON j.id = t.id AND j.lang {dice.pick('=', '<')} {below(47)}", "j.lang"),
        ("JOIN follows f ON f.owner::int = t.owner JOIN notes j ON j.id = t.id"
         f" AND f.reader < {1 + below(6)} AND j.lang = {below(47)}", "f.reader"),
        ("JOIN grants g ON g.owner = t.owner JOIN teams j ON j.team = g.team"
         f" AND j.floor = {below(5)}", "j.team"),
        (f"JOIN teams j ON j.team > t.owner + {below(24)}", "j.team"),
        ("CROSS JOIN generate_series(1, 2) j", "j"),
        (f"JOIN (SELECT DISTINCT owner FROM grants WHERE team < {below(25)}) j"
         " ON j.owner = t.owner", "j.owner"),
        (f"{dice.pick('JOIN', 'LEFT JOIN')} (SELECT id, avg(label) AS mean FROM labels"
         f" WHERE id < {below(4000)} GROUP BY id) j ON j.id = t.id", "j.mean"),
        (f"JOIN (SELECT id, grade FROM details ORDER BY grade, id LIMIT {below(900)}) j"
         " ON j.id = t.id", "j.grade"),
        ("JOIN docs j ON j.id = t.id + 1 AND j.owner < @n", "j.owner"),
        (f"{dice.pick('JOIN', 'LEFT JOIN')} media j ON j.id = t.id * 2", "(j.kind = 'photo')::int"),
        ("LEFT JOIN labels j ON j.id = t.id", "j.label"),
        ("LEFT JOIN notes j ON j.id = t.id AND j.lang < 20", "j.lang"),
        ("LEFT JOIN (SELECT doc, 1 AS one FROM documents WHERE lang = 2) j ON j.doc = t.doc",
         "j.one"),
        ("RIGHT JOIN documents j ON j.doc = t.doc AND t.owner < @n", "j.doc"),
        ("FULL JOIN labels j ON j.id = t.id + 900", "j.label"),
        ("CROSS JOIN LATERAL unnest(t.tags) j", "j"),
        ("JOIN LATERAL (SELECT label FROM labels l WHERE l.id = t.id ORDER BY 1 LIMIT 1) j ON true",
         "j.label"))


class Source:
    """A table named t, perhaps joined and filtered, and a distance from its rows."""

    def __init__(self, dice: Dice, table: Table, operator: str) -> None:
        self.table, self.operator = table, operator
        self.distance = f"(@v {operator} t.v)" if dice.chance(0.1) else f"(t.v {operator} @v)"
        self.join, self.other = join(dice) if dice.chance(0.4) else ("", "t.owner")
        self.where = where(dice)
        self.lockable = table.lockable and not self.join.startswith(("RIGHT", "FULL"))

    def sql(self, more_tables: str = "") -> str:
        """From FROM to the end of WHERE."""
        parts = ("FROM", self.table.name, "t", self.join, more_tables, "WHERE", self.where)
        return " ".join(filter(None, parts))
