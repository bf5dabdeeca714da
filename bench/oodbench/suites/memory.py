"""searches with room for only part of the codes, or of the index, beside HNSW"""
from statistics import median

from .. import coldcache
from ..contenders import OURS, Contender
from ..report import Report, Row, ratio
from ..searcher import Searcher, Workload, workloads
from ..server import value
from ..workbench import Workbench
from .search import HEADLINE

# The most that a search may take, in fully cached ones, with room for this share of the codes.
_BARS = {0.5: 1.5, 0.1: 2.5}
_CAP_SHARE = 4
_TURNS = 3


def run(bench: Workbench, report: Report) -> None:
    workload = workloads(bench)[0]
    ours = bench.ours()
    cap_mb = (bench.ensure(ours).bytes >> 20) // _CAP_SHARE
    rows: list[Row] = []
    for contender in bench.contenders(OURS, "hnsw"):
        bench.activate(contender)
        effort = Searcher(bench, contender, workload).effort_for(HEADLINE)
        if effort and contender == ours:
            _partial_caches(bench, report, ours, workload, effort)
            bench.restart()
        if effort:
            rows += [{"index": contender.label} | row for row in
                     coldcache.measure_capped(bench, contender, workload, effort, cap_mb).values()]
    report.table(f"search in {cap_mb} MB of memory, a quarter of our index", rows)


def _partial_caches(bench: Workbench, report: Report, ours: Contender, workload: Workload,
                    effort: int) -> None:
    name = ours.index_name("items")
    whole = coldcache.cached_bytes(bench, ours)
    rooms = {1.0: 2 * whole} | {share: int(whole * share) for share in _BARS}
    times: dict[float, list[float]] = {share: [] for share in rooms}
    cached = {}
    for share in list(rooms) * _TURNS:
        bench.activate(ours, {"ooddiskann.cache_size": f"{rooms[share] >> 10}kB"})
        times[share].append(Searcher(bench, ours, workload).time(effort).mean_ms)
        with bench.server.connect() as connection:
            cached[share] = value(connection, "SELECT cached_share FROM ooddiskann_stat_indexes "
                                  "WHERE indexrelid = %s::regclass", name)
    report.table("search with room for part of the codes",
                 [{"room": share, "cached": cached[share], "mean_ms": median(times[share])}
                  for share in rooms])
    for share, bar in _BARS.items():
        report.bar(f"memory: room for {share:.0%} of the codes / for all",
                   ratio(median(times[share]), median(times[1.0])), at_most=bar)
