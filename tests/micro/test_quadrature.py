"""Integration on a coarser grid."""

import numpy as np
import pytest
from cells import ELASTIC, FIBRE, MATRIX, PLASTIC, SOFT, STRAIN, blobs, distance, solved
from hypothesis import given, settings
from hypothesis import strategies as st

import fe2fft as ff
from fe2fft.micro.quadrature import quadrature

THIRD = ff.J2(lam=2.0, mu=0.5, yield_stress=0.004, hardening=0.02)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 8)), min_size=2, max_size=3))
def test_the_points_hold_each_phases_volume_and_every_voxel_finds_its_own(axes):
    grid, shape = tuple(m for m, _ in axes), tuple(m + more for m, more in axes)
    phase = np.random.default_rng(0).integers(4, size=shape).astype(np.uint8)
    points = quadrature(phase, np.ones(len(shape)), grid, np.zeros(4, bool))
    volumes = np.bincount(points.phase, points.weights) / points.cells
    assert volumes == pytest.approx(np.bincount(phase.ravel()) / phase.size)
    assert (points.phase[points.point_of_voxels(phase)] == phase.ravel()).all()


def test_the_images_own_grid_is_the_plain_solver():
    labels = blobs((10, 8))
    assert distance(solved(labels, grid=[10, 8]).stress, solved(labels).stress) < 1e-12


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("cells", [3, 5, 7])
def test_a_laminate_of_three_phases_is_exact_whatever_the_grid(cells, dim):
    layers = np.repeat([0, 1, 2, 0], [7, 4, 5, 7]).reshape(-1, *[1] * (dim - 1))
    labels, phases = layers * np.ones((4,) * (dim - 1), int), PLASTIC | {2: THIRD}
    coarse = solved(labels, phases, grid=[cells, 2, 2][:dim], answer=True)
    fine = solved(labels, phases, answer=True)
    assert distance(coarse.stress, fine.stress) < 1e-5
    assert distance(coarse.tangent, fine.tangent) < 1e-3


@pytest.mark.parametrize(
    ("phases", "bound"),
    [
        (PLASTIC, 0.01),
        ({0: SOFT, 1: ff.Elastic(lam=100, mu=100)}, 0.01),
        ({0: MATRIX, 1: ff.Void()}, 0.05),
        ({0: SOFT, 1: ff.Elastic(lam=1e-4, mu=1e-4)}, 0.05),
        ({0: SOFT, 1: ff.Anisotropic.cubic(c11=9, c12=3, c44=6, orientation=20)}, 0.003),
    ],
    ids=["plastic", "stiff", "void", "soft", "anisotropic"],
)
def test_the_error_falls_with_the_grid(phases, bound):
    labels = ff.shapes.random_discs(96, 0.25, 3, seed=2, gap=0.08).labels
    exact = solved(labels, phases, tolerance=1e-4).stress
    errors = [
        distance(solved(labels, phases, grid=n, tolerance=1e-4).stress, exact) for n in (9, 29)
    ]
    assert errors[1] < min(errors[0] / 2, bound)


def test_laminates_follow_the_normals_of_a_sphere_in_long_voxels():
    labels = ff.shapes.sphere([24, 48, 24], 0.35, size=[1, 1, 1]).labels
    load, size = ff.Load(STRAIN | {"yz": 0.004}), [1.0, 1.0, 1.0]
    exact, coarse = (solved(labels, ELASTIC, load, size, grid=n).stress for n in (None, 7))
    voigt = ff.solve_cell(SOFT, load).stress * (1 - labels.mean())
    voigt += ff.solve_cell(FIBRE, load).stress * labels.mean()
    assert distance(coarse, exact) < 0.03 * distance(voigt, exact)
