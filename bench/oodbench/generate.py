"""Seeded vectors that behave like a two-tower (CLIP) model's embeddings.

Both modalities describe the same concepts, which are clusters of uneven
size, and have unit length. Each has a mean of its own (the modality gap) and
a decaying spectrum of its own: much of an image's variance is appearance that
no caption mentions, and captions stress directions in which images vary
little. A caption's nearest images are therefore far from it and from each
other, which is what makes such queries hard for a graph.
"""
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .formats import Matrix, write_bin

QUERIES = 1000
_CONCEPTS = 1000
_BLOCK = 8192
_IMAGE_DECAY = 0.8    # the i-th standard deviation falls as i ** -decay
_TEXT_DECAY = 0.6
_HEAD = 8             # leading directions of about equal variance
_IMAGE_SPREAD = 0.9   # within a concept, relative to between concepts
_TEXT_SPREAD = 1.5
_RANK_SHUFFLE = 1.5   # how far the modalities disagree on what matters
_MEAN_LENGTH = 1.0    # of each modality's mean, relative to its variation
_MEAN_COSINE = 0.3


def _unit(vectors: Matrix) -> Matrix:
    return np.asarray(
        vectors / np.linalg.norm(vectors, axis=-1, keepdims=True), np.float32)


class CrossModal:
    """One model. Its streams are independent, and stable under a prefix."""

    def __init__(self, dimensions: int, seed: int) -> None:
        rng = np.random.default_rng([seed, 0])
        self._seed = seed
        self._concepts = rng.standard_normal((_CONCEPTS, dimensions),
                                             np.float32)
        popularity = 1 / np.sqrt(np.arange(_CONCEPTS) + 10)
        self._popularity = popularity / popularity.sum()
        self._rotation = np.linalg.qr(rng.standard_normal(
            (dimensions, dimensions)))[0].astype(np.float32)

        rank = np.arange(dimensions) + _HEAD
        text_order = np.argsort(
            np.log(rank) + _RANK_SHUFFLE * rng.standard_normal(dimensions))
        self._image_scale = _unit(rank ** -_IMAGE_DECAY)
        self._text_scale = _unit(rank[text_order.argsort()] ** -_TEXT_DECAY)
        image_mean, other = _unit(rng.standard_normal((2, dimensions)))
        self._image_mean = _MEAN_LENGTH * image_mean
        self._text_mean = _MEAN_LENGTH * _unit(
            _MEAN_COSINE * image_mean + (1 - _MEAN_COSINE**2)**0.5 * other)

    def images(self, rows: int, stream: int) -> Iterator[Matrix]:
        return self._draw(rows, stream, self._image_mean, self._image_scale,
                          _IMAGE_SPREAD)

    def texts(self, rows: int, stream: int) -> Iterator[Matrix]:
        return self._draw(rows, stream, self._text_mean, self._text_scale,
                          _TEXT_SPREAD)

    def _draw(self, rows: int, stream: int, mean: Matrix, scale: Matrix,
              spread: float) -> Iterator[Matrix]:
        choices = np.random.default_rng([self._seed, stream, 1])
        noise = np.random.default_rng([self._seed, stream, 2])
        for first in range(0, rows, _BLOCK):
            count = min(_BLOCK, rows - first)
            latent = self._concepts[
                choices.choice(_CONCEPTS, count, p=self._popularity)]
            latent += spread * noise.standard_normal(latent.shape, np.float32)
            latent *= scale / (1 + spread**2)**0.5
            yield _unit(latent + mean) @ self._rotation


def write_folder(folder: Path, rows: int, sample_rows: int, dimensions: int,
                 seed: int) -> None:
    """Writes a set in the icons layout. The base file appears last."""
    model = CrossModal(dimensions, seed)
    folder.mkdir(parents=True, exist_ok=True)
    write_bin(folder / "sample.fbin", model.texts(sample_rows, 1))
    write_bin(folder / "queries-ood.fbin", model.texts(QUERIES, 2))
    write_bin(folder / "queries-id.fbin", model.images(QUERIES, 3))
    write_bin(folder / "base.fbin", model.images(rows, 4))
