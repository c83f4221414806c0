"""VTK's XML image data (`.vti`), on cells or on points, in one piece or several."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.decoding import (
    shortfall,
)
from fe2fft.io.microstructures.stored import Stored, warn_if_turned
from fe2fft.io.microstructures.vtk_grid import grid_array, on_grid, tuples_of, with_material_first
from fe2fft.io.vtk_document import TYPES, Document, attribute, components_of
from fe2fft.tensors import Array


def arrays(path: Path, files: ExitStack) -> list[Stored]:
    document = Document(path)
    image = document.root.find("ImageData")
    if document.root.tag != "VTKFile" or image is None:
        kind = document.root.get("type", document.root.tag)
        raise InputError(f"it holds {kind}, but voxels must be VTK's ImageData")
    spacing = attribute(image, "Spacing", float, 3, "1 1 1")
    warn_if_turned(path, attribute(image, "Direction", float, 9, "1 0 0 0 1 0 0 0 1"), spacing)
    origin, points = _extent(image, "WholeExtent")
    pieces = image.findall("Piece")
    if len(pieces) == 1:  # a part that was cut from a larger image keeps that one's WholeExtent
        origin, points = _extent(pieces[0], "Extent")
    found = []
    for on_cells, section in ((True, "CellData"), (False, "PointData")):
        for index, array in enumerate(pieces[0].findall(f"{section}/*") if pieces else []):
            if array.get("type") not in TYPES:
                continue
            name, dtype = array.get("Name", str(index)), np.dtype(TYPES[array.attrib["type"]])
            parts = [(piece, piece.findall(f"{section}/*")[index]) for piece in pieces]
            samples = partial(_joined, document, parts, origin, points, on_cells)
            found.append(
                grid_array(
                    path, name, points, spacing, on_cells, dtype, components_of(array), samples
                )
            )
    return with_material_first(found)


def _extent(element: Element, key: str) -> tuple[list[int], list[int]]:
    """The first point, and the number of points along each axis."""
    bounds = attribute(element, key, int, 6)
    return bounds[::2], [
        high - low + 1 for low, high in zip(bounds[::2], bounds[1::2], strict=True)
    ]


def _joined(
    document: Document,
    parts: list[tuple[Element, Element]],
    origin: list[int],
    points: list[int],
    on_cells: bool,
) -> Array:
    """[x, y, z, component] of one array, from all the pieces."""
    placed = []
    for piece, array in parts:
        first, own_points = _extent(piece, "Extent")
        if min(own_points) > 0:
            own = tuples_of(own_points, on_cells)
            values = document.values(array, math.prod(own) * components_of(array))
            starts = np.subtract(first, origin).tolist()
            region = tuple(slice(start, start + n) for start, n in zip(starts, own, strict=True))
            placed.append((region, on_grid(values, own)))
    if len(parts) == 1:
        return placed[0][1]
    shape = tuples_of(points, on_cells)
    held = sum(math.prod(values.shape[:3]) for _, values in placed)
    if held < math.prod(shape):
        raise shortfall(math.prod(shape), held, "voxels")
    whole = np.empty((*shape, placed[0][1].shape[3]), placed[0][1].dtype, order="F")
    covered = np.zeros(shape, dtype=bool, order="F")
    for region, values in placed:
        whole[region], covered[region] = values, True
    if not covered.all():
        raise InputError("its pieces do not cover its WholeExtent")
    return whole
