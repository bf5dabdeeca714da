"""Reads and writes the field's matrix files, mapping rather than copying."""
import gzip
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import BenchError

Matrix = NDArray[Any]

BIN_TYPES = {".fbin": "<f4", ".f16bin": "<f2", ".u8bin": "u1",
             ".i8bin": "i1", ".ibin": "<i4"}
SUFFIXES = (*BIN_TYPES, ".npy")
_BIN_HEADER = struct.Struct("<II")
_IDX_HEADER = struct.Struct(">IIII")
_IDX_IMAGES = 0x803


def read_matrix(path: Path) -> Matrix:
    """Returns the file's rows; the suffix names the format."""
    if path.suffix not in SUFFIXES:
        raise BenchError(f"{path}: unknown suffix {path.suffix!r}; name the "
                         f"file after its format: {', '.join(SUFFIXES)}")
    if not path.is_file():
        raise BenchError(f"{path}: no such file; check the path")
    matrix = _read_npy(path) if path.suffix == ".npy" else _read_bin(path)
    return _checked(matrix, str(path))


def _read_bin(path: Path) -> Matrix:
    size = path.stat().st_size
    if size < _BIN_HEADER.size:
        raise BenchError(f"{path}: {size} bytes is less than the 8-byte "
                         "header; fetch the file again")
    with path.open("rb") as file:
        rows, columns = _BIN_HEADER.unpack(file.read(_BIN_HEADER.size))
    dtype = np.dtype(BIN_TYPES[path.suffix])
    payload = rows * columns * dtype.itemsize
    found = size - _BIN_HEADER.size
    # big-ann-benchmarks appends the distances to a ground-truth file.
    has_distances = path.suffix == ".ibin" and found == 2 * payload
    if found != payload and not has_distances:
        raise BenchError(
            f"{path}: the header promises {rows} rows of {columns} "
            f"{dtype.name} values ({payload} bytes), but {found} bytes "
            "follow it; fetch a truncated file again, correct the header of "
            "one that was cut on purpose, or give it the suffix of its type")
    if payload == 0:
        return np.empty((rows, columns), dtype)
    return np.memmap(path, dtype, "r", _BIN_HEADER.size, (rows, columns))


def _read_npy(path: Path) -> Matrix:
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except (ValueError, EOFError) as error:
        raise BenchError(
            f"{path}: its {path.stat().st_size} bytes are not a whole NumPy "
            f"array ({error}); write it again with numpy.save") from error


def _checked(matrix: Matrix, name: str) -> Matrix:
    if matrix.ndim != 2 or matrix.size == 0 or matrix.dtype.kind not in "fiu":
        raise BenchError(f"{name}: holds {matrix.dtype} values of shape "
                         f"{matrix.shape}; give numbers, one row a vector")
    return matrix


def read_hdf5(path: Path) -> tuple[dict[str, Matrix], str]:
    """Returns an ann-benchmarks file's matrices and its name for the metric.

    "train" and "test" are always there; "neighbors" and "learn" (a sample of
    queries) may be.
    """
    import h5py  # type: ignore  # slow to load, and has no stubs

    try:
        with h5py.File(path, "r") as file:
            if "train" not in file or "test" not in file:
                raise BenchError(
                    f"{path}: holds {sorted(file)}; give an ann-benchmarks "
                    "file, which has 'train' and 'test'")
            matrices = {
                name: _checked(np.asarray(file[name]), f"{path}:{name}")
                for name in ("train", "test", "neighbors", "learn")
                if name in file}
            distance = file.attrs.get("distance", "euclidean")
    except OSError as error:
        raise BenchError(f"{path}: not a whole HDF5 file ({error}); check "
                         "the path, or fetch it again") from error
    if isinstance(distance, bytes):
        distance = distance.decode()
    return matrices, str(distance)


def read_idx_images(path: Path) -> Matrix:
    """Returns the images of a gzipped MNIST file, one flattened image a row."""
    remedy = "install Debian's dataset-fashion-mnist"
    try:
        data = gzip.decompress(path.read_bytes())
        magic, rows, height, width = _IDX_HEADER.unpack_from(data)
    except (OSError, EOFError, zlib.error, struct.error) as error:
        raise BenchError(f"{path}: {error}; {remedy}") from error
    pixels = np.frombuffer(data, np.uint8, offset=_IDX_HEADER.size)
    if magic != _IDX_IMAGES or pixels.size != rows * height * width:
        raise BenchError(f"{path}: magic {magic:#x} and {pixels.size} pixels "
                         f"do not make {rows} images; {remedy} again")
    return pixels.reshape(rows, height * width)


def write_bin(path: Path, pieces: Iterable[Matrix]) -> None:
    """Streams rows to a big-ann-benchmarks file, which appears when whole."""
    partial = path.with_suffix(".partial")
    rows = columns = 0
    with partial.open("wb") as file:
        file.seek(_BIN_HEADER.size)
        for piece in pieces:
            file.write(piece.astype(BIN_TYPES[path.suffix]).tobytes())
            rows, columns = rows + len(piece), piece.shape[1]
        file.seek(0)
        file.write(_BIN_HEADER.pack(rows, columns))
    partial.replace(path)


def blocks(matrix: Matrix, rows: int = 8192) -> Iterator[tuple[int, Matrix]]:
    """Yields (first row, float32 rows), so a large file is never all read."""
    for first in range(0, len(matrix), rows):
        yield first, np.asarray(matrix[first:first + rows], np.float32)
