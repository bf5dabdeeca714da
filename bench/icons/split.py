"""Shuffles train.py's embeddings in WORK into a set in the icons layout."""
import argparse
import sys
from pathlib import Path

import numpy as np

from oodbench.exact import nearest
from oodbench.formats import read_matrix, write_bin

ANSWERS = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("output", type=Path, metavar="OUTPUT")
    parser.add_argument("--rows", type=int, default=250_000)
    parser.add_argument("--sample", type=int, default=25_000)
    parser.add_argument("--queries", type=int, default=1000)
    arguments = parser.parse_args()
    rows, sample, queries = arguments.rows, arguments.sample, arguments.queries

    # Rounded first, so that the answers are exact for the values in the files.
    rng = np.random.default_rng(1)
    images, texts = (rng.permutation(read_matrix(arguments.work / name).astype(np.float16))
                     for name in ("images.npy", "texts.npy"))
    if len(images) < rows + queries or len(texts) < sample + queries:
        sys.exit(f"{arguments.work}: has {len(images)} images and {len(texts)} texts, but "
                 f"{rows + queries} and {sample + queries} are needed; lower --rows or --sample")

    output = arguments.output
    output.mkdir(parents=True, exist_ok=True)
    write_bin(output / "base.f16bin", [images[:rows]])
    write_bin(output / "sample.f16bin", [texts[:sample]])
    for kind, rest in ("ood", texts[sample:]), ("id", images[rows:]):
        write_bin(output / f"queries-{kind}.f16bin", [rest[:queries]])
        write_bin(output / f"truth-{kind}.ibin",
                  [nearest(images[:rows], rest[:queries], ANSWERS, "l2")])


if __name__ == "__main__":
    main()
