"""Real solutions, read back from their files."""

import numpy as np
import pytest
from output_samples import EDGES, box, read_series, read_summary, read_vtk

import fe2fft as ff

MATRIX = ff.J2(young=2.5, poisson=0.25, yield_stress=0.01, hardening=0.5)


def test_a_pulled_bar_has_its_closed_form_in_every_file(tmp_path):
    supports = [ff.Boundary({axis: 0.0}, axis, {axis: 0.0}) for axis in "xyz"]
    pull = ff.Boundary({"z": EDGES[2]}, "end", {"z": 0.01 * EDGES[2]})
    bar = ff.Structure(box("hexahedron"), [*supports, pull])
    result = ff.solve(bar, MATRIX, load_factors=[0.2, 1.0], out=tmp_path)

    stresses = [0.005, 0.015 / 1.2]  # E ε, then (yield + H ε) / (1 + H / E)
    assert result.stress[:, 0, 2, 2] == pytest.approx(stresses)
    summary = read_summary(tmp_path)
    for stress, row, (_, path) in zip(
        stresses, summary["steps"], read_series(tmp_path), strict=True
    ):
        arrays = read_vtk(path)[1]
        expected = np.tile([0, 0, stress, 0, 0, 0], (8, 1))
        assert arrays["stress"] == pytest.approx(expected, abs=1e-7)
        assert arrays["plastic_strain"] == pytest.approx(max(0, (stress - 0.01) / 0.5), abs=1e-7)
        assert row["reactions"]["end"]["z"] == pytest.approx(stress * EDGES[:2].prod())


def test_the_voxels_of_a_cell_average_to_its_summary(tmp_path):
    labels = np.random.default_rng(0).integers(2, size=(6, 5))
    rve = ff.RVE(labels, {0: MATRIX, 1: ff.Elastic(young=5.0, poisson=0.25)})
    ff.solve_cell(rve, ff.Load(strain={"xx": 0.01, "xy": 0.004}, steps=2)).write(tmp_path)

    arrays, last = read_vtk(tmp_path / "fields.vti")[1], read_summary(tmp_path)["steps"][-1]
    for key in ("strain", "stress"):
        named = [last[key][name] for name in ("xx", "yy", "zz", "xy", "yz", "xz")]
        assert arrays[key].mean(axis=0) == pytest.approx(named, abs=1e-8)
    assert arrays["plastic_strain"][arrays["label"] == 0].max() > 0
    assert not arrays["plastic_strain"][arrays["label"] == 1].any()
