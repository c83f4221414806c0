import meshio
import numpy as np
import pytest
from sample_meshes import KINDS, TAGS, assert_same, bar, blocks, in_space, members, write_meshio
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from fe2fft import InputError, read_mesh
from fe2fft.io.meshes import is_mesh
from fe2fft.io.meshes.cell_types import CELL_TYPES

CELLS = {
    "vertex": model.vtkVertex,
    "line": model.vtkLine,
    "triangle": model.vtkTriangle,
    "triangle6": model.vtkQuadraticTriangle,
    "quad": model.vtkQuad,
    "quad8": model.vtkQuadraticQuad,
    "quad9": model.vtkBiQuadraticQuad,
    "tetra": model.vtkTetra,
    "tetra10": model.vtkQuadraticTetra,
    "hexahedron": model.vtkHexahedron,
    "hexahedron20": model.vtkQuadraticHexahedron,
    "hexahedron27": model.vtkTriQuadraticHexahedron,
}


def grid_of(points, cells):
    """`cells` are (VTK's type, nodes, tag). Arrays that mark nothing stand before the tags."""
    grid, nodes = model.vtkUnstructuredGrid(), vtkPoints()
    nodes.SetData(numpy_to_vtk(points, deep=True))
    grid.SetPoints(nodes)
    for code, cell, _ in cells:
        grid.InsertNextCell(code, len(cell), cell)
    words = vtkStringArray()
    words.SetName("words")
    for _ in cells:
        words.InsertNextValue("two words")
    grid.GetCellData().AddArray(words)
    for data, name, values in [
        (grid.GetPointData(), "move", points + 0.5),
        (grid.GetPointData(), "at zero", (points[:, 0] == 0).astype(np.uint8)),
        (grid.GetCellData(), "stress", np.arange(len(cells)) + 0.5),
        (grid.GetCellData(), "tag", np.array([tag for _, _, tag in cells])),
    ]:
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        array.GetRange(-1)  # makes VTK write metadata
        data.AddArray(array)
    grid.GetCellData().SetActiveScalars("stress")
    grid.GetPointData().SetActiveVectors("move")
    return grid


def tagged(mesh):
    cells = [
        (CELLS[kind]().GetCellType(), cell, tag)
        for tag, (_, kind, nodes) in enumerate(blocks(mesh), 1)
        for cell in nodes.tolist()
    ]
    return grid_of(in_space(mesh), cells[::2] + cells[1::2])


def write(path, grid, **settings):
    writer = (
        vtkUnstructuredGridWriter() if path.suffix == ".vtk" else vtkXMLUnstructuredGridWriter()
    )
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    for key, value in settings.items():
        getattr(writer, f"Set{key}")(value)
    assert writer.Write()
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_nodes_is_that_of_vtk(kind):
    places = np.reshape(CELLS[kind]().GetParametricCoords(), (-1, 3))
    for place, node in zip(places, CELL_TYPES[kind].nodes, strict=True):
        assert np.allclose(place, places[[int(corner) for corner in node]].mean(axis=0))


@pytest.mark.parametrize("compressor", [0, 1, 2, 3], ids=["plain", "zlib", "lz4", "lzma"])
@pytest.mark.parametrize(("mode", "encoded"), [(0, 0), (1, 0), (2, 0), (2, 1)])
@pytest.mark.parametrize(("header", "byte_order"), [(32, 1), (64, 0)])
def test_every_encoding_of_vtu(tmp_path, compressor, mode, encoded, header, byte_order):
    mesh = bar("tetra10")
    settings = {"DataMode": mode, "EncodeAppendedData": encoded, "CompressorType": compressor}
    settings |= {"HeaderType": header, "ByteOrder": byte_order, "BlockSize": 256}
    read = read_mesh(write(tmp_path / "m.vtu", tagged(mesh), **settings))
    assert_same(read, mesh, **TAGS)
    assert sorted(read.cell_sets) == ["tag_1", "tag_2"]
    assert np.array_equal(read.node_sets["at zero"], np.flatnonzero(read.points[:, 0] == 0))


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("file_type", [1, 2], ids=["text", "binary"])
@pytest.mark.parametrize("kind", ["quad8", "hexahedron27"])
def test_every_encoding_of_legacy_vtk(tmp_path, kind, version, file_type):
    mesh = bar(kind)
    path = write(tmp_path / "m.vtk", tagged(mesh), FileVersion=version, FileType=file_type)
    read = read_mesh(path)
    assert is_mesh(path)
    assert_same(read, mesh, **TAGS)
    assert np.array_equal(read.node_sets["at zero"], np.flatnonzero(read.points[:, 0] == 0))


