"""Lives of a table that is searched all along, by traffic that changes too."""
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from . import lives
from .formats import Matrix
from .lives import Delete, Step, Vacuum, Write

_REWORDING = 0.3
_LAUNCH_SUBJECTS = 50
_FAR = 10_000

Traffic = Callable[[int], Matrix]


@dataclass(frozen=True)
class Reindex:
    def statements(self, table: str) -> list[str]:
        return [f"REINDEX TABLE {table}"]


@dataclass(frozen=True)
class Restart:
    """Of the server, which takes all that was in shared memory."""


@dataclass(frozen=True)
class Scene:
    """After its steps, `traffic` gives any number of queries, each time new ones."""

    name: str
    traffic: Traffic
    steps: list[Step | Reindex | Restart] = field(default_factory=list)


@dataclass(frozen=True)
class SearchedLife:
    start: Matrix
    scenes: list[Scene]


def rewordings(subjects: Matrix, pool: Matrix, rng: np.random.Generator) -> Traffic:
    """A set has too few queries for a life, so each is moved by the difference of two others."""
    def draw(count: int) -> Matrix:
        chosen, towards, away = (source[rng.integers(len(source), size=count)]
                                 for source in (subjects, pool, pool))
        moved = chosen + np.float32(_REWORDING) * (towards - away)
        lengths = np.linalg.norm(chosen, axis=1) / np.linalg.norm(moved, axis=1)
        return np.asarray(moved * lengths[:, None], np.float32)
    return draw


def captions(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> SearchedLife:
    """A narrow launch, then all subjects; then a few rows of the queries' own kind come."""
    broad, built = rewordings(queries, queries, rng), len(rows) * 49 // 50
    return SearchedLife(rows[:built], [
        Scene("launch", rewordings(queries[:_LAUNCH_SUBJECTS], queries, rng)),
        Scene("all subjects", broad),
        Scene("5 captions", broad, [Write(built, np.vstack([broad(5), rows[built:]]))]),
        Scene("25 more", broad, [Write(len(rows) + 5, broad(25))]),
        Scene("REINDEX", broad, [Reindex()]),
        Scene("restart, REINDEX", broad, [Restart(), Reindex()])])


def odd_rows(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> SearchedLife:
    """Zeros and longer vectors come, and then a group far from the centre, with its queries."""
    usual, built = rewordings(queries, queries, rng), len(rows) * 19 // 20
    offset = np.zeros(rows.shape[1], np.float32)
    offset[0] = _FAR * rows.std()

    def far(count: int) -> Matrix:
        return np.asarray(usual(count) + offset)

    return SearchedLife(rows[:built], [
        Scene("start", usual),
        Scene("zeros", usual, [Write(built, np.zeros_like(rows[:5]))]),
        Scene("longer rows", usual, [Write(built + 5, 1.6 * rows[rng.choice(built, 30)])]),
        Scene("far group", far, [Write(built + 35, rows[built:] + offset)]),
        Scene("REINDEX", far, [Reindex()])])


def shifts(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> SearchedLife:
    """The set's queries by day, and others like its rows by night. No row changes."""
    others = rows[rng.choice(len(rows), len(queries))]
    day, night = rewordings(queries, queries, rng), rewordings(others, others, rng)
    return SearchedLife(rows, [Scene("day", day), Scene("night", night)] * 2
                        + [Scene("restart", day, [Restart()])])


def growth(rows: Matrix, queries: Matrix, rng: np.random.Generator) -> SearchedLife:
    """It is indexed empty and grows by topics, loses its best rows, and gets another model's."""
    usual, model = rewordings(queries, queries, rng), lives.other_model(rows, rng)
    rows, half = lives.by_cluster(rows, rng), len(rows) // 2
    return SearchedLife(rows[:0], [
        Scene("first topics", usual, [Write(0, rows[:half])]),
        Scene("other topics", usual, [Write(half, rows[half:])]),
        Scene("deletes", usual, [Delete(lives.nearest_quarter(rows, queries)), Vacuum()]),
        Scene("new model", rewordings(queries @ model, queries @ model, rng),
              [Write(len(rows), rows[::6] @ model)])])


# Each takes float32 rows and queries.
SEARCHED_LIVES: dict[str, Callable[[Matrix, Matrix, np.random.Generator], SearchedLife]] = {
    life.__name__.replace("_", "-"): life for life in (captions, odd_rows, shifts, growth)}
