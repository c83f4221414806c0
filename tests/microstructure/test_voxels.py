import pickle

import numpy as np
import pytest

from fe2fft import InputError, InputWarning, Microstructure


@pytest.mark.parametrize(
    ("given", "dtype"),
    [
        ([[True, False]], np.uint8),
        ([[0.0, 255.0]], np.uint8),
        ([[-1, 100]], np.int8),
        ([[-1, 200]], np.int16),
        ([[7, 65535]], np.uint16),
        ([[0, 0xFFFFFF]], np.int32),
        ([[-(2**63), 2**63 - 1]], np.int64),
        (np.array([[1, 300]], ">u8"), np.uint16),
    ],
)
def test_labels_keep_their_values_in_the_smallest_type(given, dtype):
    cell = Microstructure(given)
    assert cell.labels.dtype == dtype
    assert cell.labels.tolist() == np.asarray(given).tolist()
    assert cell.counts() == dict.fromkeys(sorted(np.ravel(given).tolist()), 1)


def test_a_compact_array_is_shared_and_any_other_layout_becomes_c_order():
    labels = np.arange(60, dtype=np.uint8).reshape(3, 4, 5)
    assert Microstructure(labels).labels is labels
    for view in (labels.T, labels[::-1], labels.T[:, ::2], np.asfortranarray(labels, float)):
        kept = Microstructure(view).labels
        assert kept.flags.c_contiguous and np.array_equal(kept, view)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ([[0.5, 1.0]], "threshold"),
        ([[np.nan, 1.0]], "NaN"),
        ([[1e30, 1.0]], "64-bit"),
        ([[1j, 1]], "complex"),
        ([1, 2], "2 or 3 axes"),
        (np.zeros((2, 0)), "no voxels"),
        ([[1, 2], [3]], "regular"),
        ("cell.png", "read_microstructure"),
        (np.ma.masked_equal([[1, 2]], 2), "masked"),
        (np.broadcast_to(np.uint8(0), (2048, 2048, 2048)), "limit"),
    ],
)
def test_what_is_no_grid_of_labels_is_refused(labels, cause):
    with pytest.raises(InputError, match=cause):
        Microstructure(labels)


@pytest.mark.parametrize(
    ("shape", "size", "edges"),
    [
        ((4, 6), None, [4, 6]),
        ((4, 8), 2, [1, 2]),
        ((4, 8), np.array([3, 1]), [3, 1]),
        ((4, 1, 8), (2, 2), [2, 0.25, 2]),
        ((1, 1, 1), None, [1, 1, 1]),
    ],
)
def test_size(shape, size, edges):
    assert Microstructure(np.zeros(shape), size).size.tolist() == edges


@pytest.mark.parametrize("size", [[1, 1, 1], [1], [1, 0], [1, np.nan], -1, "11", ["1", "1"], True])
def test_a_wrong_size_is_refused(size):
    with pytest.raises(InputError, match="size"):
        Microstructure(np.zeros((2, 2)), size)


def test_colours_name_labels():
    assert Microstructure([[0, 128]]).labels_of("#808080") == [128]
    assert Microstructure([[0, 0x808080]]).labels_of("#808080") == [0x808080]
    palette = Microstructure([[0, 1, 2]], colours={0: 0xFF0000, 1: 0, 2: 0xFF0000})
    assert palette.labels_of("#F00") == [0, 2]
    assert palette.labels_of("#000002") == []
    with pytest.raises(InputError, match="#rrggbb"):
        palette.labels_of("#red")


def test_a_large_prime_gets_a_hint_with_a_faster_size():
    with pytest.warns(InputWarning, match=r"257.*256 x 100"):
        Microstructure(np.zeros((257, 100)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(255, 243), (37, 41), (66, 66, 26)])
def test_fast_and_tiny_grids_get_no_hint(shape):
    assert Microstructure(np.zeros(shape)).shape == shape


def test_many_labels_point_to_segmentation():
    assert Microstructure([[0, 1]]).label_hint() == ""
    hint = Microstructure(np.arange(100).reshape(10, 10)).label_hint()
    assert "100 labels" in hint and "threshold" in hint and "colours" in hint


def test_repr_survives_a_pickle():
    cell = pickle.loads(pickle.dumps(Microstructure([[0, 0], [0, 5]], [1, 2])))
    assert repr(cell) == "<Microstructure of 2 x 2 voxels, size 1 x 2, labels 0: 75.0%, 5: 25.0%>"
