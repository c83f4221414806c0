from dataclasses import replace

import numpy as np
import pytest
from macro_solving import distorted_box, rollers, steps_of

from fe2fft import Boundary, Elastic, Probe, Structure
from fe2fft.macro.discretisation import Discretisation
from fe2fft.macro.elements import element
from fe2fft.macro.mesh import CELL_TYPES
from macro_models import thick_tube
from macro_models.meshing import box, order_of

ELASTIC = Elastic(young=100.0, poisson=0.0)


@pytest.mark.parametrize("kind", CELL_TYPES)
def test_traction_pressure_and_force_give_the_same_uniform_stress(kind):
    mesh = distorted_box(kind, size=2.0)
    thickness, area = (0.25, 0.5) if mesh.dim == 2 else (1.0, 4.0)
    for load in ({"traction": {"y": 3}}, {"pressure": -3}, {"force": {"y": 3 * area}}):
        boundaries = [*rollers(mesh.dim), Boundary("TOP", **load)]
        structure = Structure(mesh, boundaries, thickness=thickness, order=order_of(kind))
        (step,) = steps_of(structure, ELASTIC)
        assert np.allclose(step.stress, [0, 3, 0, 0, 0, 0])
        assert step.reactions["bottom"]["y"] == pytest.approx(-3 * area)


@pytest.mark.parametrize("kind", ["triangle6", "quad8", "tetra10", "hexahedron20"])
@pytest.mark.parametrize(
    "weight", [Boundary(body_force={"y": -2}), Boundary("body", force={"y": -6})]
)
def test_a_column_under_its_own_weight(kind, weight):
    dim = CELL_TYPES[kind][0]
    mesh = box(kind, [1, 3, 1][:dim], [1, 2, 1][:dim])
    structure = Structure(mesh, [*rollers(dim), weight], [Probe("head", [0.5, 3, 0.5][:dim])])
    (step,) = steps_of(structure, ELASTIC)
    assert step.probes["head"]["y"] == pytest.approx(-2 * 3**2 / (2 * 100))
    assert step.reactions["bottom"]["y"] == pytest.approx(6)


def test_a_force_on_an_edge_is_spread_by_length_and_one_on_a_point_stays_there():
    mesh = box("hexahedron", [1, 1, 1], [1, 1, 2])
    loads = [
        Boundary({"x": 1, "y": 1}, force={"y": 12}),
        Boundary({"x": 1, "y": 1, "z": 1}, force={"x": 5}),
    ]
    discretisation = Discretisation(Structure(mesh, [*rollers(3), *loads], order=2))
    force = discretisation.loading.force(np.ones(5)).reshape(-1, 3)
    on_edge = np.flatnonzero(force[:, 1])
    on_edge = on_edge[discretisation.mesh.points[on_edge, 2].argsort()]
    assert np.allclose(force[on_edge, :2].T, [[0, 0, 0, 0, 5], [1, 4, 2, 4, 1]])


@pytest.mark.parametrize("kind", ["triangle6", "quad8", "tetra10", "hexahedron27"])
def test_pressure_in_a_curved_bore_drawn_either_way_round(kind):
    tube = thick_tube(pressure=2, divisions=2, element=kind, analysis=_analysis(kind))
    mesh = tube.mesh
    turned = replace(
        mesh,
        cells={kind: mesh.cells[kind][:, element(kind).mirrored]},
        face_sets={name: faces[:, ::-1] for name, faces in mesh.face_sets.items()},
    )
    steps = [steps_of(replace(tube, mesh=each), ELASTIC)[0] for each in (mesh, turned)]
    assert np.allclose(steps[0].displacement, steps[1].displacement, rtol=0, atol=1e-12)
    assert steps[1].reactions["bottom"]["y"] == pytest.approx(-2)


@pytest.mark.parametrize("kind", ["triangle6", "quad", "quad9", "tetra10", "hexahedron20"])
def test_a_probe_on_every_boundary_node(kind):
    tube = thick_tube(divisions=1, element=kind, analysis=_analysis(kind))
    nodes = tube.mesh.points
    probes = [Probe(str(node), at) for node, at in enumerate(nodes)]
    (step,) = steps_of(replace(tube, probes=probes), ELASTIC)
    probed = [list(values.values()) for values in step.probes.values()]
    assert np.allclose(probed, step.displacement, rtol=0, atol=1e-14)


