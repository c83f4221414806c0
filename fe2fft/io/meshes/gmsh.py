"""Gmsh's MSH 2.2 and 4.1, as text or binary."""

import re
from array import array
from collections import Counter
from pathlib import Path

import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.meshes.cell_types import CELL_TYPES, size
from fe2fft.io.meshes.cleaning import warn
from fe2fft.io.meshes.draft import Draft, Numbering, groups, joined, refuse_unusable, rows
from fe2fft.io.meshes.gmsh_sections import Section, sections
from fe2fft.io.meshes.files import contents, within_limit
from fe2fft.io.meshes.text import decoded, unmarked, whole
from fe2fft.tensors import Array

_TYPES = dict(enumerate(
    "line triangle quad tetra hexahedron wedge6 pyramid5 line3 triangle6 quad9 tetra10 "
    "hexahedron27 wedge18 pyramid14 vertex quad8 hexahedron20 wedge15 pyramid13 triangle9 "
    "triangle10 triangle12 triangle15 triangle15 triangle21 line4 line5 line6 tetra20 tetra35 "
    "tetra56".split(), start=1,
)) | {
    36: "quad16", 37: "quad25", 38: "quad36", 39: "quad12", 40: "quad16", 90: "wedge40",
    92: "hexahedron64", 93: "hexahedron125", 99: "hexahedron32", 118: "pyramid30", 137: "tetra16",
}  # fmt: skip
_SIZES = {
    code: size(kind) if kind in CELL_TYPES else int(re.sub(r"\D", "", kind))
    for code, kind in _TYPES.items()
}
_HEXAHEDRON_20 = "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67"
_ORDERS = {
    "tetra10": "0 1 2 3 01 12 02 03 23 13",
    "hexahedron20": _HEXAHEDRON_20,
    "hexahedron27": f"{_HEXAHEDRON_20} 0123 0145 0347 1256 2367 4567 01234567",
}
_ENTITIES = ("point", "curve", "surface", "volume")

_Block = tuple[int, Array, dict[int, Array], dict[int, Array]]
"""Gmsh's type, the cells' node labels, and their places by physical group and by entity."""


def read(path: Path) -> Draft:
    names: dict[tuple[int, int], str] = {}
    physical: dict[tuple[int, int], list[int]] = {}
    labels: list[Array] = []
    blocks: list[_Block] = []
    draft = Draft()
    for section in sections(unmarked(contents(path))):
        old = section.version < 3
        if section.name == "PhysicalNames":
            names |= _names(section.text())
        elif section.name in ("Entities", "PartitionedEntities") and not old:
            physical |= _entities(section)
        elif section.name in ("Nodes", "ParametricNodes"):
            for tags, coordinates in _nodes_2(section) if old else _nodes_4(section):
                labels.append(tags)
                draft.add_nodes(coordinates)
        elif section.name == "Elements":
            blocks += _elements_2(section) if old else _elements_4(section, physical)

    counts: Counter[str] = Counter()
    for code, nodes, _, _ in blocks:
        counts[_TYPES[code]] += len(nodes)
    refuse_unusable(counts)
    numbering = Numbering("node", joined(labels))
    grouped = any(by_group for _, _, by_group, _ in blocks)
    for code, nodes, by_group, by_entity in blocks:
        cells = draft.add_cells(_TYPES[code], numbering.places(nodes), _ORDERS)
        dim = CELL_TYPES[_TYPES[code]].dim
        for tag, places in (by_group if grouped else by_entity).items():
            name = names.get((dim, tag)) if grouped else None
            draft.add_cell_set(name or f"{_ENTITIES[dim]}_{tag}", cells[places])
    if names and not grouped:
        warn(
            f"no cell is in the physical groups {', '.join(names.values())}. Gmsh loses them when "
            "it writes format 2.2 with Mesh.SaveAll: save as 4.1, or without that option"
        )
    return draft


def _names(text: bytes) -> dict[tuple[int, int], str]:
    found = re.findall(rb'^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?[ \t\r]*$', text, re.MULTILINE)
    return {(int(dim), abs(int(tag))): decoded(name) for dim, tag, name in found}


