"""an index that was built on a fifth of its rows, beside one built on all"""
from statistics import median

from .. import exact, tables
from ..datasets import K
from ..progress import say
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload
from ..workbench import Workbench
from .search import HEADLINE

_GROWTH = 5
_TURNS = 5
_TABLES = "grown", "rebuilt"


def run(bench: Workbench, report: Report) -> None:
    dataset, ours = bench.dataset, bench.ours()
    base = dataset.base[:_GROWTH * bench.config.write_rows]
    first = len(base) // _GROWTH
    with bench.server.connect() as connection:
        tables.load(connection, "grown", base[:first])
        bench.build(ours, "grown")
        say(f"adding {len(base) - first:,} rows")
        tables.append(connection, "grown", base[first:], first)
        connection.execute("SELECT ooddiskann_maintain(%s)", (ours.index_name("grown"),))
        connection.execute("VACUUM ANALYZE grown")
        tables.load(connection, "rebuilt", base)
        bench.build(ours, "rebuilt")
    bench.restart()

    for kind, queries in dataset.queries.items():
        truth = exact.nearest(base, queries.vectors, K, dataset.metric)
        grown, rebuilt = _compare({table: Searcher(bench, ours, Workload(kind, truth, table=table))
                                   for table in _TABLES})
        report.table(f"{kind} queries at {HEADLINE:.0%} recall, after growth", [grown, rebuilt])
        report.bar(f"{kind} queries: a grown index's throughput / a rebuilt one's",
                   ratio(grown["per_second"], rebuilt["per_second"]), 0.85)
    with bench.server.connect() as connection:
        connection.execute(f"DROP TABLE {', '.join(_TABLES)}")


def _compare(searchers: dict[str, Searcher]) -> list[Row]:
    """They are timed in turns, as a machine's speed drifts."""
    efforts = {name: searcher.effort_for(HEADLINE) for name, searcher in searchers.items()}
    rates: dict[str, list[float]] = {name: [] for name in searchers if efforts[name]}
    for name in list(rates) * _TURNS:
        rates[name].append(searchers[name].time(efforts[name]).per_second)
    return [{"index": name, "effort": efforts[name], "recall": searcher.recall(efforts[name]),
             "per_second": median(rates[name]) if name in rates else None}
            | searcher.counters(efforts[name]) for name, searcher in searchers.items()]
