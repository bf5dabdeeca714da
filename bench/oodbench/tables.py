"""Loads a data set: items, sample, and queries_KIND for each kind."""
import struct

import numpy as np
from psycopg import sql

from .datasets import Dataset
from .formats import Matrix, blocks
from .progress import say
from .server import Connection

_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + struct.pack(">ii", 0, 0)
_COPY_TRAILER = struct.pack(">h", -1)
_WIDEST_INLINE = 2000


def load_dataset(connection: Connection, dataset: Dataset) -> None:
    say(f"loading {len(dataset.base):,} rows of {dataset.name}")
    load(connection, "items", dataset.base)
    if dataset.sample is not None:
        load(connection, "sample", dataset.sample)
    for kind, queries in dataset.queries.items():
        load(connection, f"queries_{kind}", queries.vectors, lookup=True)


def load(connection: Connection, table: str, vectors: Matrix,
         lookup: bool = False) -> None:
    """Replaces the table with (id, embedding), where id is the row number.

    A lookup table has a key and keeps vectors in line, so that fetching one
    costs a few microseconds. Any other is stored as a user's would be.
    """
    name = sql.Identifier(table)
    dimensions = vectors.shape[1]
    with connection.transaction():
        connection.execute(sql.SQL("DROP TABLE IF EXISTS {}").format(name))
        connection.execute(
            sql.SQL("CREATE TABLE {} (id integer {}, embedding vector({}))")
            .format(name, sql.SQL("PRIMARY KEY" if lookup else ""),
                    dimensions))
        if lookup and dimensions <= _WIDEST_INLINE:
            connection.execute(sql.SQL(
                "ALTER TABLE {} ALTER embedding SET STORAGE PLAIN"
            ).format(name))
        # libpq takes quadratic time to send a COPY that is far ahead of the server.
        for first, block in blocks(vectors):
            append(connection, table, block, first, freeze=True)
    connection.execute(sql.SQL("VACUUM ANALYZE {}").format(name))


def append(connection: Connection, table: str, vectors: Matrix, first_id: int,
           freeze: bool = False) -> None:
    """Adds the rows with one COPY."""
    with connection.cursor().copy(sql.SQL("COPY {} FROM STDIN (FORMAT binary, FREEZE {})").format(
            sql.Identifier(table), freeze)) as copy:
        copy.write(_COPY_HEADER)
        for first, block in blocks(vectors):
            copy.write(_copy_rows(first_id + first, block))
        copy.write(_COPY_TRAILER)


def _copy_rows(first: int, block: Matrix) -> bytes:
    count, dimensions = block.shape
    rows = np.zeros(count, [
        ("fields", ">i2"), ("id_bytes", ">i4"), ("id", ">i4"),
        ("vector_bytes", ">i4"), ("dimensions", ">i2"), ("unused", ">i2"),
        ("values", ">f4", (dimensions,))])
    rows["fields"] = 2
    rows["id_bytes"] = 4
    rows["id"] = np.arange(first, first + count)
    rows["vector_bytes"] = 4 + 4 * dimensions
    rows["dimensions"] = dimensions
    rows["values"] = block
    return rows.tobytes()
