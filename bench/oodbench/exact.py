"""Exact nearest neighbours, and recall against them."""
from collections.abc import Iterable

import numpy as np

from .formats import Matrix, blocks

METRICS = ("l2", "ip", "cosine")


def nearest(base: Matrix, queries: Matrix, k: int, metric: str) -> Matrix:
    """Returns each query's k nearest row numbers, nearest first."""
    queries = np.asarray(queries, np.float32)
    centre = queries.mean(axis=0)
    best: Matrix = np.empty((len(queries), 0), np.float32)
    best_rows: Matrix = np.empty((len(queries), 0), np.int64)
    for first, block in blocks(base):
        if metric == "l2":
            # Centring keeps a common offset from costing precision.
            block = block - centre
            score = (block**2).sum(axis=1) / 2 - (queries - centre) @ block.T
        elif metric == "cosine":
            with np.errstate(invalid="ignore"):  # a zero row sorts last
                block = block / np.linalg.norm(block, axis=1, keepdims=True)
            score = -queries @ block.T
        else:
            score = -queries @ block.T
        top = np.argpartition(score, min(k, len(block)) - 1, axis=1)[:, :k]
        best = np.hstack([best, np.take_along_axis(score, top, 1)])
        best_rows = np.hstack([best_rows, top + first])
        order = np.argsort(best, axis=1, kind="stable")[:, :k]
        best = np.take_along_axis(best, order, 1)
        best_rows = np.take_along_axis(best_rows, order, 1)
    return best_rows


def recall(answers: Iterable[Iterable[int]], truth: Matrix) -> float:
    """Returns the share of the true rows that the answers hold."""
    hits = sum(len(set(answer) & set(rows))
               for answer, rows in zip(answers, truth, strict=True))
    return hits / truth.size


def recall_with_ties(answers: Iterable[list[int]], base: Matrix, queries: Matrix, k: int,
                     metric: str) -> float:
    """Like recall(), for rows that repeat: any as near as the k-th nearest counts."""
    base, queries = np.asarray(base, np.float64), np.asarray(queries, np.float64)
    distances: Matrix = -queries @ base.T
    if metric == "l2":
        distances = distances + (base**2).sum(axis=1) / 2
    elif metric == "cosine":
        norms = np.linalg.norm(base, axis=1)
        distances = np.divide(distances, norms, np.full_like(distances, np.inf), where=norms > 0)
    k = min(k, len(base))
    limits = np.partition(distances, k - 1, axis=1)[:, k - 1]
    limits += 1e-12 * abs(limits)  # a matrix product may round equal rows differently
    hits = sum(int((row[list(set(answer))] <= limit).sum())
               for answer, row, limit in zip(answers, distances, limits, strict=True))
    return hits / (k * len(queries))
