"""A table with columns to filter by, and the filtered queries that are timed on it."""
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import exact
from .formats import Matrix
from .progress import say
from .workbench import Workbench

DRAWS = 10_000
CLUSTERS = 1000
BATCHES = 300
PARTITIONS = 4
ROLE = "tenant"
TABLES = "filtered, parted, owners, kept, batches, side"

# The most that a case may take, in unfiltered searches.
FEW, ANY_SHARE, ONE_TO_ONE, JOINED = 3, 8, 15, 20

_SCHEMA = f"""
CREATE TABLE filtered AS
    SELECT id, draw, draw / 100 AS owner, cluster, batch,
        ARRAY[draw / 100, 100 + draw / 1000] AS tags,
        jsonb_build_object('owner', draw / 100, 'team', draw / 1000) AS meta, embedding
    FROM items JOIN labels USING (id) ORDER BY id;
CREATE TABLE parted (LIKE filtered) PARTITION BY HASH (id);
CREATE TABLE owners AS SELECT owner, owner AS seat FROM generate_series(0, 99) owner;
CREATE TABLE kept (query int, cluster int, PRIMARY KEY (query, cluster));
CREATE TABLE batches AS SELECT batch, batch % 100 AS crew FROM generate_series(0, {BATCHES}) batch;
CREATE TABLE side AS SELECT id, draw AS side_draw FROM labels ORDER BY id;
ALTER TABLE filtered ADD PRIMARY KEY (id);
ALTER TABLE side ADD PRIMARY KEY (id);
CREATE INDEX ON side (side_draw);
ALTER TABLE owners ADD PRIMARY KEY (owner);
ALTER TABLE batches ADD PRIMARY KEY (batch);
CREATE INDEX ON filtered (draw);
CREATE INDEX ON filtered (owner);
CREATE INDEX ON filtered (cluster);
CREATE INDEX ON filtered (batch);
CREATE INDEX ON filtered USING gin (tags);
CREATE INDEX ON filtered USING gin (meta jsonb_path_ops);
CREATE INDEX ON parted (draw);
CREATE ROLE {ROLE};
GRANT SELECT ON ALL TABLES IN SCHEMA public TO {ROLE};
ALTER TABLE filtered ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON filtered USING (batch IN (
    SELECT batch FROM batches WHERE crew < current_setting('bench.crews')::int));
"""


@dataclass(frozen=True)
class Labels:
    """Each row's random number, its k-means cluster, and its stretch of the table."""

    draw: Matrix
    cluster: Matrix
    batch: Matrix
    centres: Matrix


@dataclass(frozen=True)
class Case:
    """`source` follows FROM. `passing` is a mask of rows, or one for each query."""

    name: str
    source: str
    passing: Matrix
    bar: int | None
    lists: Matrix | None = None  # each query's $2, and its rows of `kept`
    crews: int | None = None  # run under the policy
    order: str = "{distance}"


