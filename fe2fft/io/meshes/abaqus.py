"""The mesh of an Abaqus or CalculiX input file: its instances, sets and surfaces."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from fe2fft.errors import InputError, suggestion
from fe2fft.io.meshes.abaqus_elements import SIDES, check_types
from fe2fft.io.meshes.abaqus_keywords import Keyword, keywords
from fe2fft.io.meshes.abaqus_placement import placed
from fe2fft.io.meshes.abaqus_scope import Scope
from fe2fft.io.meshes.cell_types import CELL_TYPES
from fe2fft.io.meshes.cleaning import first_equal_row, warn
from fe2fft.io.meshes.draft import Draft, joined, side_corners
from fe2fft.io.meshes.files import within_limit
from fe2fft.tensors import Array

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import")
_JOINTS = ("tie", "contactpair", "contact", "equation", "mpc", "coupling", "embeddedelement")

_Instance = tuple[Keyword, list[Keyword]]


def read(path: Path) -> Draft:
    instances, outside = _assembly(keywords(path))
    _check(instances, outside)
    draft = Draft()
    scopes = {
        head.options["name"]: Scope(draft, body, partial(placed, head)) for head, body in instances
    }
    root = Scope(draft, outside, instances={name.lower(): s for name, s in scopes.items()})

    surfaces = _Surfaces(draft)
    for scope in (*scopes.values(), root):
        for keyword in scope.keywords:
            if keyword.name == "surface":
                with keyword.blamed():
                    surfaces.define(scope, keyword)

    # A part's set goes by its own name, over all instances, unless the assembly takes that name.
    spelled: dict[str, str] = {}
    taken = {(kind, name.lower()) for kind, name, _ in _named(root, surfaces)}
    add = {"nset": draft.add_node_set, "elset": draft.add_cell_set, "faces": draft.add_face_set}
    for instance, scope in [("", root), *scopes.items()]:
        for kind, name, members in _named(scope, surfaces):
            shadowed = scope is not root and (kind, name.lower()) in taken
            if not shadowed:
                add[kind](spelled.setdefault(name.lower(), name), members)
            if shadowed or (instance and len(scopes) > 1):
                add[kind](f"{instance}.{name}", members)
    for instance, scope in scopes.items():
        if len(scopes) > 1 and instance.lower() not in spelled:
            draft.add_cell_set(instance, scope.cells)
    return draft


def _assembly(found: list[Keyword]) -> tuple[list[_Instance], list[Keyword]]:
    """Each instance with its part's keywords and its own, and the keywords outside them all."""
    parts: dict[str, list[Keyword]] = {}
    instances: list[_Instance] = []
    outside: list[Keyword] = []
    current, opened = outside, None
    for keyword in found:
        if keyword.name in ("part", "instance"):
            current, opened = [], keyword
            with keyword.blamed():
                name = keyword.required("name")
                if keyword.name == "part":
                    parts[name] = current
                else:
                    instances.append((keyword, current))
        elif keyword.name in ("endpart", "endinstance"):
            current, opened = outside, None
        else:
            current.append(keyword)
    if opened:
        raise InputError(f"{opened.where} has no end: the file is cut short")
    if not instances:
        return [(Keyword("instance", {"name": n}, ""), body) for n, body in parts.items()], outside

    bodies, names = {name.lower(): body for name, body in parts.items()}, set()
    for head, body in instances:
        with head.blamed():
            part, name = head.required("part"), head.options["name"]
            if part.lower() not in bodies:
                raise InputError(f"the part {part!r} is not defined; {suggestion(part, parts)}")
            if name.lower() in names:
                raise InputError(f"the instance {name!r} is defined twice")
        names.add(name.lower())
        body[:0] = bodies[part.lower()]
    return instances, outside


