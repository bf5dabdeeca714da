"""The command line of scripts/bench."""
import argparse
import os
from pathlib import Path

from .contenders import OURS, PEERS
from .datasets import Request
from .exact import METRICS
from .suites import RUN_ON_PEERS_ALONE, SUITES
from .workbench import Config


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _natural(text: str) -> int:
    return 0 if text == "0" else _positive(text)


def _recall(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and 1, as 0.95 is")
    return float(text)


def _assignment(text: str) -> tuple[str, str]:
    name, equals, setting = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, setting


def _cgroup(text: str) -> str:
    if not os.access(Path(text, "cgroup.procs"), os.W_OK):
        raise argparse.ArgumentTypeError(f"{text} is not a cgroup that you may write to")
    return text


def _add_data(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("data", nargs="?", default="generated",
        help="'generated' (the default), 'fashion-mnist', a folder in the icons layout, an "
        "ann-benchmarks .hdf5, or a .fbin, .f16bin, .u8bin, .i8bin or .npy file of rows")
    add("--queries", type=Path, metavar="FILE", help="queries for a single file of rows")
    add("--truth", type=Path, metavar="FILE", help="their exact answers (default: computed)")
    add("--sample", type=Path, metavar="FILE", help="other queries, for query_sample")
    add("--metric", choices=METRICS, help="default: the HDF5 file's, else l2")
    add("--rows", type=_positive, metavar="N",
        help="use the first N rows (default: all; 50000 generated)")
    add("--sample-rows", type=_natural, metavar="N",
        help="default: 1%% of the rows, and at least 2500; 0 for no sample")
    add("--query-rows", type=_positive, default=Request.query_rows, metavar="N",
        help="queries of each kind (%(default)s)")
    add("--dimensions", type=_positive, default=Request.dimensions, metavar="N",
        help="of generated vectors (%(default)s)")
    add("--lift", type=_positive, metavar="N",
        help="map the set to N dimensions, as a stand-in for wide embeddings; --rows then takes "
        "evenly spaced rows")
    add("--seed", type=_natural, default=Request.seed, help="of generated vectors (%(default)s)")


def _add_measuring(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("measuring").add_argument
    add("--suite", nargs="+", choices=SUITES, default=["search"], metavar="NAME",
        help="suites to run, in order (search)")
    add("--only", nargs="+", choices=(OURS, *PEERS), default=Config.labels, metavar="INDEX",
        help="some of: %(choices)s")
    add("--recall", nargs="+", type=_recall, default=Config.recalls, metavar="R",
        help="for the search and target suites (0.90 0.95 0.99)")
    add("--seconds", type=_positive, default=Config.seconds, metavar="N",
        help="of each pgbench run (%(default)s)")
    add("--select-distance", action="store_true",
        help="have each search return its rows' distances too, as applications do")
    add("--slow-queries", type=_positive, default=Config.slow_queries, metavar="N",
        help="queries in filtered and cold runs; ours get 20 times as many cold (%(default)s)")
    add("--write-rows", type=_positive, default=Config.write_rows, metavar="N",
        help="rows in the table of the inserts and vacuum suites (%(default)s)")
    add("--life", nargs="+", choices=Config.lives, default=Config.lives, metavar="NAME",
        help="for the drift suite, some of: %(choices)s")
    add("--life-rows", type=_positive, default=Config.life_rows, metavar="N",
        help="rows in the tables of the drift suite (%(default)s)")
    add("--cgroup", type=_cgroup, metavar="DIR",
        help="cap the server's memory in a child of this cgroup (default: drop the OS cache "
        "before each query)")
    add("--option", type=_assignment, action="append", default=[], metavar="NAME=VALUE",
        help="an option of our index; may be repeated")
    add("--set", type=_assignment, action="append", default=[], metavar="NAME=VALUE",
        help="a server setting; may be repeated")
    add("--output", type=Path, default=Path("results"), metavar="DIR",
        help="for the JSON and the plots (%(default)s)")

    add = parser.add_argument_group("keeping a cluster").add_argument
    add("--keep", type=Path, metavar="DIR",
        help="keep the tables, the indexes and the peers' efforts here, and reuse them")
    add("--rebuild", choices=("changed", "always", "never"), default=Config.rebuild,
        help="when to rebuild our kept indexes (default: when the library has changed)")
    add("--exec", dest="command", metavar="COMMAND",
        help="instead of measuring, run a shell command, such as psql, against the first index "
        "chosen; $SEARCH_SCRIPT is its pgbench script")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description="Measures ooddiskann beside pgvector's indexes.",
        epilog="suites:\n" + "\n".join(f"  {name:9}{suite.__doc__}"
                                       for name, suite in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter)
    _add_data(parser)
    _add_measuring(parser)
    arguments = parser.parse_args()
    for name in arguments.suite:
        if OURS not in arguments.only and name not in RUN_ON_PEERS_ALONE:
            parser.error(f"the {name} suite measures {OURS}; add it to --only")
    return arguments


def request(arguments: argparse.Namespace) -> Request:
    return Request(**{name: getattr(arguments, name) for name in Request.__dataclass_fields__})


def config(arguments: argparse.Namespace) -> Config:
    return Config(labels=tuple(dict.fromkeys(arguments.only)), options=dict(arguments.option),
                  settings=dict(arguments.set), rebuild=arguments.rebuild,
                  recalls=tuple(sorted(set(arguments.recall))), seconds=arguments.seconds,
                  slow_queries=arguments.slow_queries, write_rows=arguments.write_rows,
                  lives=tuple(dict.fromkeys(arguments.life)), life_rows=arguments.life_rows,
                  select_distance=arguments.select_distance, cgroup=arguments.cgroup)
