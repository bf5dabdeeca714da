"""One seed's query, and the means to run and check it."""
import re
from dataclasses import dataclass

from .compare import Row, Slice, Truth
from .forms import FORMS, joined_vector, unbounded_score
from .session import Session
from .sources import GUARDED, TABLES, WIDE_TABLES, Dice, Source


@dataclass(frozen=True)
class Arguments:
    """SQL for @v, @n and @r, and the row of "probes" that has the vector."""
    v: str
    n: str
    r: str
    probe: int = 0


class Case:
    def __init__(self, seed: int, tested: Session, plain: Session, exact: bool) -> None:
        self.dice = dice = Dice(seed)
        self.tested, self.plain, self.exact = tested, plain, exact
        self.form = dice.choices(list(FORMS), [weight for weight, _ in FORMS.values()])[0]
        wide = {unbounded_score: 0.9, joined_vector: 0.3}.get(self.form, 0)
        tables = WIDE_TABLES if dice.chance(wide) else TABLES
        self.table = GUARDED if dice.chance(0.02) else dice.choice(tables)
        self.operator = dice.choice(("<->", "<#>", "<=>") if dice.chance(0.03)
                                    else self.table.operators)
        self.source = Source(dice, self.table, self.operator)
        self.search = self.form(dice, self.source)
        self.recalls: list[float] = []
        self.plan = ""

    def arguments(self) -> Arguments:
        dice, table = self.dice, self.table
        probe = dice.pick(*[dice.below(600)] * 24, *[2 + dice.below(40)] * 4, 0, 1)
        (text,), = self.plain.run(f"SELECT quote_nullable(v) FROM probes WHERE id = {probe}")
        vector, place, radius = table.constant.format(text), dice.pick(0, 5, 30, 200), "0"
        if "@r" in self.search.sql:
            nearer = self.plain.run(f"SELECT quote_nullable(v {self.operator} {vector})"
                                    f" FROM {table.name} ORDER BY v {self.operator} {vector}"
                                    f" LIMIT 1 OFFSET {place}")
            radius = nearer[0][0] if nearer else "NULL"
        return Arguments(vector, str(dice.below(100)), f"{radius}::float8", probe)

    def slice(self) -> Slice:
        limit = self.dice.pick(0, 1, 1, 5, *[10] * 8, 40, 40, 100, 100, 300, 9000, None)
        ties = bool(limit) and self.dice.chance(0.05) and self.search.allows_ties
        return Slice(limit, self.dice.pick(0, 0, 0, 0, 7, 50), ties)

    def sql(self, arguments: Arguments, part: Slice = Slice(), count: str = "{}") -> str:
        """The query, in which "count" is a template for the limit."""
        sql = fill(self.search.sql, arguments)
        if part.offset:
            sql += f" OFFSET {part.offset}"
        if part.limit is not None:
            limit = count.format(part.limit)
            sql += f" FETCH FIRST ({limit}) ROWS WITH TIES" if part.ties else f" LIMIT {limit}"
        return sql

    def truth(self, arguments: Arguments) -> Truth:
        rows = candidates = self.plain.run_large(self.sql(arguments))
        if self.search.candidates:
            candidates = self.plain.run_large(fill(self.search.candidates, arguments))
        elif self.search.bound:
            unbounded = self.sql(arguments).replace(f"place <= {self.search.bound}", "true")
            candidates = self.plain.run_large(unbounded)
        return Truth(self.search, rows, candidates)

    def check(self, truth: Truth, found: list[Row], part: Slice) -> None:
        recall = truth.check(found, part, self.exact)
        if recall is not None:
            self.recalls.append(recall)

    def explain(self, statement: str, analyze: bool = True) -> None:
        options = self.dice.pick("COSTS off", "VERBOSE", "ANALYZE", "ANALYZE, VERBOSE, BUFFERS")
        lines = self.tested.run(f"EXPLAIN ({options if analyze else 'COSTS off'}) {statement}")
        self.tested.history.pop()
        self.plan += "\n".join(line for line, in lines)

    def run(self, statement: str) -> list[Row]:
        rows = self.tested.run(statement)
        self.explain(statement)
        return rows


def fill(sql: str, arguments: Arguments) -> str:
    return re.sub(r"@([vnr])\b", lambda match: getattr(arguments, match[1]), sql)
