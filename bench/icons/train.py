"""Trains two towers, for icons and for their names, with CLIP's loss.

Reads what render.js left in WORK, and adds images.npy and texts.npy: the
embedding of each distinct icon, and of each distinct set of words.
"""
import argparse
import importlib
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Imported by name, so that type checking gives one result with or without it.
torch: Any = importlib.import_module("torch")

DIMENSIONS = 200
PIXELS = 24 * 24
WORDS_A_NAME = 6
RAREST_WORD = 3
BATCH = 512
LOGIT_SCALE = 100  # where CLIP's own learned scale ends
STYLE_WORDS = frozenset(
    "outline outlined rounded round sharp fill filled bold light thin duotone twotone solid "
    "line linear regular broken baseline o alt remix".split())


def read_icons(work: Path) -> tuple[NDArray[np.uint8], list[str]]:
    """Returns the pixels and names, without blank or repeated pictures."""
    pixels = np.fromfile(work / "pixels.u8", np.uint8)
    names = (work / "names.txt").read_text().splitlines()
    if not names or pixels.size != len(names) * PIXELS:
        sys.exit(f"{work}: {pixels.size} pixels do not fit {len(names)} names; rerun render.js")
    _, distinct = np.unique(pixels.view(f"V{PIXELS}"), return_index=True)
    pixels = pixels.reshape(-1, PIXELS)
    kept = np.sort(distinct[pixels[distinct].any(axis=1)])
    return pixels[kept], [names[row] for row in kept]


def tokenize(names: list[str]) -> NDArray[np.int64]:
    """Returns each name's word numbers, padded with 0."""
    phrases = [[word for word in name.split("-") if word not in STYLE_WORDS and not word.isdigit()]
               for name in names]
    counts = Counter(word for phrase in phrases for word in phrase)
    common = (word for word, count in counts.items() if count >= RAREST_WORD)
    numbers = {word: number for number, word in enumerate(common, 1)}
    tokens = np.zeros((len(names), WORDS_A_NAME), np.int64)
    for row, phrase in zip(tokens, phrases):
        known = [numbers[word] for word in phrase if word in numbers][:WORDS_A_NAME]
        row[:len(known)] = known
    return tokens


class Towers:
    """Both give vectors of unit length."""

    def __init__(self, words: int) -> None:
        nn = torch.nn
        self._image = nn.Sequential(
            nn.Linear(PIXELS, 768), nn.LayerNorm(768), nn.GELU(),
            nn.Linear(768, 512), nn.LayerNorm(512), nn.GELU(), nn.Linear(512, DIMENSIONS))
        self._text = nn.Sequential(
            nn.EmbeddingBag(words + 1, 192, padding_idx=0),
            nn.Linear(192, 384), nn.GELU(), nn.Linear(384, DIMENSIONS))

    def images(self, pixels: NDArray[np.uint8]) -> Any:
        return torch.nn.functional.normalize(self._image(torch.from_numpy(pixels).float() / 255))

    def texts(self, tokens: NDArray[np.int64]) -> Any:
        return torch.nn.functional.normalize(self._text(torch.from_numpy(tokens)))

    def fit(self, pixels: NDArray[np.uint8], tokens: NDArray[np.int64], steps: int) -> None:
        rng = np.random.default_rng(0)
        optimizer = torch.optim.AdamW([*self._image.parameters(), *self._text.parameters()],
                                      weight_decay=0.05)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=steps,
                                                       pct_start=0.05)
        cross_entropy, pairs = torch.nn.functional.cross_entropy, torch.arange(BATCH)
        for step in range(steps):
            rows = rng.choice(len(pixels), BATCH)
            logits = LOGIT_SCALE * self.images(pixels[rows]) @ self.texts(tokens[rows]).T
            loss = (cross_entropy(logits, pairs) + cross_entropy(logits.T, pairs)) / 2
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            if step % 200 == 0 or step == steps - 1:
                print(f"step {step + 1}/{steps}: loss {loss.item():.3f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("--steps", type=int, default=4000)
    arguments = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)

    pixels, names = read_icons(arguments.work)
    tokens = tokenize(names)
    named = tokens[:, 0] > 0
    towers = Towers(int(tokens.max()))
    towers.fit(pixels[named], tokens[named], arguments.steps)
    with torch.no_grad():
        images = torch.cat([towers.images(pixels[first:first + 8192])
                            for first in range(0, len(pixels), 8192)])
        # The text tower ignores word order, so a reordered name is the same query.
        _, distinct = np.unique(np.sort(tokens[named]), axis=0, return_index=True)
        texts = towers.texts(tokens[named][distinct])
    np.save(arguments.work / "images.npy", images.numpy())
    np.save(arguments.work / "texts.npy", texts.numpy())
    print(f"embedded {len(images)} images and {len(texts)} texts")


if __name__ == "__main__":
    main()
