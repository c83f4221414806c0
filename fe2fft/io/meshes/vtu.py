"""VTK's XML unstructured grids: .vtu, and .pvtu with its pieces."""

from pathlib import Path

import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.meshes import vtk_cells
from fe2fft.io.meshes.draft import Draft
from fe2fft.io.meshes.files import beside, contents, within_limit
from fe2fft.io.meshes.marker_arrays import add_cell_markers, add_node_markers
from fe2fft.io.meshes.text import whole
from fe2fft.io.meshes.vtk_xml import XmlFile


def read(path: Path) -> Draft:
    draft = Draft()
    draft.weld = True
    file = XmlFile(contents(path))
    if file.root.get("type") != "PUnstructuredGrid":
        _add_pieces(draft, file)
        return draft
    sources = dict.fromkeys(piece.attrib["Source"] for piece in file.root.iter("Piece"))
    within_limit("included files", len(sources))
    for source in sources:
        _add_pieces(draft, XmlFile(contents(beside(path, source))))
    return draft


def _add_pieces(draft: Draft, file: XmlFile) -> None:
    if file.root.get("type") != "UnstructuredGrid":
        raise InputError(f"the file holds VTK's {file.root.get('type')}, not an UnstructuredGrid")
    vtk_8 = float(file.root.get("version", "0.1")) < 2.1
    for piece in file.root.iter("Piece"):
        n_nodes = within_limit("nodes", int(piece.attrib["NumberOfPoints"]))
        n_cells = within_limit("cells", int(piece.attrib["NumberOfCells"]))
        if not n_cells:
            continue
        points = piece.find("Points/DataArray")
        lists = {array.get("Name", "").lower(): array for array in piece.findall("Cells/DataArray")}
        if points is None or not lists.keys() >= {"types", "offsets", "connectivity"}:
            raise InputError("a piece lacks its points, or its cells' types, offsets or nodes")
        dim = int(points.get("NumberOfComponents", 3))
        first = draft.add_nodes(file.array(points, n_nodes * dim).reshape(n_nodes, dim))
        offsets = np.append(0, whole(file.array(lists["offsets"], n_cells)))
        types = whole(file.array(lists["types"], n_cells))
        nodes = whole(file.array(lists["connectivity"], int(offsets[-1])))
        cells = vtk_cells.add_cells(draft, types, offsets, nodes, n_nodes, vtk_8=vtk_8)
        for array in filter(file.is_scalar, piece.findall("CellData/DataArray")):
            add_cell_markers(draft, array.get("Name", ""), file.array(array, n_cells), cells)
        for array in filter(file.is_scalar, piece.findall("PointData/DataArray")):
            add_node_markers(draft, array.get("Name", ""), file.array(array, n_nodes), first)
