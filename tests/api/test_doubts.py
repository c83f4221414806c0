import warnings

import numpy as np
import pytest
import skfem
from case_texts import LOAD, MACRO, MATERIAL, write

import fe2fft as ff
from macro_models import plate_with_hole

SMALL = ff.Load({"xx": 1e-7})


def doubts_of(*calls):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for call in calls:
            call()
    assert all(one.filename == __file__ for one in caught if one.category is ff.InputWarning)
    return [str(one.message) for one in caught if one.category is ff.InputWarning]


def mixed_units():
    return ff.J2(young=210e9, poisson=0.3, yield_stress=250, hardening=1e10)


@pytest.mark.parametrize(
    "use",
    [
        lambda law: ff.solve_cell(law, SMALL),
        lambda law: ff.solve(plate_with_hole(divisions=2), law, load_factors=[1e-9]),
        lambda law: ff.MaterialPoints(
            law, skfem.Basis(skfem.MeshTri(), skfem.ElementVector(skfem.ElementTriP1()))
        ),
        lambda law: ff.compare(
            ff.RVE(np.zeros((2, 2), int), {0: law}), {"basic": {"scheme": "basic"}}, loads=SMALL
        ),
    ],
)
def test_a_law_in_mixed_units_is_doubted_once_by_whatever_takes_it(use):
    law = mixed_units()
    (text,) = doubts_of(lambda: use(law), lambda: use(law))
    assert "yield_stress = 250" in text


def test_strains_far_beyond_small_are_doubted():
    law, plate = ff.Elastic(young=1, poisson=0.3), plate_with_hole(divisions=2)
    assert not doubts_of(lambda: ff.solve_cell(law, SMALL), lambda: ff.solve(plate, law, steps=1))
    (text,) = doubts_of(lambda: ff.solve_cell(law, ff.Load({"xx": 2})))
    assert "For 2 % write 0.02" in text
    (text,) = doubts_of(lambda: ff.solve(plate, law, load_factors=[1000]))
    assert text.startswith("boundary")


def test_a_solve_does_not_repeat_the_doubts_of_its_case_file(tmp_path):
    text = MATERIAL.replace("250", "0.25") + LOAD.replace("0.01", "1") + MACRO
    with pytest.warns(ff.InputWarning) as caught:
        case = ff.read_case(write(tmp_path, text))
    assert len(caught) == 2
    assert not doubts_of(lambda: ff.solve_cell(case.cell_material, case.loads))
