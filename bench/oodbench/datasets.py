"""Turns what the user names into checked rows, queries and exact answers."""
import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import exact, formats, generate
from .errors import BenchError
from .formats import Matrix
from .lift import lift
from .progress import say

K = 10
FASHION_MNIST = Path("/usr/share/datasets/fashion-mnist")
_HDF5_METRICS = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine",
                 "dot": "ip", "ip": "ip"}


@dataclass(frozen=True)
class Request:
    """What the command line says about the data; None leaves it open."""

    data: str
    metric: str | None = None
    rows: int | None = None
    sample_rows: int | None = None
    query_rows: int = 1000
    dimensions: int = 768
    lift: int | None = None
    seed: int = 1
    queries: Path | None = None
    truth: Path | None = None
    sample: Path | None = None


@dataclass(frozen=True)
class Queries:
    """Query vectors, and the row numbers of each one's K nearest."""

    vectors: Matrix
    truth: Matrix


@dataclass(frozen=True)
class Dataset:
    """The keys of `queries` are "ood", "id" or "test", the main kind first.

    `documents` has the number of each row's document, if the set knows them.
    """

    name: str
    metric: str
    base: Matrix
    sample: Matrix | None
    queries: dict[str, Queries]
    documents: Matrix | None = None

    def fingerprint(self) -> str:
        """Tells sets apart by shape, metric and rows from all through them."""
        digest = hashlib.sha256(self.metric.encode())
        for matrix in (self.base, self.sample,
                       *(kind.vectors for kind in self.queries.values())):
            if matrix is not None:
                digest.update(repr(matrix.shape).encode())
                digest.update(matrix[::1 + len(matrix) // 1000].tobytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class _Part:
    origin: str
    matrix: Matrix


@dataclass
class _Source:
    """A set as found, where `metric` is the one its truth was made with."""

    name: str
    metric: str
    base: _Part
    sample: _Part | None
    queries: dict[str, tuple[_Part, _Part | None]]
    documents: _Part | None = None


def open_dataset(request: Request, scratch: Path) -> Dataset:
    """Opens the set; generated vectors are written under `scratch`."""
    source = _find(request, scratch)
    metric = request.metric or source.metric
    if request.sample:
        source.sample = _read(request.sample)
    available = len(source.base.matrix)
    rows = request.rows or available
    if not K <= rows <= available:
        raise BenchError(f"{source.base.origin}: has {available} rows, and "
                         f"{rows} are wanted; use at least {K}, and no more "
                         "than there are")
    if request.lift:
        source = _lifted(source, rows, request.lift, request.seed)
    base = source.base.matrix[:rows]
    _check_finite(source.base.origin, base)
    sample = None
    wanted = _sample_rows(request, rows)
    if source.sample and wanted:
        sample = _vectors(source.sample, source.base, wanted)
    queries = {}
    for kind, (part, given) in source.queries.items():
        vectors = _vectors(part, source.base, request.query_rows)
        if given and rows == available and metric == source.metric:
            truth = _truth(given, part, base, metric)[:len(vectors)]
        else:
            say(f"computing exact answers for the {kind} queries")
            truth = exact.nearest(base, vectors, K, metric)
        queries[kind] = Queries(vectors, truth)
    documents = _documents(source.documents, available)[:rows] if source.documents else None
    return Dataset(source.name, metric, base, sample, queries, documents)


def _documents(part: _Part, rows: int) -> Matrix:
    if part.matrix.shape != (rows, 1) or part.matrix.dtype.kind == "f":
        raise BenchError(f"{part.origin}: has {part.matrix.shape[0]} rows of "
                         f"{part.matrix.shape[1]} {part.matrix.dtype} values; give one "
                         f"integer for each of the {rows} rows, or remove the file")
    return part.matrix[:, 0]


def _lifted(source: _Source, rows: int, dimensions: int, seed: int) -> _Source:
    """Takes evenly spaced rows, since neighbouring ones may be alike."""
    def wide(part: _Part) -> _Part:
        vectors = _vectors(part, source.base, len(part.matrix))
        return _Part(part.origin, lift(vectors, dimensions, seed))

    spaced = np.linspace(0, len(source.base.matrix) - 1, rows).astype(int)
    return _Source(f"{source.name}-{dimensions}", source.metric,
                   wide(_Part(source.base.origin, source.base.matrix[spaced])),
                   wide(source.sample) if source.sample else None,
                   {kind: (wide(part), None) for kind, (part, _) in source.queries.items()})


def _sample_rows(request: Request, rows: int) -> int:
    if request.sample_rows is None:
        return max(2500, rows // 100)
    return request.sample_rows


def _read(path: Path) -> _Part:
    return _Part(str(path), formats.read_matrix(path))


def _find(request: Request, scratch: Path) -> _Source:
    path = Path(request.data)
    if path.suffix in formats.SUFFIXES and not path.is_dir():
        if not request.queries:
            raise BenchError(f"{path}: holds only the rows; name a file of "
                             "queries with --queries")
        truth = _read(request.truth) if request.truth else None
        return _Source(path.stem, request.metric or "l2", _read(path), None,
                       {"test": (_read(request.queries), truth)})
    if request.queries or request.truth:
        raise BenchError(f"{path}: brings its own queries; --queries and "
                         "--truth go with a single file of rows")
    if request.data == "generated":
        return _generated(request, scratch)
    if path.is_dir():
        return _folder(path, path.resolve().name)
    if request.data == "fashion-mnist":
        return _fashion_mnist()
    if path.suffix in (".hdf5", ".h5"):
        return _hdf5(path)
    raise BenchError(
        f"{path}: no such data set; give 'generated', 'fashion-mnist', a "
        "folder in the icons layout, or a file ending in .hdf5, "
        + ", ".join(formats.SUFFIXES))


def _generated(request: Request, scratch: Path) -> _Source:
    rows = request.rows or 50_000
    sample_rows = max(1, _sample_rows(request, rows))
    name = f"generated-{request.dimensions}"
    folder = scratch / f"{name}-{rows}-{sample_rows}-{request.seed}"
    if not (folder / "base.fbin").exists():
        say(f"generating {rows:,} vectors of {request.dimensions} dimensions")
        generate.write_folder(folder, rows, sample_rows, request.dimensions,
                              request.seed)
    return _folder(folder, name)


def _folder(folder: Path, name: str) -> _Source:
    def member(stem: str) -> _Part | None:
        paths = [path for suffix in formats.SUFFIXES
                 if (path := folder / (stem + suffix)).exists()]
        if len(paths) > 1:
            raise BenchError(f"{folder}: has both {paths[0].name} and "
                             f"{paths[1].name}; keep one")
        return _read(paths[0]) if paths else None

    base = member("base")
    queries = {kind: (part, member(f"truth-{kind}")) for kind in ("ood", "id")
               if (part := member(f"queries-{kind}"))}
    if not base or not queries:
        raise BenchError(
            f"{folder}: has no {'queries-ood' if base else 'base'} file; the "
            "icons layout needs base and queries-ood or queries-id, ending "
            "in one of " + ", ".join(formats.SUFFIXES))
    return _Source(name, "l2", base, member("sample"), queries, member("video"))


def _fashion_mnist() -> _Source:
    base, queries = (
        _Part(str(path), formats.read_idx_images(path))
        for path in (FASHION_MNIST / "train-images-idx3-ubyte.gz",
                     FASHION_MNIST / "t10k-images-idx3-ubyte.gz"))
    return _Source("fashion-mnist", "l2", base, None,
                   {"test": (queries, None)})


def _hdf5(path: Path) -> _Source:
    matrices, distance = formats.read_hdf5(path)
    if distance not in _HDF5_METRICS:
        raise BenchError(f"{path}: its distance is {distance!r}; use a set "
                         "with one of " + ", ".join(_HDF5_METRICS))
    parts = {name: _Part(f"{path}:{name}", matrix)
             for name, matrix in matrices.items()}
    return _Source(path.stem, _HDF5_METRICS[distance], parts["train"],
                   parts.get("learn"),
                   {"test": (parts["test"], parts.get("neighbors"))})


def _vectors(part: _Part, base: _Part, rows: int) -> Matrix:
    if part.matrix.shape[1] != base.matrix.shape[1]:
        raise BenchError(
            f"{part.origin}: has {part.matrix.shape[1]} dimensions, but "
            f"{base.origin} has {base.matrix.shape[1]}; use files of one set")
    _check_finite(part.origin, part.matrix[:rows])
    return part.matrix[:rows]


def _check_finite(origin: str, matrix: Matrix) -> None:
    for first, block in formats.blocks(matrix):
        bad = np.flatnonzero(~np.isfinite(block).all(axis=1))
        if bad.size:
            raise BenchError(f"{origin}: row {first + bad[0]} holds NaN or "
                             "infinity, which pgvector refuses; remove it")


def _truth(given: _Part, queries: _Part, base: Matrix, metric: str) -> Matrix:
    """Returns the first K columns, once they are seen to fit these rows."""
    remedy = "give this set's own answers, or none to have them computed"
    shape = given.matrix.shape
    if (given.matrix.dtype.kind == "f" or shape[0] != len(queries.matrix)
            or shape[1] < K):
        raise BenchError(
            f"{given.origin}: has {shape[0]} rows of {shape[1]} "
            f"{given.matrix.dtype} values, but {queries.origin} needs "
            f"{len(queries.matrix)} rows of at least {K} integers; {remedy}")
    truth = np.array(given.matrix[:, :K])
    if truth.min() < 0 or truth.max() >= len(base):
        raise BenchError(f"{given.origin}: names rows {truth.min()} to "
                         f"{truth.max()} of {len(base)}; {remedy}")
    spot = queries.matrix[:20]
    agreement = exact.recall(truth[:len(spot)],
                             exact.nearest(base, spot, K, metric))
    if agreement < 0.9:  # not 1, since ties may fall either way
        raise BenchError(
            f"{given.origin}: only {agreement:.0%} of its first answers are "
            f"the nearest by {metric}; check --metric, or {remedy}")
    return truth
