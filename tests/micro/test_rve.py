import numpy as np
import pytest
from cells import FIBRE, MATRIX, SOFT

import fe2fft as ff

LABELS = np.array([[-5, 0, 255], [0xFF0000, 0, 9]])


def test_labels_lists_colours_and_the_rest():
    rve = ff.RVE(LABELS, {(-5, 9): SOFT, "#ff0000": FIBRE, 255: SOFT, "Rest": MATRIX})
    laws = [[rve.laws[index] for index in row] for row in rve.phase]
    assert laws == [[SOFT, MATRIX, SOFT], [FIBRE, MATRIX, SOFT]]
    assert len(rve.laws) == 3


@pytest.mark.parametrize(
    ("phases", "words"),
    [
        ({0: SOFT, 9: SOFT, -5: SOFT, "#ff0000": SOFT}, "no phase for label 255"),
        ({0: SOFT, (0, 9): FIBRE, "rest": SOFT}, "label 0 belongs to two"),
        ({"rest": 3.0}, "must be a law"),
        ({"matrix": SOFT}, "a label is"),
        ({"rest": ff.Void()}, "every voxel"),
        ([SOFT, FIBRE], "dict"),
    ],
)
def test_wrong_phases_are_named(phases, words):
    with pytest.raises(ff.InputError, match=words):
        ff.RVE(LABELS, phases)


def test_a_component_takes_a_strain_or_a_stress():
    assert ff.Load({"YX": 0.1}).strain == {"xy": 0.1}
    with pytest.raises(ff.InputError, match="xy is under both"):
        ff.Load({"xy": 0.1}, {"yx": 0.0})
