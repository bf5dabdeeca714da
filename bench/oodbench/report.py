"""Collects measurements, prints them as tables, and holds them against the bars."""
import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

Row = dict[str, Any]


@dataclass(frozen=True)
class Bar:
    """A goal. `measured` is None where one side never reached the recall."""

    name: str
    measured: float | None
    at_least: float | None = None
    at_most: float | None = None

    def verdict(self) -> str:
        if self.measured is None:
            return "no figure"
        if self.at_least is None and self.at_most is None:
            return ""
        low = -math.inf if self.at_least is None else self.at_least
        high = math.inf if self.at_most is None else self.at_most
        return "met" if low <= self.measured <= high else "MISSED"

    def goal(self) -> str:
        return " and ".join(f"{sign} {limit:g}" for sign, limit in
                            ((">=", self.at_least), ("<=", self.at_most)) if limit is not None)


class Report:
    """The results of one run."""

    def __init__(self, context: Row) -> None:
        self.context = context
        self.tables: dict[str, list[Row]] = {}
        self.bars: list[Bar] = []

    def table(self, title: str, rows: list[Row]) -> None:
        self.tables[title] = rows
        print_table(title, rows)

    def bar(self, name: str, measured: float | None, at_least: float | None = None,
            at_most: float | None = None) -> None:
        self.bars.append(Bar(name, measured, at_least, at_most))

    def print_bars(self) -> None:
        print_table("ooddiskann against the bars",
                    [{"what": bar.name, "measured": bar.measured, "bar": bar.goal(),
                      "verdict": bar.verdict()} for bar in self.bars])

    def save(self, path: Path) -> None:
        bars = [asdict(bar) | {"verdict": bar.verdict()} for bar in self.bars]
        path.write_text(json.dumps({"context": self.context, "tables": self.tables, "bars": bars},
                                   indent=1) + "\n")


def ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top is not None and bottom else None


def print_table(title: str, rows: list[Row]) -> None:
    """Prints Markdown, with a column for every key of any row."""
    if not rows:
        return
    keys = list(dict.fromkeys(key for row in rows for key in row))
    columns = []
    for key in keys:
        cells = [key.replace("_", " "), *(_cell(row.get(key)) for row in rows)]
        width = max(map(len, cells))
        is_text = all(isinstance(row.get(key, ""), str) for row in rows)
        cells = [cell.ljust(width) if is_text else cell.rjust(width) for cell in cells]
        columns.append([cells[0], "-" * width, *cells[1:]])
    lines = ("| " + " | ".join(line) + " |" for line in zip(*columns))
    print(f"\n{title}\n", *lines, "", sep="\n", flush=True)


def _cell(content: Any) -> str:
    if content is None:
        return "-"
    if isinstance(content, float):
        return f"{content:,.0f}" if abs(content) >= 100 else f"{content:.3g}"
    return f"{content:,}" if isinstance(content, int) else str(content)
