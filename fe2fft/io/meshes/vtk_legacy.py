"""VTK's legacy files, text or binary: unstructured grids, and polygons in a plane."""

import re
from array import array
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.meshes import vtk_cells
from fe2fft.io.meshes.draft import Draft, joined
from fe2fft.io.meshes.files import contents, within_limit
from fe2fft.io.meshes.marker_arrays import add_cell_markers, add_node_markers
from fe2fft.io.meshes.text import decoded, numbers, unmarked, whole, word_starts
from fe2fft.tensors import Array

_HEADER = re.compile(rb"\s*# vtk DataFile[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.I)
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2",
    "int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4",
    "float": "f4", "double": "f8",
} | {
    f"vtktype{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)
}  # fmt: skip
_POLYDATA = {
    "VERTICES": vtk_cells.POLY_VERTEX,
    "LINES": vtk_cells.POLY_LINE,
    "POLYGONS": vtk_cells.POLYGON,
    "TRIANGLE_STRIPS": 6,
}
_COMPONENTS = {
    "VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1,
}  # fmt: skip


class _Stream:
    def __init__(self, data: bytes, at: int, binary: bool) -> None:
        self.data, self.at, self.binary = data, at, binary

    def line(self) -> list[str]:
        """The words of the next line that is neither blank nor an array's metadata."""
        while True:
            found = _LINE.match(self.data, self.at)
            assert found is not None
            self.at = found.end()
            if found[1].strip().upper() != b"METADATA":
                return decoded(found[1][:1000]).split()
            end = re.compile(rb"\n[ \t\r]*\n").search(self.data, self.at - 1)
            self.at = end.end() if end else len(self.data)

    def skip(self, keyword: bytes) -> list[str]:
        """The next line if it starts with `keyword`; else nothing is read."""
        ahead = self.data[self.at : self.at + 64].lstrip().upper().startswith(keyword)
        return self.line() if ahead else []

    @cached_property
    def _words(self) -> Array:
        return np.append(word_starts(self.data), len(self.data))

    def take(self, count: int, kind: str) -> Array:
        within_limit("numbers in one array", count)
        kind = kind.lower()
        if kind in ("string", "utf8_string"):
            return self._strings(count)
        if self.binary:
            dtype = np.dtype("u1" if kind == "bit" else ">" + _TYPES[kind])
            end = self.at + ((count + 7) // 8 if kind == "bit" else count * dtype.itemsize)
            if end <= len(self.data):
                values, self.at = np.frombuffer(memoryview(self.data)[self.at : end], dtype), end
                return np.unpackbits(values)[:count] if kind == "bit" else values
        elif (last := np.searchsorted(self._words, self.at) + count) < len(self._words):
            start, self.at = self.at, int(self._words[last])
            values = numbers(self.data[start : self.at])
            if len(values) == count:
                return values
        raise InputError(f"the file claims {count:,} numbers where it holds fewer")

    def _strings(self, count: int) -> Array:
        """Pass over strings: a line each, or in binary a length whose top bits give its width."""
        for _ in range(count):
            if self.binary:
                width = 8 >> (self.data[self.at] >> 6)
                length = int.from_bytes(self.data[self.at : self.at + width]) % 2 ** (8 * width - 2)
                self.at += width + length
            else:
                self.at = self.data.index(b"\n", self.at) + 1
        return np.full(count, np.nan)


def read(path: Path) -> Draft:
    data = unmarked(contents(path))
    header = _HEADER.match(data)
    if header is None:
        raise InputError("this is not a legacy VTK file: it lacks the header")
    if header[2].upper() not in (b"UNSTRUCTURED_GRID", b"POLYDATA"):
        raise InputError(f"the file holds {decoded(header[2])}; a mesh is an UNSTRUCTURED_GRID")
    stream = _Stream(data, header.end(), header[1].upper() == b"BINARY")

    draft, owner, count = Draft(), "", 0
    types, sizes, nodes, arrays = [], [], [], []
    lists: dict[str, tuple[Array, Array]] = {}
    while words := stream.line():
        keyword = words[0].upper()
        if keyword == "POINTS":
            n = within_limit("nodes", int(words[1]))
            draft.add_nodes(stream.take(3 * n, words[2]).reshape(n, 3))
        elif keyword == "CELLS" or keyword in _POLYDATA:
            lists[keyword] = _cells(stream, int(words[1]), int(words[2]))
        elif keyword == "CELL_TYPES":
            types.append(whole(stream.take(int(words[1]), "int")))
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            owner, count = keyword, int(words[1])
        else:
            arrays += [(owner, *found) for found in _scalars(stream, words, count)]

    for keyword in ("CELLS", *_POLYDATA):  # the order in which VTK numbers the cells
        if keyword in lists:
            sizes.append(lists[keyword][0])
            nodes.append(lists[keyword][1])
            if keyword in _POLYDATA:
                types.append(np.full(len(sizes[-1]), _POLYDATA[keyword]))
    offsets = np.append(0, np.cumsum(joined(sizes)))
    vtk_8 = not re.match(rb"[^\n]*Version 5", header[0].lstrip())
    cells = vtk_cells.add_cells(
        draft, joined(types), offsets, joined(nodes), draft.n_nodes, vtk_8=vtk_8
    )
    for owner, name, values in arrays:
        if owner and len(values) != (len(cells) if owner == "CELL_DATA" else draft.n_nodes):
            raise InputError(f"the array {name!r} does not have the length of the mesh")
        if owner == "CELL_DATA":
            add_cell_markers(draft, name, values, cells)
        elif owner:
            add_node_markers(draft, name, values, 0)
    return draft


def _cells(stream: _Stream, count: int, total: int) -> tuple[Array, Array]:
    """Sizes and nodes. Format 5 lists offsets, then nodes; before, each cell led with its size."""
    within_limit("cells", max(count - 1, 0))
    if words := stream.skip(b"OFFSETS"):
        offsets = whole(stream.take(count, words[1]))
        return np.diff(offsets), whole(stream.take(total, stream.line()[1]))
    values = whole(stream.take(total, "int"))
    flat, starts, at = values.data, array("q"), 0
    while at < total and flat[at] >= 0:
        starts.append(at)
        at += flat[at] + 1
    if at != total or len(starts) != count:
        raise InputError(f"the list of {count:,} cells is damaged")
    return values[np.asarray(starts)], np.delete(values, np.asarray(starts))


def _scalars(stream: _Stream, words: list[str], count: int) -> list[tuple[str, Array]]:
    """Read an attribute of `count` nodes or cells, and return its arrays of one component."""
    keyword, found = words[0].upper(), []
    if keyword == "SCALARS":
        stream.skip(b"LOOKUP_TABLE")
        components = int(words[3]) if len(words) > 3 else 1
        found.append((words[1], components, stream.take(count * components, words[2])))
    elif keyword == "FIELD":
        for _ in range(int(words[2])):
            if (line := stream.line()) != ["NULL_ARRAY"]:
                name, n, tuples, kind = line
                found.append((name, int(n), stream.take(int(n) * int(tuples), kind)))
    elif keyword in _COMPONENTS:
        stream.take(count * _COMPONENTS[keyword], words[2])
    elif keyword == "TEXTURE_COORDINATES":
        stream.take(count * int(words[2]), words[3])
    elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        stream.take(int(words[2]) * (4 if keyword == "LOOKUP_TABLE" else count), "unsigned_char")
    else:
        raise InputError(f"{words[0][:30]!r} stands where one of VTK's keywords is expected")
    return [(unquote(name), values) for name, components, values in found if components == 1]