def label_rows(base: Matrix) -> Labels:
    random = np.random.default_rng(0)
    sample = np.asarray(base[np.sort(random.choice(len(base), min(len(base), 20 * CLUSTERS),
                                                   replace=False))], np.float32)
    centres = sample[random.choice(len(sample), CLUSTERS)]
    for _ in range(4):
        nearest = _nearest_centre(sample, centres)
        sums = np.zeros_like(centres)
        np.add.at(sums, nearest, sample)
        counts = np.bincount(nearest, minlength=CLUSTERS)[:, None]
        centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres).astype(np.float32)
    return Labels(random.integers(DRAWS, size=len(base)), _nearest_centre(base, centres),
                  np.arange(len(base)) * BATCHES // len(base), centres)


def _nearest_centre(rows: Matrix, centres: Matrix) -> Matrix:
    halves = (centres**2).sum(axis=1) / 2
    return np.concatenate([(halves - rows[first:first + 8192].astype(np.float32) @ centres.T)
                           .argmin(axis=1) for first in range(0, len(rows), 8192)])


def drop_tables(bench: Workbench) -> None:
    with bench.server.connect() as connection:
        connection.execute(f"DROP TABLE IF EXISTS {TABLES} CASCADE")
        if connection.execute("SELECT FROM pg_roles WHERE rolname = %s", (ROLE,)).rowcount:
            connection.execute(f"DROP OWNED BY {ROLE}; DROP ROLE {ROLE}")


def make_tables(bench: Workbench, labels: Labels) -> None:
    """Makes `filtered` with all rows, and `parted` with every fifth."""
    say("making the filtered tables")
    drop_tables(bench)
    with bench.server.connect() as connection:
        connection.execute("CREATE TEMP TABLE labels (id int, draw int, cluster int, batch int)")
        with connection.cursor().copy("COPY labels FROM STDIN") as copy:
            for row in zip(range(len(labels.draw)), labels.draw.tolist(), labels.cluster.tolist(),
                           labels.batch.tolist()):
                copy.write_row(row)
        connection.execute(_SCHEMA)
        for number in range(PARTITIONS):
            connection.execute(f"CREATE TABLE parted_{number} PARTITION OF parted "
                               f"FOR VALUES WITH (MODULUS {PARTITIONS}, REMAINDER {number})")
        connection.execute("INSERT INTO parted SELECT * FROM filtered WHERE id % 5 = 0")
        connection.execute(f"VACUUM ANALYZE {TABLES}")
    for table in "filtered", "parted":
        bench.build(bench.ours(), table)


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _bar(share: float) -> int:
    return FEW if share <= 0.01 else ANY_SHARE


def table_cases(labels: Labels) -> Iterator[Case]:
    draw = labels.draw
    for below in 1, 10, 100, 300, 1000, 2000, 5000:
        yield Case(f"random range, {_percent(below / DRAWS)}", f"filtered WHERE draw < {below}",
                   draw < below, _bar(below / DRAWS))
    for name, condition, below in (
            ("equality", "owner = 0", 100), ("parameter", "owner = $1 - $1", 100),
            ("IN", "draw IN (0, 1, 2, 3, 4, 5, 6, 7, 8, 9)", 10),
            ("array", "tags @> '{0}'", 100), ("array", "tags @> '{100}'", 1000),
            ("jsonb", """meta @> '{"owner": 0}'""", 100),
            ("jsonb", """meta @> '{"team": 0}'""", 1000)):
        yield Case(f"{name}, {_percent(below / DRAWS)}", f"filtered WHERE {condition}",
                   draw < below, _bar(below / DRAWS))
    for batches in 3, 30, 150:
        yield Case(f"consecutive rows, {_percent(batches / BATCHES)}",
                   f"filtered WHERE batch < {batches}", labels.batch < batches,
                   _bar(batches / BATCHES))
    for name, order in ("tie-breaker", "{distance}, id"), ("similarity", "1 - ({distance}) DESC"):
        yield Case(name, "filtered", draw >= 0, FEW, order=order)
    for name, condition, passing in (
            ("no index, 10%", "draw + 0 < 1000", draw < 1000),
            ("no index, 1%", "draw + 0 < 100", draw < 100),
            ("nothing, no index", "draw + 0 < 0", draw < 0),
            ("nothing, expected 1%", "owner = -1 - $1", draw < 0),
            ("nothing, expected 25%", "draw < 5000 AND owner >= 50", draw < 0),
            ("nothing of an indexed 10%", "draw < 1000 AND id + 0 < 0", draw < 0),
            ("50%, expected 0.5%", "draw BETWEEN $1 - $1 AND $1 - $1 + 4999", draw < 5000)):
        yield Case(name, f"filtered WHERE {condition}", passing, None)


def partition_cases(labels: Labels) -> Iterator[Case]:
    """The first is the unfiltered search that the others are held against."""
    stored = np.arange(len(labels.draw)) % 5 == 0
    yield Case("partitions, unfiltered", "parted", stored, None)
    for below in 100, 1000, 5000:
        yield Case(f"partitions, {_percent(below / DRAWS)}", f"parted WHERE draw < {below}",
                   stored & (labels.draw < below), _bar(below / DRAWS))


def cluster_cases(labels: Labels, queries: Matrix, metric: str) -> Iterator[Case]:
    """Filters that keep the clusters nearest to each query, or the farthest."""
    ranked = exact.nearest(labels.centres, queries, CLUSTERS, metric)
    for side, order in ("near", ranked), ("far", ranked[:, ::-1]):
        for count in 1, 10, 100, 500:
            share, lists = count / CLUSTERS, order[:, :count]
            passing = np.array([np.isin(labels.cluster, kept) for kept in lists])
            yield Case(f"{side} clusters, {_percent(share)}", "filtered WHERE cluster = ANY ($2)",
                       passing, _bar(share), lists)
            if count == 1:
                yield Case(f"{side} clusters, 0.01%",
                           "filtered WHERE cluster = ANY ($2) AND id % 10 = 0",
                           passing & (np.arange(len(labels.draw)) % 10 == 0), FEW, lists)
            else:
                yield Case(f"join to {side} clusters, {_percent(share)}",
                           "filtered JOIN kept USING (cluster) WHERE query = $1",
                           passing, JOINED, lists)


def join_cases(labels: Labels) -> Iterator[Case]:
    for below in 100, 1000:
        yield Case(f"join to a side table, {_percent(below / DRAWS)}",
                   f"filtered JOIN side USING (id) WHERE side_draw < {below}",
                   labels.draw < below, ONE_TO_ONE)
    for count in 0, 1, 10, 50:
        share = _percent(count / 100)
        yield Case(f"join to owners, {share}",
                   f"filtered JOIN owners USING (owner) WHERE seat < {count}",
                   labels.draw // 100 < count, JOINED)
        yield Case(f"join to batches, {share}",
                   f"filtered JOIN batches USING (batch) WHERE crew < {count}",
                   labels.batch % 100 < count, JOINED)
        yield Case(f"policy, {share}", "filtered", labels.batch % 100 < count, JOINED, crews=count)
