"""A mesh as plain arrays, with its named sets."""

from dataclasses import dataclass, field

from fe2fft.tensors import Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes, the cells of the body, and named sets. One name may stand in several kinds of set."""

    points: Array
    """(nodes, dim), with dim 2 or 3."""
    cells: dict[str, Array]
    """Node numbers by cell type, in VTK's order: triangle, triangle6, quad, quad8, quad9, tetra,
    tetra10, hexahedron, hexahedron20, hexahedron27. Cells are numbered on through the types."""
    cell_sets: dict[str, Array] = field(default_factory=dict)
    """Cell numbers."""
    face_sets: dict[str, Array] = field(default_factory=dict)
    """Corner nodes in any order, a row for each face: 2 in 2D; 4 in 3D, -1 ending a triangle."""
    node_sets: dict[str, Array] = field(default_factory=dict)
    """Node numbers."""

    @property
    def dim(self) -> int:
        return self.points.shape[1]
