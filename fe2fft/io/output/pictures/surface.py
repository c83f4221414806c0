"""Fields on a 2D mesh, or on the surface of a 3D one.

Each face is split into a patch for each corner, and a patch shows the value of its cell's nearest
integration point. Nothing is smoothed, so peaks and the jumps between materials stay as computed.
"""

from dataclasses import dataclass

import numpy as np

from fe2fft.io.output.pictures.drawings import (
    Patches,
    field_title,
    field_values,
    limits_of,
)
from fe2fft.macro.discretisation import Discretisation
from fe2fft.macro.elements import element
from fe2fft.macro.stepping import Step
from fe2fft.macro.topology import blocks, numbered
from fe2fft.tensors import Array


@dataclass(frozen=True, eq=False)
class Faces:
    """The outer faces of the cells of one type."""

    corners: Array
    """(faces, k): node numbers."""
    middles: Array | None
    """(faces, k): the node between each corner and the next, in quadratic cells."""
    cells: Array

    def patches(self, nodal: Array) -> Array:
        """Nodal values (nodes, m) at the corners of the patches: (faces · k, 4, m)."""
        corner = nodal[self.corners]
        after = (
            (corner + np.roll(corner, -1, 1)) / 2 if self.middles is None else nodal[self.middles]
        )
        share = 4 / 3 if self.corners.shape[1] == 3 else 2  # the shape functions at the centre
        centre = share * after.mean(1, keepdims=True) + (1 - share) * corner.mean(1, keepdims=True)
        parts = np.broadcast_arrays(np.roll(after, 1, 1), corner, after, centre)
        return np.stack(parts, axis=2).reshape(-1, 4, nodal.shape[1])


class Surface:
    def __init__(self, discretisation: Discretisation) -> None:
        self._nodes = discretisation.mesh.points
        self._faces = [
            outer_faces(block.kind, block.nodes, block.cells[0], self._nodes)
            for block in blocks(discretisation.mesh)
        ]
        order = np.argsort(discretisation.cell_of_point, kind="stable")
        counts = np.bincount(discretisation.cell_of_point)
        starts = np.cumsum(counts) - counts
        cells = np.concatenate([np.repeat(f.cells, f.corners.shape[1]) for f in self._faces])
        candidates = order[starts[cells, None] + np.arange(counts.max()) % counts[cells, None]]
        offsets = discretisation.coordinates[candidates] - self._at(self._nodes).mean(1)[:, None]
        self._points = candidates[np.arange(len(cells)), np.linalg.norm(offsets, axis=2).argmin(1)]

    def field(self, step: Step, name: str, magnify: float = 0.0) -> Patches:
        """A field, on the body displaced by `magnify` times its displacement."""
        if name.startswith("displacement"):
            vectors = self._at(step.displacement)
            if name == "displacement":
                at_corners = np.linalg.norm(vectors, axis=2)
            else:
                at_corners = vectors[..., "xyz".index(name[-1])]
            values, limits = at_corners.mean(1), limits_of(at_corners)
        else:
            everywhere = field_values(name, step.stress, step.strain, step.plastic_strain)
            values, limits = everywhere[self._points], limits_of(everywhere)
        title = field_title(name) + {0.0: "", 1.0: ", deformed"}.get(
            magnify, f", deformed × {magnify:g}"
        )
        return Patches(title, self._at(self._nodes + magnify * step.displacement), values, limits)

    def magnification(self, step: Step) -> float:
        """A round factor that makes the displacement plain to see."""
        largest = np.abs(step.displacement).max()
        if not 0 < largest < np.inf:
            return 0.0
        factor = max(1.0, 0.07 * np.ptp(self._nodes, axis=0).max() / largest)
        decade = 10.0 ** np.floor(np.log10(factor))
        return float(max(digit for digit in (0.5, 1, 2, 5) if digit * decade <= factor) * decade)

    def _at(self, nodal: Array) -> Array:
        return np.concatenate([faces.patches(nodal) for faces in self._faces])


def outer_faces(kind: str, cells: Array, first: int, nodes: Array) -> Faces:
    """Of cells of one type, numbered from `first`. In 2D each cell is its own face."""
    face, rows, owners = element(kind), cells, np.arange(len(cells))
    if nodes.shape[1] == 3:
        local, face = face.face_nodes, element(face.face)
        rows = cells[:, local].reshape(-1, local.shape[1])
        numbers = numbered(rows[:, : face.n_corners])
        outer = np.flatnonzero(np.bincount(numbers)[numbers] == 1)
        rows, owners = rows[outer], outer // len(local)
    k = face.n_corners
    return Faces(rows[:, :k], rows[:, k : 2 * k] if rows.shape[1] > k else None, first + owners)
