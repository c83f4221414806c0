"""The cell types of `Mesh`, and how a format's order of nodes maps to theirs.

A node is spelled by the corners that it lies between: "01" is the middle of the edge from corner 0
to corner 1. A format states its order in that spelling, and the permutation follows.
"""

from typing import NamedTuple

import numpy as np

from fe2fft.tensors import Array


class CellType(NamedTuple):
    dim: int
    corners: int
    nodes: list[str]


_HEXAHEDRON_20 = "0 1 2 3 4 5 6 7 01 12 23 03 45 56 67 47 04 15 26 37"
CELL_TYPES = {
    name: CellType(dim, corners, nodes.split())
    for name, dim, corners, nodes in [
        ("vertex", 0, 1, "0"),
        ("line", 1, 2, "0 1"),
        ("line3", 1, 2, "0 1 01"),
        ("triangle", 2, 3, "0 1 2"),
        ("triangle6", 2, 3, "0 1 2 01 12 02"),
        ("quad", 2, 4, "0 1 2 3"),
        ("quad8", 2, 4, "0 1 2 3 01 12 23 03"),
        ("quad9", 2, 4, "0 1 2 3 01 12 23 03 0123"),
        ("tetra", 3, 4, "0 1 2 3"),
        ("tetra10", 3, 4, "0 1 2 3 01 12 02 03 13 23"),
        ("hexahedron", 3, 8, "0 1 2 3 4 5 6 7"),
        ("hexahedron20", 3, 8, _HEXAHEDRON_20),
        ("hexahedron27", 3, 8, f"{_HEXAHEDRON_20} 0347 1256 0145 2367 0123 4567 01234567"),
    ]
}

_MIRRORED_CORNERS = {(2, 3): "021", (2, 4): "0321", (3, 4): "0213", (3, 8): "03214765"}


def size(kind: str) -> int:
    return len(CELL_TYPES[kind].nodes)


def with_size(shape: str, nodes: int) -> str:
    """The name of the type of a shape ("quad") with so many nodes, be it usable or not."""
    return shape if shape in CELL_TYPES and size(shape) == nodes else f"{shape}{nodes}"


def permutation(kind: str, spelled: str) -> list[int]:
    """For each node of `kind`, its place in a format's order."""
    theirs = ["".join(sorted(node)) for node in spelled.split()]
    return [theirs.index(node) for node in CELL_TYPES[kind].nodes]


def better_order(kind: str, points: Array, cells: Array, other: list[int]) -> Array:
    """`cells` as they are or in the `other` order, whichever has its nodes between their corners.

    For the formats in which writers disagree on the order of second-order nodes.
    """
    sample = points.take(cells[:: 1 + len(cells) // 1000], axis=0, mode="clip")
    between = [sample[:, list(map(int, node))].mean(axis=1) for node in CELL_TYPES[kind].nodes]
    own, its = (np.abs(np.stack(between, axis=1) - at).sum() for at in (sample, sample[:, other]))
    return cells if own < its else cells[:, other]


def mirror(kind: str) -> list[int]:
    """The order of nodes that gives the same cell with the other handedness."""
    dim, corners, nodes = CELL_TYPES[kind]
    swap = str.maketrans("01234567"[:corners], _MIRRORED_CORNERS[dim, corners])
    return permutation(kind, " ".join(nodes).translate(swap))
