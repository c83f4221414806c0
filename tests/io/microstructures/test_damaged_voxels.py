"""Seeded properties of all readers: round trips, and files that are cut, corrupt or boastful."""

import contextlib
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from voxel_files import VOLUME_WRITERS, grains, picture

from fe2fft import InputError, read_microstructure
from fe2fft.io import decoding

pytestmark = pytest.mark.filterwarnings("ignore")

SEEDED = settings(max_examples=12, deadline=None, derandomize=True, database=None)
WRITERS = {**VOLUME_WRITERS, "a.png": picture, "a.bmp": picture}
WITH_CHECKSUM = ["packed.npz", "packed.mat", "a.png"]


def written(folder, name):
    labels = grains(
        (5, 6) if WRITERS[name] is picture else (5, 6, 4),
        np.uint8 if WRITERS[name] is picture else np.int16,
    )
    return WRITERS[name](folder / name, labels), labels


@pytest.mark.parametrize("name", VOLUME_WRITERS)
@SEEDED
@given(
    labels=arrays(
        st.sampled_from(["u1", "i2", "i4", "i8", "f4"]),
        array_shapes(min_dims=3, max_dims=3, max_side=4),
        elements=st.integers(0, 255),
    ),
    offset=st.sampled_from([0, -30_000]),
)
def test_round_trip(tmp_path_factory, name, labels, offset):
    labels = labels if labels.dtype == np.uint8 else labels + offset
    path = VOLUME_WRITERS[name](tmp_path_factory.getbasetemp() / name, labels)
    assert np.array_equal(np.atleast_3d(read_microstructure(path).labels), labels)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_gives_its_labels_or_an_error(tmp_path, capfd, name):
    path, labels = written(tmp_path, name)
    data = path.read_bytes().rstrip() if name == "ascii.vtk" else path.read_bytes()
    refused = 0
    for length in np.linspace(0, len(data) - 4, 50).astype(int):
        path.write_bytes(data[:length])
        try:
            assert np.array_equal(read_microstructure(path).labels, labels), length
        except InputError:
            refused += 1
    assert refused > 35 and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", WRITERS)
def test_a_corrupt_file_gives_a_result_or_an_error_in_little_memory(tmp_path, capfd, name):
    path, labels = written(tmp_path, name)
    data, rng = np.fromfile(path, np.uint8), np.random.default_rng(1)
    read_microstructure(path)
    Image.init()  # imports stay out of the measurement
    with peak_memory() as peak:
        for _ in range(40):
            damaged = data.copy()
            damaged[rng.integers(len(data), size=2)] = rng.choice([0, 255, 127, *b"9- <"], 2)
            damaged.tofile(path)
            with contextlib.suppress(InputError):
                cell = read_microstructure(path)
                assert name not in WITH_CHECKSUM or np.array_equal(cell.labels, labels)
        assert peak() < 2**25
    assert capfd.readouterr() == ("", "")


@contextlib.contextmanager
def peak_memory():
    tracemalloc.start()
    try:
        yield lambda: tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def boastful(folder, name, n):
    """A file of 5 x 6 x 4 voxels whose header claims n³."""
    path, _ = written(folder, "plain.npy" if name == "packed.npz" else name)
    data = path.read_bytes()
    for true, claimed in {
        b"(5, 6, 4), }" + b" " * 12: f"({n}, {n}, {n}), }}".ljust(24).encode(),
        b"0 5 0 6 0 4": f"0 {n} 0 {n} 0 {n}".encode(),
        b"DIMENSIONS 6 7 5": f"DIMENSIONS {n + 1} {n + 1} {n + 1}".encode(),
        b"CELL_DATA 120": f"CELL_DATA {n**3}".encode(),
        b"DimSize = 5 6 4": f"DimSize = {n} {n} {n}".encode(),
        struct.pack("<3i", 5, 6, 4): struct.pack("<3i", n, n, n),
    }.items():
        data = data.replace(true, claimed)
    path.write_bytes(data)
    if name == "packed.npz":
        with zipfile.ZipFile(path := folder / name, "w") as archive:
            archive.writestr("labels.npy", data)
    return path


@pytest.mark.parametrize("n", [1000, 100_000])
@pytest.mark.parametrize(
    "name", [n for n in VOLUME_WRITERS if not n.endswith((".tif", ".h5", "packed.mat"))]
)
def test_a_header_that_claims_too_much_is_refused_before_memory_is_taken(tmp_path, name, n):
    path = boastful(tmp_path, name, n)
    with (
        peak_memory() as peak,
        pytest.raises(InputError, match="claims" if n == 1000 else "claims|limit"),
    ):
        try:
            read_microstructure(path)
        finally:
            assert peak() < 2**23


@settings(SEEDED, max_examples=40)
@given(
    numbers=st.lists(st.integers(-(2**62), 2**62), min_size=1, max_size=12),
    space=st.sampled_from([" ", "\r\n", "  \t"]),
    piece=st.integers(1, 30),
)
def test_text_is_read_alike_wherever_its_pieces_end(numbers, space, piece):
    text = space.join(["", *map(str, numbers)]).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "_PIECE", piece)
        assert decoding.text_numbers(text, np.dtype("i8"), len(numbers)).tolist() == numbers
        for rest in (b"", b"\n", b" NEXT 1"):
            assert decoding.end_of_words(text + rest, 0, len(numbers)) == len(text)