@pytest.mark.parametrize(
    ("kind", "code", "order"),
    [
        ("quad", model.VTK_PIXEL, [0, 1, 3, 2]),
        ("hexahedron", model.VTK_VOXEL, [0, 1, 3, 2, 4, 5, 7, 6]),
        ("quad", model.VTK_POLYGON, range(4)),
        ("triangle6", model.VTK_LAGRANGE_TRIANGLE, range(6)),
        ("tetra10", model.VTK_LAGRANGE_TETRAHEDRON, range(10)),
        ("hexahedron27", model.VTK_LAGRANGE_HEXAHEDRON, range(27)),
        ("hexahedron27", model.VTK_LAGRANGE_HEXAHEDRON, [*range(18), 19, 18, *range(20, 27)]),
    ],
)
def test_other_names_for_the_same_cells(tmp_path, kind, code, order):
    mesh = bar(kind)
    grid = grid_of(
        in_space(mesh), [(code, cell, 0) for cell in mesh.cells[kind][:, order].tolist()]
    )
    assert_same(read_mesh(write(tmp_path / "m.vtu", grid)), mesh, None, None, None)


def test_pieces_are_joined(tmp_path):
    mesh = bar("hexahedron")
    for tag, cell in enumerate(mesh.cells["hexahedron"], 1):
        write(tmp_path / f"{tag}.vtu", grid_of(mesh.points[cell], [(12, list(range(8)), tag)]))
    (tmp_path / "m.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>'
        '<Piece Source="1.vtu"/><Piece Source="2.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    assert_same(read_mesh(tmp_path / "m.pvtu"), mesh, "tag_1", None, None)


def test_polygons_in_a_plane(tmp_path):
    (tmp_path / "m.vtk").write_text(
        "# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA\nPOINTS 5 float\n"
        "0 0 0 1 0 0 1 1 0 0 1 0 2 0 0\nPOLYGONS 2 9\n4 0 1 2 3\n3 1 4 2\nLINES 1 3\n2 0 3\n"
        "CELL_DATA 3\nSCALARS m int\nLOOKUP_TABLE default\n5 6 7\n"
    )
    read = read_mesh(tmp_path / "m.vtk")
    assert {kind: len(cells) for kind, cells in read.cells.items()} == {"quad": 1, "triangle": 1}
    assert members(read, "face", "m_5") == {frozenset({(0, 0), (0, 1)})}  # lines are numbered first
    assert members(read, "cell", "m_7") == {frozenset({(1, 0), (2, 0), (1, 1)})}


def test_the_sets_that_meshio_folds_into_an_array(tmp_path):
    mesh = bar("triangle", 3)
    sets = {"first": [np.array([0, 1])], "last": [np.array([4, 5])]}
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(in_space(mesh), mesh.cells, cell_sets=sets))
    read = read_mesh(tmp_path / "m.vtu")
    assert [read.cell_sets[name].tolist() for name in sets] == [[0, 1], [4, 5]]


def test_every_unusable_type_is_named(tmp_path):
    cells = [(12, range(8)), (13, range(6)), (13, range(1, 7)), (14, range(5)), (7, range(5))]
    grid = grid_of(bar("hexahedron").points, [(code, list(nodes), 0) for code, nodes in cells])
    with pytest.raises(
        InputError, match=r"1 of type polygon5, 2 of type wedge6, 1 of type pyramid"
    ):
        read_mesh(write(tmp_path / "m.vtu", grid))


def test_voxels_are_no_mesh(tmp_path):
    (tmp_path / "m.vtk").write_text(
        "# vtk DataFile Version 2.0\nx\nASCII\nDATASET STRUCTURED_POINTS\n"
    )
    assert not is_mesh(tmp_path / "m.vtk")
    with pytest.raises(InputError, match="STRUCTURED_POINTS"):
        read_mesh(tmp_path / "m.vtk")


def test_a_piece_that_claims_fewer_cells_than_it_holds(tmp_path):
    path = write_meshio(tmp_path / "m.vtu", bar("quad"))
    path.write_text(path.read_text().replace('NumberOfCells="4"', 'NumberOfCells="1"'))
    with pytest.raises(InputError, match="claims"):
        read_mesh(path)
