import h5py
import meshio
import pytest
from sample_meshes import assert_same, bar, write_med

from fe2fft import InputError, read_mesh


def test_a_group_is_the_union_of_its_families(tmp_path):
    mesh = read_mesh(write_med(tmp_path / "m.med", bar("hexahedron")))
    assert {k: v.tolist() for k, v in mesh.cell_sets.items()} == {"body": [0, 1], "first": [0]}


@pytest.mark.parametrize("kind", ["triangle6", "tetra10", "hexahedron20"])
def test_meshio_writes_the_other_handedness(tmp_path, kind):
    mesh = bar(kind)
    meshio.write(tmp_path / "m.med", meshio.Mesh(mesh.points, mesh.cells))
    assert_same(read_mesh(tmp_path / "m.med"), mesh, None, None, None)


def test_several_meshes_are_listed(tmp_path):
    with h5py.File(write_med(tmp_path / "m.med", bar("quad")), "r+") as file:
        file.copy("ENS_MAA/bar", "ENS_MAA/other")
    with pytest.raises(InputError, match=r"2 meshes \(bar, other\)"):
        read_mesh(tmp_path / "m.med")


def test_an_unusable_type_is_named(tmp_path):
    mesh = bar("hexahedron")
    cells = mesh.cells | {"pyramid": [[0, 1, 2, 3, 4]]}
    meshio.write(tmp_path / "m.med", meshio.Mesh(mesh.points, cells))
    with pytest.raises(InputError, match="1 of type pyramid5"):
        read_mesh(tmp_path / "m.med")
