"""Each file format reads back, and a damaged file is refused by name."""
import gzip
import struct

import numpy as np
import pytest

from oodbench import formats
from oodbench.errors import BenchError

ROWS = np.arange(12).reshape(4, 3)


@pytest.mark.parametrize("suffix, code", [(".fbin", "f"), (".f16bin", "e"), (".u8bin", "B"),
                                          (".i8bin", "b"), (".ibin", "i")])
def test_bin_files_have_the_published_layout(tmp_path, suffix, code):
    path = tmp_path / f"rows{suffix}"
    formats.write_bin(path, [ROWS[:1], ROWS[1:]])
    assert path.read_bytes() == struct.pack(f"<II12{code}", 4, 3, *range(12))
    assert formats.read_matrix(path).tolist() == ROWS.tolist()


def test_truth_may_be_followed_by_distances(tmp_path):
    path = tmp_path / "truth.ibin"
    path.write_bytes(struct.pack("<II12i12f", 4, 3, *range(12), *[0.5] * 12))
    assert formats.read_matrix(path).tolist() == ROWS.tolist()


@pytest.mark.parametrize("content, message", [
    (b"", "0 bytes is less than"),
    (struct.pack("<II11f", 4, 3, *range(11)), r"4 rows of 3 float32 values \(48 bytes\), but 44"),
    (struct.pack("<II12d", 4, 3, *range(12)), "but 96 bytes"),
    (struct.pack("<II", 0, 3), r"shape \(0, 3\)"),
])
def test_damaged_bin(tmp_path, content, message):
    path = tmp_path / "rows.fbin"
    path.write_bytes(content)
    with pytest.raises(BenchError, match=f"rows.fbin: .*{message}"):
        formats.read_matrix(path)


@pytest.mark.parametrize("array", [ROWS.astype(">f8"), np.asfortranarray(ROWS)])
def test_npy(tmp_path, array):
    np.save(tmp_path / "rows.npy", array)
    assert formats.read_matrix(tmp_path / "rows.npy").tolist() == ROWS.tolist()


@pytest.mark.parametrize("kept", [0, 5, 100, -1])
def test_truncated_npy(tmp_path, kept):
    path = tmp_path / "rows.npy"
    np.save(path, ROWS)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(BenchError, match="rows.npy: .* not a whole NumPy array"):
        formats.read_matrix(path)


@pytest.mark.parametrize("array", [ROWS.ravel(), ROWS.astype(str)])
def test_npy_of_something_else(tmp_path, array):
    np.save(tmp_path / "rows.npy", array)
    with pytest.raises(BenchError, match="one row a vector"):
        formats.read_matrix(tmp_path / "rows.npy")


def test_hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "set.hdf5"
    with h5py.File(path, "w") as file:
        file["train"] = ROWS
    with pytest.raises(BenchError, match=r"set.hdf5: holds \['train'\]"):
        formats.read_hdf5(path)
    with h5py.File(path, "a") as file:
        file["test"] = ROWS[:2]
        file.attrs["distance"] = np.bytes_("angular")
    matrices, distance = formats.read_hdf5(path)
    assert (matrices["test"].tolist(), distance) == (ROWS[:2].tolist(), "angular")
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(BenchError, match="set.hdf5: not a whole HDF5 file"):
        formats.read_hdf5(path)


def test_idx_images(tmp_path):
    path = tmp_path / "images.gz"
    whole = struct.pack(">IIII12B", 0x803, 2, 2, 3, *range(12))
    path.write_bytes(gzip.compress(whole))
    assert formats.read_idx_images(path).tolist() == ROWS.reshape(2, 6).tolist()
    for damaged in gzip.compress(whole[:-1]), gzip.compress(whole)[:-12]:
        path.write_bytes(damaged)
        with pytest.raises(BenchError, match="images.gz: .*dataset-fashion-mnist"):
            formats.read_idx_images(path)
