"""plain DiskANN, each part of the paper alone, and all together, cached and cold"""
from .. import coldcache, variants
from ..contenders import Settings
from ..errors import BenchError
from ..report import Report, ratio
from ..searcher import workloads
from ..workbench import Workbench
from .search import HEADLINE

_PLAIN = {"quantizer": "pq", "layout": "heap", "query_edges": "off", "query_metric": "off",
          "candidates": "search"}
# What each part changes, and whether it needs the sample.
_PARTS: dict[str, tuple[Settings, bool]] = {
    "plain DiskANN": ({}, False),
    "RobustVamana": ({"query_edges": "on"}, True),
    "APQ": ({"quantizer": "apq"}, True),
    "AOPQ": ({"quantizer": "aopq"}, True),
    "query metric": ({"query_metric": "on"}, True),
    "Gorder": ({"layout": "gorder"}, False),
}


def run(bench: Workbench, report: Report) -> None:
    if bench.dataset.sample is None:
        raise BenchError(f"{bench.dataset.name}: has no sample of queries, which the paper's "
                         "parts need; name one with --sample")
    contenders = [bench.ours(label, "sample" if sampled else None, **(_PLAIN | change))
                  for label, (change, sampled) in _PARTS.items()] + [bench.ours("all")]
    cached = variants.compare(bench, contenders, HEADLINE)
    report.table(f"the paper's parts at {HEADLINE:.0%} recall, cached", list(cached.values()))
    cold = {contender.label: coldcache.measure(bench, contender, workloads(bench)[0], effort)
            for contender in contenders if (effort := cached[contender.label]["effort"])}
    bench.restart()
    report.table(f"the paper's parts at {HEADLINE:.0%} recall, cold",
                 [{"variant": label} | row for label, row in cold.items()])

    for label, name, table, key, most in (
            ("RobustVamana", "nodes expanded", cached, "nodes_expanded", 0.99),
            ("APQ", "nodes expanded", cached, "nodes_expanded", 0.99),
            ("Gorder", "pages", cached, "pages", 0.75),
            ("all", "cached latency", cached, "mean_ms", 0.5),
            ("all", "cold latency", cold, "mean_ms", 0.5)):
        report.bar(f"{label}: {name} / plain DiskANN's",
                   ratio(table.get(label, {}).get(key), table.get("plain DiskANN", {}).get(key)),
                   at_most=most)
