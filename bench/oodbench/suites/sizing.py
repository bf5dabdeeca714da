"""disk and shared memory for a million rows at four widths, beside HNSW"""
import numpy as np

from .. import tables
from ..generate import CrossModal
from ..report import Report, Row
from ..server import Connection, value
from ..workbench import Workbench

_WIDTHS = (384, 768, 1536, 3072)
_ROWS = 6000
_MILLION = 1_000_000
_WIDEST_HNSW = 2000


def run(bench: Workbench, report: Report) -> None:
    with bench.server.connect() as connection:
        report.table("MB for a million rows", [_size(connection, width) for width in _WIDTHS])
        connection.execute("DROP TABLE sized")


def _size(connection: Connection, width: int) -> Row:
    """Sizes are linear in the rows, so two small tables tell a large one's."""
    rows = np.vstack(list(CrossModal(width, seed=1).images(2 * _ROWS, stream=1)))
    hnsw = ("embedding vector_l2_ops" if width <= _WIDEST_HNSW else
            f"(embedding::halfvec({width})) halfvec_l2_ops")
    sizes = []
    for count in _ROWS, 2 * _ROWS:
        tables.load(connection, "sized", rows[:count])
        connection.execute("CREATE INDEX sized_ours ON sized USING ooddiskann (embedding); "
                           f"CREATE INDEX sized_hnsw ON sized USING hnsw ({hnsw}) "
                           "WITH (ef_construction = 32)")
        connection.execute("SELECT ooddiskann_prewarm('sized_ours')")
        sizes.append(np.array(value(
            connection, "SELECT ARRAY[pg_table_size('sized'), pg_relation_size('sized_ours'), "
            "cached_bytes, pg_relation_size('sized_hnsw')] FROM ooddiskann_info('sized_ours')")))
    million = sizes[0] + (sizes[1] - sizes[0]) * (_MILLION - _ROWS) / _ROWS
    return {"dimensions": width} | dict(zip(("table", "index", "shared_memory", "hnsw"),
                                            (million / 2**20).tolist()))
