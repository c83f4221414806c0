"""What VTK's two formats of image data share: where the values sit, and which array is meant."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe2fft.io.microstructures.pixels import from_components
from fe2fft.io.microstructures.stored import Stored, Voxels, decoded_whole
from fe2fft.tensors import Array


def tuples_of(points: Sequence[int], on_cells: bool) -> tuple[int, ...]:
    """The voxels along each axis: the cells between the points, or one around each point."""
    return tuple(n - 1 if on_cells and n > 1 else n for n in points)


def on_grid(flat: Array, shape: Sequence[int]) -> Array:
    """[x, y, z, component] of values in VTK's order: components first, then x, then y."""
    return np.moveaxis(flat.reshape((-1, *shape), order="F"), 0, -1)


def grid_array(
    path: Path,
    name: str,
    points: Sequence[int],
    spacing: Sequence[float],
    on_cells: bool,
    dtype: np.dtype,
    components: int,
    samples: Callable[[], Array],
) -> Stored:
    """An array whose `samples` are [x, y, z, component]. A grid that is flat in z is a 2D cell."""
    dim = 2 if points[2] == 1 else 3
    shape = tuples_of(points, on_cells)[:dim]

    def decode() -> Voxels:
        return from_components(path, samples()[:, :, 0] if dim == 2 else samples())

    return Stored(
        f"{'cells' if on_cells else 'points'}/{name}",
        shape,
        dtype.name if components == 1 else f"{components} x {dtype.name}",
        decoded_whole(shape, decode),
        spacing[:dim],
        minor=components != 1 or name in ("vtkGhostType", "vtkValidPointMask"),
    )


def with_material_first(arrays: list[Stored]) -> list[Stored]:
    """In DAMASK's grids `material` is the labels, and the real fields are initial conditions."""
    if all(array.name != "cells/material" for array in arrays):
        return arrays
    return [
        replace(a, minor=True) if a.name != "cells/material" and "float" in a.type else a
        for a in arrays
    ]