def _check(instances: list[_Instance], outside: list[Keyword]) -> None:
    used = [keyword for _, body in instances for keyword in body] + outside
    within_limit("bytes", sum(len(chunk) for keyword in used for chunk in keyword.chunks))
    lines = {id(k): k.data.strip().count(b"\n") for k in _once(used) if k.name == "node"}
    within_limit("nodes", sum(lines.get(id(keyword), 0) for keyword in used))
    for keyword in used:
        if keyword.name in _GENERATORS:
            raise InputError(
                f"{keyword.where} is not read; write the file with every node and element listed"
            )
    check_types(_once(used))
    if joints := {k.name: k.where for k in used if k.name in _JOINTS}:
        warn(f"only the mesh is read, so nothing is joined by {', '.join(joints.values())}")


def _once(used: list[Keyword]) -> list[Keyword]:
    return list({id(keyword): keyword for keyword in used}.values())


def _named(scope: Scope, surfaces: "_Surfaces") -> list[tuple[str, str, Array]]:
    """Kind, name and members of each of a scope's sets and surfaces."""
    sets = [(kind, n, s[n]) for kind, s in scope.sets.items() for n in s.names.values()]
    return sets + [
        (kind, name, members)
        for name, parts in surfaces.of[scope].values()
        for kind, members in parts
    ]


class _Surfaces:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.of: dict[Scope, dict[str, tuple[str, list[tuple[str, Array]]]]] = defaultdict(dict)
        self._free: list[tuple[Array, Array]] = []

    def define(self, scope: Scope, keyword: Keyword) -> None:
        name, lines = keyword.required("name"), keyword.lines()
        kind = keyword.options.get("type", "element").lower()
        combine = keyword.options.get("combine", "").lower()
        if combine == "union":
            parts = self._union(scope, [word for line in lines for word in line])
        elif combine or "crop" in keyword.options or kind not in ("element", "node"):
            warn(f"{keyword.where}: the surface {name!r} is left out; it lists no faces or nodes")
            return
        elif kind == "node":
            parts = [("nset", scope.members("nset", [line[0] for line in lines], keyword.where))]
        else:
            by_side = defaultdict(list)
            for line in lines:
                by_side[line[1].upper() if len(line) > 1 else ""].append(line[0])
            parts = [
                part
                for side, words in by_side.items()
                for part in self._faces(scope.members("elset", words, keyword.where), side)
            ]
        self.of[scope].setdefault(name.lower(), (name, []))[1].extend(parts)

    def _union(self, scope: Scope, words: list[str]) -> list[tuple[str, Array]]:
        parts = {}
        for word in words:
            owner, name = scope.resolve(word, self.of[scope])
            if name.lower() not in self.of[owner]:
                raise InputError(f"the surface {word!r} is not defined")
            parts |= {id(part): part for part in self.of[owner][name.lower()][1]}
        return list(parts.values())

    def _faces(self, cells: Array, side: str) -> list[tuple[str, Array]]:
        if side in ("SPOS", "SNEG"):  # the elements are themselves the faces
            return [("elset", cells)]
        if not side:
            return [("faces", faces[np.isin(of, cells)]) for of, faces in self._free_faces()]
        if not re.fullmatch(r"[SE][1-6]", side):
            raise InputError(f"{side!r} is not a face; those are S1 to S6")
        sides = np.full(len(cells), int(side[1]) - 1)
        return [("faces", faces) for faces in self.draft.sides(cells, sides, SIDES)]

    def _free_faces(self) -> list[tuple[Array, Array]]:
        """The faces that belong to one cell only, with those cells, for each shape of face."""
        if not self._free:
            dim = max((CELL_TYPES[kind].dim for kind, _ in self.draft.blocks), default=0)
            by_width = defaultdict(list)
            for kind, cells, nodes in self.draft.select(np.arange(self.draft.n_cells)):
                for corners in side_corners(kind, SIDES) if CELL_TYPES[kind].dim == dim else ():
                    by_width[len(corners)].append((cells, nodes[:, corners]))
            for sides in by_width.values():
                owners, faces = (joined(column) for column in zip(*sides, strict=True))
                first = first_equal_row(np.sort(faces, axis=1))
                free = np.bincount(first)[first] == 1
                self._free.append((owners[free], faces[free]))
        return self._free
