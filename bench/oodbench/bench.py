"""scripts/bench: runs the chosen suites, and writes their JSON and plots."""
import os
import platform
import re
import signal
import subprocess
from dataclasses import asdict
from pathlib import Path

from . import arguments
from .datasets import open_dataset
from .launch import run_program
from .plot import plot_drift, plot_reported, plot_search
from .progress import say
from .report import Report, Row
from .searcher import Searcher, workloads
from .server import MEMORY_MB, value
from .suites import SUITES, drift, search
from .workbench import Workbench, open_workbench


def main(bindir: Path, scratch: Path) -> int:
    chosen = arguments.parse()
    home = chosen.keep.resolve() if chosen.keep else scratch
    home.mkdir(parents=True, exist_ok=True)
    dataset = open_dataset(arguments.request(chosen), home)
    with open_workbench(bindir, home, dataset, arguments.config(chosen)) as bench:
        if chosen.command:
            return _execute(bench, chosen.command, scratch)
        chosen.output.mkdir(parents=True, exist_ok=True)
        report = Report(_context(bench))
        path = chosen.output / f"{dataset.name}-{'-'.join(chosen.suite)}.json"
        for name in chosen.suite:
            say(f"suite {name}")
            SUITES[name].run(bench, report)
            report.save(path)
    report.print_bars()
    say(f"wrote {path}")
    if search.TITLE in report.tables:
        for kind in dataset.queries:
            path = chosen.output / f"{dataset.name}-{kind}.png"
            plot_search(report.tables[search.TITLE], dataset.name, kind, path)
            say(f"wrote {path}")
    if drift.TITLE in report.tables:
        path = chosen.output / f"{dataset.name}-drift.png"
        plot_drift(report.tables[drift.TITLE], dataset.name, path)
        say(f"wrote {path}")
    if drift.WATCHED_TITLE in report.tables:
        path = chosen.output / f"{dataset.name}-reported.png"
        plot_reported(report.tables[drift.WATCHED_TITLE], dataset.name, path)
        say(f"wrote {path}")
    return 0


def _context(bench: Workbench) -> Row:
    dataset = bench.dataset
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    with bench.server.connect() as connection:
        return {"data": dataset.name, "rows": len(dataset.base),
                "dimensions": dataset.base.shape[1], "metric": dataset.metric,
                "sample_rows": 0 if dataset.sample is None else len(dataset.sample),
                "queries": {kind: len(queries.truth) for kind, queries in dataset.queries.items()},
                "cpu": cpu[1] if cpu else platform.machine(), "cores": os.cpu_count(),
                "memory_MB": MEMORY_MB, "load_at_start": os.getloadavg()[0],
                "server": value(connection, "SHOW server_version"),
                "shared_buffers": value(connection, "SHOW shared_buffers"),
                "extensions": value(connection, "SELECT json_object_agg(extname, extversion) "
                                                "FROM pg_extension"),
                "config": asdict(bench.config)}


def _execute(bench: Workbench, command: str, scratch: Path) -> int:
    """Runs the user's command, with clients set to the effort for the headline recall."""
    contender, workload = bench.contenders()[0], workloads(bench)[0]
    bench.activate(contender)
    searcher = Searcher(bench, contender, workload)
    settings, query = searcher.tuned(searcher.effort_for(search.HEADLINE))
    script = scratch / "search.sql"
    script.write_text(f"\\set q random(0, {len(workload.truth) - 1})\n{query};\n")
    say(f"the index is {contender.index_name('items')}; the query is\n{query}")
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the command's
    return subprocess.run(command, shell=True, env=bench.server.environment(settings) | {
        "PGDATA": str(bench.server.data), "SEARCH_SCRIPT": str(script)}).returncode


if __name__ == "__main__":
    run_program(main)