def _entities(section: Section) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity. A negative tag only reverses the entity."""
    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        section.one("size")
        section.take("int", 2 * section.one("size"))
    physical = {}
    for dim, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            tag, parent_dim = section.one("int"), dim
            if partitioned:
                parent_dim = section.take("int", 2)[0]
                section.take("int", section.one("size"))
            section.take("double", 6 if dim else 3)
            tags = np.abs(section.take("int", section.one("size"))).tolist()
            physical[dim, tag] = tags if parent_dim == dim else []
            if dim:
                section.take("int", section.one("size"))
    section.close()
    return physical


def _nodes_4(section: Section) -> list[tuple[Array, Array]]:
    count, total, _, _ = section.take("size", 4)
    within_limit("nodes", total)
    found = []
    for _ in range(count):
        dim, _, parametric = section.take("int", 3).tolist()
        n, width = section.one("size"), 3 + dim * bool(parametric)
        labels = section.take("size", n)
        found.append((labels, section.take("double", n * width).reshape(n, width)[:, :3]))
    section.close(total, sum(len(labels) for labels, _ in found))
    return found


def _elements_4(section: Section, physical: dict[tuple[int, int], list[int]]) -> list[_Block]:
    count, total, _, _ = section.take("size", 4)
    within_limit("cells", total)
    blocks = []
    for _ in range(count):
        dim, entity, code = section.take("int", 3).tolist()
        n, width = section.one("size"), 1 + _size(code)
        nodes = section.take("size", n * width).reshape(n, width)[:, 1:]
        every = np.arange(n)
        by_group = dict.fromkeys(physical.get((dim, entity), []), every)
        blocks.append((code, nodes, by_group, {entity: every} if entity else {}))
    section.close(total, sum(len(block[1]) for block in blocks))
    return blocks


def _nodes_2(section: Section) -> list[tuple[Array, Array]]:
    count = within_limit("nodes", section.count_line())
    if section.name == "ParametricNodes":
        raise InputError("format 2.2 with parametric nodes: save without Mesh.SaveParametric")
    if section.binary:
        order = section.byte_order
        table = section.records(np.dtype([("", f"{order}i4"), ("", f"{order}f8", 3)]), count)
        labels, coordinates = table["f0"], table["f1"]
    else:
        table = section.take("double", 4 * count).reshape(count, 4)
        labels, coordinates = table[:, 0], table[:, 1:]
    section.close()
    return [(whole(labels), coordinates)]


def _elements_2(section: Section) -> list[_Block]:
    """A text row is: label, type, number of tags, tags, nodes. In binary, a header of type, number
    of rows and number of tags precedes rows of: label, tags, nodes."""
    count = within_limit("cells", section.count_line())
    values = section.peek_integers()
    flat, at, found = values.data, 0, 0
    starts: dict[tuple[int, int], array[int]] = {}
    while found < count and at + 3 <= len(flat):
        if section.binary:
            code, n, tags = flat[at : at + 3]
            first, width = at + 4, 1 + tags + _size(code)
            at += 3 + n * width
        else:
            code, n, tags = flat[at + 1], 1, flat[at + 2]
            first, width = at + 3, 3 + tags + _size(code)
            at += width
        if tags < 0 or n < 0 or at > len(flat):
            raise section.damaged()
        if (code, tags) not in starts:
            starts[code, tags] = array("q")
        starts[code, tags].extend(range(first, first + n * width, width))
        found += n
    section.take("int", at)
    section.close(count, found)

    blocks = []
    for (code, tags), firsts in starts.items():
        table = whole(rows(values, np.asarray(firsts), tags + _SIZES[code]))
        by_group, by_entity = (
            {tag: at for tag, at in groups(np.abs(table[:, i])) if tag} if i < tags else {}
            for i in (0, 1)
        )
        blocks.append((code, table[:, tags:], by_group, by_entity))
    return blocks


def _size(code: int) -> int:
    if code not in _SIZES:
        raise InputError(
            f"the mesh has cells of Gmsh's type {code}, which cannot be used; "
            "mesh it with first or second order"
        )
    return _SIZES[code]
