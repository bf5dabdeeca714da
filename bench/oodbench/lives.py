"""Lives of a table: orders in which a set's rows could arrive, change and go.

A life is about the table (id, embedding), where id is a row number. The drift
suite and the tests both play them.
"""
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from . import exact
from .formats import Matrix

_STEPS = 3
_CLUSTERS = 30
_KMEANS_ROUNDS = 10
_FAR = 10_000


@dataclass(frozen=True)
class Write:
    """Gives these vectors to the rows from `first` on, which may be new."""

    first: int
    vectors: Matrix

    def statements(self, table: str) -> list[str]:
        """They expect the vectors in the table "arriving", numbered from 0."""
        return [f"INSERT INTO {table} SELECT id + {self.first}, embedding FROM arriving "
                "ORDER BY id ON CONFLICT (id) DO UPDATE SET embedding = excluded.embedding",
                *Vacuum().statements(table)]


@dataclass(frozen=True)
class Delete:
    """Leaves the rows dead in the index."""

    ids: Matrix

    def statements(self, table: str) -> list[str]:
        return [f"DELETE FROM {table} WHERE id = ANY (ARRAY{self.ids.tolist()})"]


@dataclass(frozen=True)
class Vacuum:
    """Does to the table what autovacuum would."""

    def statements(self, table: str) -> list[str]:
        # VACUUM may pass over the rows of a commit that is not flushed yet.
        return ["CHECKPOINT", f"VACUUM (ANALYZE, INDEX_CLEANUP ON) {table}"]


Step = Write | Delete | Vacuum


@dataclass(frozen=True)
class Life:
    """The table holds `start` when it is indexed. `queries` are asked after each step."""

    start: Matrix
    steps: list[Step]
    queries: Matrix

    def states(self) -> Iterator[dict[int, Matrix]]:
        """Yields the table's vectors by id, after each step."""
        rows = dict(enumerate(self.start))
        for step in self.steps:
            if isinstance(step, Write):
                rows |= enumerate(step.vectors, step.first)
            elif isinstance(step, Delete):
                for row in step.ids:
                    del rows[row]
            yield dict(rows)

    def changes(self) -> Iterator[int]:
        """Yields how many rows have been written or deleted, after each step."""
        return accumulate(len(step.vectors) if isinstance(step, Write) else
                          len(step.ids) if isinstance(step, Delete) else 0 for step in self.steps)


def _writes(rows: Matrix, first: int = 0) -> list[Step]:
    """Writes the rows from `first` on, in a few steps."""
    return [Write(int(part[0]), rows[part])
            for part in np.array_split(np.arange(first, len(rows)), _STEPS)]


def by_cluster(rows: Matrix, rng: np.random.Generator) -> Matrix:
    centres = rows[rng.choice(len(rows), min(_CLUSTERS, len(rows)), replace=False)]
    for _ in range(_KMEANS_ROUNDS):
        cluster = exact.nearest(centres, rows, 1, "l2")[:, 0]
        centres = np.array([rows[cluster == number].mean(axis=0) for number in np.unique(cluster)])
    return np.take(rows, np.argsort(cluster, kind="stable"), axis=0)


def other_model(rows: Matrix, rng: np.random.Generator) -> Matrix:
    """Returns a rotation: a model as good as the set's own, that agrees with it on nothing."""
    return np.asarray(np.linalg.qr(rng.standard_normal((rows.shape[1],) * 2))[0], np.float32)


def nearest_quarter(rows: Matrix, queries: Matrix) -> Matrix:
    """Returns the numbers of the rows nearest to the mean query."""
    mean = queries.mean(axis=0, keepdims=True)
    return np.asarray(exact.nearest(rows, mean, len(rows) // 4, "l2")[0])


def ordered(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """The table is indexed empty, and the rows arrive in the set's order."""
    return Life(rows[:0], _writes(rows), queries)


def clusters(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """Likewise, but one k-means cluster after another."""
    return ordered(by_cluster(rows, rng), queries, rng)


def new_topic(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """The last fifth of the rows come after the build, from clusters that it never saw."""
    rows, built = by_cluster(rows, rng), len(rows) * 4 // 5
    return Life(rows[:built], _writes(rows, built), queries)


def new_model(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """The last seventh of the rows, and the queries, come from another model."""
    model, built = other_model(rows, rng), len(rows) * 6 // 7
    return Life(rows[:built], _writes(rows @ model, built), queries @ model)


def re_embedding(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """Another model embeds each row again, in place."""
    model = other_model(rows, rng)
    return Life(rows, _writes(rows @ model), queries @ model)


def placeholders(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """All rows arrive as zeros, and get their vectors later."""
    return Life(rows[:0], [Write(0, np.zeros_like(rows)), *_writes(rows)], queries)


def zero_padding(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """The build sees a model of half the width, padded with zeros. Later rows use it all."""
    built = len(rows) * 2 // 3
    narrow = rows[:built] * np.float32(2**0.5)  # to keep their length
    narrow[:, (rows.shape[1] + 1) // 2:] = 0
    return Life(narrow, _writes(rows, built), queries)


def far_first(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """The table is indexed empty, and its first row lies far from all the others."""
    first = _FAR * rows.std() * rng.standard_normal((1, rows.shape[1]), np.float32)
    return ordered(np.vstack([first, rows[1:]]), queries, rng)


def deleted_region(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> Life:
    """The quarter of the rows nearest to the mean query go, and then come back."""
    region = nearest_quarter(rows, queries)
    return Life(rows, [Delete(region), Vacuum(), Write(len(rows), rows[np.sort(region)])], queries)


# Each takes float32 rows and queries.
LIVES: dict[str, Callable[[Matrix, Matrix, np.random.Generator], Life]] = {
    life.__name__.replace("_", "-"): life
    for life in (ordered, clusters, new_topic, new_model, re_embedding, placeholders, zero_padding,
                 far_first, deleted_region)}
