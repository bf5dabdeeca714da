"""Prints the SQL of a life of a table: random_life.py SEED NUMBER.

Consecutive numbers go through the benchmark's kinds of life. The seed draws
all else. The first line says what was drawn, and "-- ask" follows each step.
"""
import sys

import numpy as np

from oodbench.contenders import OPERATORS
from oodbench.generate import CrossModal
from oodbench.lives import LIVES, Write

QUERIES = 200
SAMPLE = 1500


def albums(model, count, rng):
    """Runs of rows that are alike, as the frames of one video are."""
    sizes = rng.multinomial(count, rng.dirichlet(np.full(count // 150, 4)))
    subjects = next(model.images(len(sizes), 1))
    for stream, (subject, size) in enumerate(zip(subjects, sizes), 10):
        props = next(model.images(8, stream))
        rows = subject + rng.standard_normal((size, 8)) @ (props - props.mean(axis=0)) / 3
        rows += rng.standard_normal(rows.shape) * 0.1 / len(subject)**0.5
        yield rows / np.linalg.norm(rows, axis=1, keepdims=True)


def print_rows(table, vectors):
    print(f"DROP TABLE IF EXISTS {table};",
          f"CREATE TABLE {table} (id int PRIMARY KEY, embedding vector({vectors.shape[1]}));",
          f"COPY {table} FROM STDIN;")
    for number, row in enumerate(vectors.astype(float).round(5).tolist()):
        print(number, row, sep="\t")
    print("\\.")


def main(seed, number):
    rng = np.random.default_rng([seed, number])
    kind = list(LIVES)[number % len(LIVES)]
    # Taking turns, any six lives in a row have each metric with and without a sample.
    turn = np.random.default_rng(seed).permutation(6)[number % 6]
    metric, sampled = list(OPERATORS)[turn % 3], turn < 3
    dimensions, count = rng.integers(64, 161), rng.integers(2400, 3200)

    model = CrossModal(dimensions, rng.integers(2**31))
    rows = np.vstack(list(albums(model, count, rng)))
    if metric != "l2":
        rows *= rng.uniform(0.9, 1.1, (count, 1))  # or the metrics would all agree
    life = LIVES[kind](rows.astype(np.float32), next(model.texts(QUERIES, 2)), rng)

    print(f"-- {OPERATORS[metric]} {kind}, {count} rows of {dimensions} dimensions,",
          "a sample" if sampled else "no sample")
    print_rows("queries", life.queries)
    print_rows("sample", next(model.texts(SAMPLE, 3)))
    print_rows("t", life.start)
    print(f"CREATE INDEX ix ON t USING ooddiskann (embedding vector_{metric}_ops)",
          "WITH (query_sample = sample);" if sampled else ";", "ANALYZE t;")
    for step in life.steps:
        if isinstance(step, Write):
            print_rows("arriving", step.vectors)
        print(*step.statements("t"), "-- ask", sep=";\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
