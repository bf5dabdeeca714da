"""Finds vectors in files: find_vectors.py CENTRE FILE..., with a vector on each line of input.

For each vector it prints a line of the files that hold it. A copy may be scaled, may have CENTRE
subtracted, and may be rounded to any of TYPES, as an index does to what it stores.
"""
import json
import sys
from pathlib import Path

import numpy as np

TYPES = ("f4", "f2", "i2", "i1")
LEAST_CORRELATION = 0.995
COMPARISONS = 16


def readings(data):
    """The bytes as numbers of each type, at each alignment."""
    for kind in map(np.dtype, TYPES):
        for start in range(kind.itemsize):
            numbers = np.frombuffer(data, kind, (len(data) - start) // kind.itemsize, start)
            yield numbers.astype(np.float32 if kind.kind == "f" else kind)


def holds(numbers, vector, centre):
    # Most places are ruled out by pairs of elements whose order no centre can change.
    dims, centred = len(vector), vector - centre
    gaps = np.minimum(vector[:, None] - vector, centred[:, None] - centred)
    pairs = []
    for _ in range(min(COMPARISONS, dims // 3)):
        high, low = np.unravel_index(gaps.argmax(), gaps.shape)
        pairs.append((high, low))
        gaps[[high, low]] = gaps[:, [high, low]] = -np.inf
    count = max(len(numbers) - dims + 1, 0)
    fits = np.ones(count, bool)
    for high, low in pairs:
        fits &= numbers[high:high + count] > numbers[low:low + count]

    windows = numbers[np.flatnonzero(fits)[:, None] + np.arange(dims)].astype(float)
    axis = centre / np.linalg.norm(centre)
    windows -= np.outer(windows @ axis, axis)
    wanted = vector - vector @ axis * axis
    lengths = np.linalg.norm(windows, axis=1) * np.linalg.norm(wanted)
    return np.any(windows @ wanted > LEAST_CORRELATION * lengths)


def main(centre, *paths):
    centre = np.array(json.loads(centre))
    vectors = [np.array(json.loads(line)) for line in sys.stdin]
    found = [[] for _ in vectors]
    for path in paths:
        ways = list(readings(Path(path).read_bytes().ljust(8, b"\0")))
        for vector, files in zip(vectors, found):
            if any(holds(numbers, vector, centre) for numbers in ways):
                files.append(path)
    for files in found:
        print(*files)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main(*sys.argv[1:])
