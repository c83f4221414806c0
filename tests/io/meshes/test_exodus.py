import sys

import meshio
import numpy as np
import pytest
from sample_meshes import KINDS, assert_same, bar, exodus_variables, in_space, write_exodus

from fe2fft import InputError, read_mesh


@pytest.mark.parametrize("container", ["NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_every_container(tmp_path, container):
    mesh = bar("hexahedron27")
    read = read_mesh(write_exodus(tmp_path / "m.e", mesh, container))
    assert_same(read, mesh)
    assert list(read.cell_sets) == ["first", "block_20"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_files_of_meshio(tmp_path, kind):
    mesh = bar(kind)
    meshio.write(
        tmp_path / "m.e", meshio.Mesh(in_space(mesh), mesh.cells, point_sets=mesh.node_sets)
    )
    assert_same(read_mesh(tmp_path / "m.e"), mesh, first=None, end=None)


def test_a_missing_library_gives_the_install_command(tmp_path, monkeypatch):
    path = write_exodus(tmp_path / "m.e", bar("quad"), "NETCDF3_64BIT_DATA")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match=r'netCDF4.*pip install "fe2fft\[all\]"'):
        read_mesh(path)


@pytest.mark.parametrize(("kind", "element"), [("quad", "SHELL4"), ("triangle", "TRI3")])
def test_the_edges_of_a_flat_shell_follow_its_two_faces(tmp_path, kind, element):
    mesh = bar(kind)
    changed = {"coordz": np.ones(6), "side_ss1": exodus_variables(mesh)["side_ss1"] + 2}
    assert_same(read_mesh(write_exodus(tmp_path / "m.g", mesh, element=element, **changed)), mesh)


def test_an_unusable_type_is_named(tmp_path):
    with pytest.raises(InputError, match="2 of type WEDGE"):
        read_mesh(write_exodus(tmp_path / "m.exo", bar("hexahedron"), element="WEDGE"))
