"""What the programs share: their surroundings, and how they fail."""
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

import psycopg

from .errors import BenchError


def run_program(main: Callable[[Path, Path], int]) -> None:
    """Calls main(server's bindir, scratch directory), as launch.sh sets them, and exits."""
    for number in signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)  # so that the server is stopped
    try:
        sys.exit(main(Path(os.environ["OODBENCH_BINDIR"]), Path(os.environ["OODBENCH_SCRATCH"])))
    except (BenchError, OSError, psycopg.Error) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