def test_a_probe_on_a_curve_that_the_mesh_cuts_short():
    at = 2 * np.array([np.cos(0.3), np.sin(0.3)])
    tube = replace(thick_tube(element="quad"), probes=[Probe("between", at), Probe("on", (2, 0))])
    probes = steps_of(tube, ELASTIC)[0].probes
    assert np.hypot(*probes["between"].values()) == pytest.approx(probes["on"]["x"], rel=0.01)
    discretisation = Discretisation(tube)
    assert np.linalg.norm(discretisation.coordinates[discretisation.nearest_point(at)] - at) < 0.15


@pytest.mark.parametrize(
    ("kind", "as_nodes"), [("triangle", False), ("triangle", True), ("tetra", False)]
)
def test_one_set_and_its_parts_give_the_same_result(kind, as_nodes):
    """The cell in the corner has an inner edge with both ends in the set."""
    dim = CELL_TYPES[kind][0]
    mesh = box(kind, [1] * dim, [2] * dim)
    faces = np.vstack([mesh.face_sets["right"], mesh.face_sets["bottom"]])
    if as_nodes:
        mesh = replace(mesh, node_sets={"both": np.unique(faces)})
    else:
        mesh = replace(mesh, face_sets=mesh.face_sets | {"both": np.vstack([faces, faces])})
    load = Boundary("top", pressure=1)
    whole, parts = (
        steps_of(Structure(mesh, [load, *(Boundary(on, displacement=0) for on in sets)]), ELASTIC)[
            0
        ]
        for sets in (["both"], ["right", "bottom"])
    )
    assert np.allclose(whole.displacement, parts.displacement, rtol=0, atol=1e-14)
    assert whole.reactions["both"]["y"] == pytest.approx(1)
    assert parts.reactions["right"]["y"] + parts.reactions["bottom"]["y"] == pytest.approx(1)


def test_a_node_set_takes_a_pressure_and_a_pin_leaves_the_reaction_to_the_face():
    mesh = box("triangle", [1, 1], [2, 2])
    mesh = replace(mesh, node_sets={"lid": np.unique(mesh.face_sets["top"])})
    pin = Boundary({"x": 0, "y": 0}, "pin", displacement=0)
    (step,) = steps_of(Structure(mesh, [rollers()[1], pin, Boundary("lid", pressure=1)]), ELASTIC)
    assert np.allclose(step.stress[:, 1], -1)
    assert [step.reactions[name]["y"] for name in ("bottom", "pin")] == pytest.approx([1, 0])


def test_planes_of_a_mesh_in_single_precision_far_from_the_origin():
    mesh = box("quad", [1, 1], [3, 3])
    mesh = replace(mesh, points=(mesh.points + 1000.1).astype(np.float32))
    structure = Structure(mesh, [*rollers(), Boundary({"y": 1001.1}, pressure=1)])
    assert np.allclose(steps_of(structure, ELASTIC)[0].stress[:, 1], -1)


def test_a_boundary_follows_its_own_factors():
    loads = [Boundary("top", pressure=1, load_factors=[1, 1, 0]), Boundary("right", pressure=2)]
    structure = Structure(box("quad", [1, 1], [1, 1]), [*rollers(), *loads])
    stresses = [step.stress[0, :2] for step in steps_of(structure, ELASTIC, [0, 0.5, -1])]
    assert np.allclose(stresses, [[0, -1], [-1, -1], [2, 0]])


def test_materials_by_region_act_as_springs_in_series():
    mesh = box("quad", [2, 1], [2, 1])
    mesh = replace(mesh, cell_sets={"Soft": [1]})
    structure = Structure(mesh, [*rollers(), Boundary("right", displacement={"x": 0.05})])
    (step,) = steps_of(structure, {"soft": Elastic(young=25, poisson=0), None: ELASTIC})
    assert step.reactions["right"]["x"] == pytest.approx(0.05 / (1 / 25 + 1 / 100))


def _analysis(kind):
    return "plane-strain" if CELL_TYPES[kind][0] == 2 else "3d"
