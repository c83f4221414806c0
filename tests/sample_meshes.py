"""Small meshes, writers of the mesh formats, and a way to compare meshes however numbered."""

import itertools
import struct

import h5py
import meshio
import numpy as np
from scipy.io import netcdf_file

from fe2fft.io.meshes.cell_types import CELL_TYPES
from fe2fft.macro.mesh import Mesh

KINDS = [kind for kind, cell in CELL_TYPES.items() if cell.dim > 1]
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CUBE = [(*corner, z) for z in (0, 1) for corner in _SQUARE]
_SPLITS = {
    (2, 3): ["012", "023"],
    (2, 4): ["0123"],
    (3, 4): ["0126", "0236", "0376", "0746", "0456", "0516"],
    (3, 8): ["01234567"],
}
_SIDES = {
    (2, 3): "01 12 20",
    (2, 4): "01 12 23 30",
    (3, 4): "013 123 032 021",
    (3, 8): "0154 1265 2376 0473 0321 4567",
}


def bar(kind, length=2, seed=0):
    """A row of unit squares or cubes with shuffled nodes, and the sets first, end and origin."""
    dim, corners, spelled = CELL_TYPES[kind]
    unit = np.array(_SQUARE if dim == 2 else _CUBE, dtype=float)
    places = [
        [unit[[int(split[int(c)]) for c in node]].mean(axis=0) + i * unit[1] for node in spelled]
        for i in range(length)
        for split in _SPLITS[dim, corners]
    ]
    points, cells = np.unique(np.reshape(places, (-1, dim)), axis=0, return_inverse=True)
    shuffle = np.random.default_rng(seed).permutation(len(points))
    points, cells = points[shuffle], np.argsort(shuffle)[cells].reshape(len(places), -1)
    mesh = Mesh(points, {kind: cells})
    return Mesh(
        points,
        {kind: cells},
        cell_sets={"first": np.arange(len(cells) // length)},
        face_sets={"end": np.array([nodes for _, _, nodes in end_sides(mesh)])},
        node_sets={"origin": np.flatnonzero(~points.any(axis=1))},
    )


def end_sides(mesh):
    """Cell, side in Exodus's order from 0, and corners of each face at the largest x."""
    ((kind, cells),) = mesh.cells.items()
    sides = [[int(c) for c in side] for side in _SIDES[CELL_TYPES[kind][:2]].split()]
    x = mesh.points[:, 0]
    return [
        (cell, side, cells[cell, sides[side]])
        for cell, side in itertools.product(range(len(cells)), range(len(sides)))
        if (x[cells[cell, sides[side]]] == x.max()).all()
    ]


def in_space(mesh, z=0.0):
    return np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dim)], constant_values=z)


def blocks(mesh):
    """Set, type and nodes: the body in two blocks, the faces of its end, and its origin."""
    ((kind, cells),) = mesh.cells.items()
    faces = mesh.face_sets["end"]
    faces = faces[:, (faces >= 0).all(axis=0)]
    first = len(mesh.cell_sets["first"])
    return [
        ("first", kind, cells[:first]),
        ("rest", kind, cells[first:]),
        ("end", {2: "line", 3: "triangle", 4: "quad"}[faces.shape[1]], faces),
        ("origin", "vertex", mesh.node_sets["origin"][:, None]),
    ]


def _at(mesh, nodes):
    return frozenset(map(tuple, mesh.points[nodes[nodes >= 0]].round(9).tolist()))


def cells_of(mesh):
    return [_at(mesh, cell) for cells in mesh.cells.values() for cell in cells]


def members(mesh, kind, name):
    """A set by the places of its nodes."""
    if kind == "cell":
        return {cells_of(mesh)[i] for i in mesh.cell_sets[name]}
    if kind == "face":
        return {_at(mesh, face) for face in mesh.face_sets[name]}
    return _at(mesh, mesh.node_sets[name])


def assert_same(read, mesh, first="first", end="end", origin="origin"):
    """The same cells, right-handed and with each node in its place, and the same sets."""
    assert read.points.shape == mesh.points.shape
    assert {k: len(v) for k, v in read.cells.items()} == {k: len(v) for k, v in mesh.cells.items()}
    assert set(cells_of(read)) == set(cells_of(mesh))
    for kind, cells in read.cells.items():
        dim, corners, spelled = CELL_TYPES[kind]
        nodes = read.points[cells]
        for i, node in enumerate(spelled):
            assert np.allclose(nodes[:, i], nodes[:, [int(c) for c in node]].mean(axis=1))
        frame = [1, 3, 4][:dim] if corners == 2**dim else [1, 2, 3][:dim]
        assert (np.linalg.det(nodes[:, frame] - nodes[:, :1]) > 0).all()
    for kind, own, name in [
        ("cell", "first", first),
        ("face", "end", end),
        ("node", "origin", origin),
    ]:
        if name:
            assert members(read, kind, name) == members(mesh, kind, own)


_GMSH = {
    "vertex": 15, "line": 1, "triangle": 2, "quad": 3, "tetra": 4, "hexahedron": 5, "triangle6": 9,
    "quad9": 10, "tetra10": 11, "hexahedron27": 12, "quad8": 16, "hexahedron20": 17,
}  # fmt: skip
_GMSH_HEXAHEDRON = [
    *range(9),
    11,
    16,
    9,
    17,
    10,
    18,
    19,
    12,
    15,
    13,
    14,
    24,
    22,
    20,
    21,
    23,
    25,
    26,
]


def write_gmsh(path, mesh, version="4.1", order=None, gap=1, groups=None, names=None):
    """`order` is None for text, else "<" or ">". `groups` are the physical tags of each block."""
    groups = groups or [[1], [2], [1], [1]]
    found = [(name, CELL_TYPES[kind].dim, kind, nodes) for name, kind, nodes in blocks(mesh)]
    if names is None:
        names = [
            (dim, tags[0], name) for (name, dim, _, _), tags in zip(found, groups, strict=True)
        ]

    def row(types, *values):
        if order:
            return struct.pack(order + types, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, *parts):
        return b"".join([f"${name}\n".encode(), *parts, f"\n$End{name}\n".encode()])

    points = in_space(mesh, z=0.25).tolist()
    labels = (1 + gap * np.arange(len(points))).tolist()
    entities, elements, count = [], [], 0
    for entity, ((_, dim, kind, nodes), tags) in enumerate(zip(found, groups, strict=True), 1):
        if kind.startswith("hexahedron"):
            nodes = nodes[:, _GMSH_HEXAHEDRON[: nodes.shape[1]]]
        elif kind == "tetra10":
            nodes = nodes[:, [*range(8), 9, 8]]
        box, bounds = (6, [0]) if dim else (3, [])
        types = f"i{box}dQ{len(tags)}i" + "Q" * len(bounds)
        entities.append((dim, row(types, entity, *[0] * box, len(tags), *tags, *bounds)))
        if version == "4.1":
            elements.append(row("iiiQ", dim, entity, _GMSH[kind], len(nodes)))
        for cell, tag in itertools.product(
            (1 + gap * nodes).tolist(), [0] if version == "4.1" else tags or [0]
        ):
            count += 1
            if version == "4.1":
                elements.append(row(f"{len(cell) + 1}Q", count, *cell))
            else:
                head = (_GMSH[kind], 1, 2, count) if order else (count, _GMSH[kind], 2)
                elements.append(row(f"{len(head) + 2 + len(cell)}i", *head, tag, entity, *cell))

    n = len(points)
    listed = "".join(f'\n{dim} {tag} "{name}"' for dim, tag, name in names)
    data = section(
        "MeshFormat", f"{version} {int(bool(order))} 8\n".encode(), row("i", 1) * bool(order)
    ) + section("PhysicalNames", f"{len(names)}{listed}".encode())
    if version == "4.1":
        per_dim = [sum(dim == d for dim, _ in entities) for d in range(4)]
        data += section("Entities", row("4Q", *per_dim), *(line for _, line in sorted(entities)))
        data += section(
            "Nodes",
            row("4Q", 1, n, 1, labels[-1]) + row("iiiQ", mesh.dim, 1, 0, n),
            *(row("Q", label) for label in labels),
            *(row("3d", *point) for point in points),
        )
        data += section("Elements", row("4Q", len(found), count, 1, count), *elements)
    else:
        nodes = (row("i3d", label, *point) for label, point in zip(labels, points, strict=True))
        data += section("Nodes", f"{n}\n".encode(), *nodes)
        data += section("Elements", f"{count}\n".encode(), *elements)
    path.write_bytes(data)
    return path


def write_meshio(path, mesh, **options):
    """The array `tag` is 1 on first, 2 on the rest, 3 on end and 4 on origin."""
    found = blocks(mesh)
    tags = [np.full(len(nodes), i, dtype=np.int32) for i, (_, _, nodes) in enumerate(found, 1)]
    cells = [(kind, nodes) for _, kind, nodes in found]
    meshio.write(path, meshio.Mesh(in_space(mesh), cells, cell_data={"tag": tags}), **options)
    return path


TAGS = {"first": "tag_1", "end": "tag_3", "origin": "tag_4"}


def abaqus_text(mesh, gap=1, per_line=16):
    ((kind, cells),) = mesh.cells.items()
    family = "C3D" if mesh.dim == 3 else "M3D" if kind == "quad9" else "CPE"
    if kind == "hexahedron27":
        cells = cells[:, [*range(20), 26, 24, 25, 22, 21, 23, 20]]
    lines = ["*Heading", "a bar", "*Node"]
    lines += [", ".join(map(str, [1 + gap * i, *p])) for i, p in enumerate(mesh.points.tolist())]
    lines.append(f"*Element, type={family}{cells.shape[1]}")
    for i, cell in enumerate((1 + gap * cells).tolist()):
        row = [str(n) for n in (1 + gap * i, *cell)]
        lines.append(
            ",\n".join(", ".join(row[j : j + per_line]) for j in range(0, len(row), per_line))
        )
    last = 1 + gap * mesh.cell_sets["first"].max()
    lines += ["*Elset, elset=first, generate", f"1, {last}, 1"]
    lines += ["*Nset, nset=origin", f"{1 + gap * mesh.node_sets['origin'][0]},"]
    lines.append("*Surface, name=end, type=ELEMENT")
    face = {"tetra": [2, 3, 4, 1], "hexahedron": [3, 4, 5, 6, 1, 2]}.get(
        kind.rstrip("0127"), [1, 2, 3, 4]
    )
    lines += [f"{1 + gap * cell}, S{face[side]}" for cell, side, _ in end_sides(mesh)]
    return "\n".join(lines) + "\n"


def write_abaqus(path, mesh, **options):
    path.write_text(abaqus_text(mesh, **options))
    return path


_MED = {
    "vertex": "PO1", "line": "SE2", "triangle": "TR3", "triangle6": "TR6", "quad": "QU4",
    "quad8": "QU8", "quad9": "QU9", "tetra": "TE4", "tetra10": "T10", "hexahedron": "HE8",
    "hexahedron20": "H20", "hexahedron27": "H27",
}  # fmt: skip
_MED_ORDERS = {
    "tetra": [0, 2, 1, 3, 6, 5, 4, 7, 9, 8],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5, 11, 10, 9, 8, 15, 14, 13, 12, 16, 19, 18, 17,
                   24, 20, 23, 21, 22, 25, 26],
}  # fmt: skip


def write_med(path, mesh):
    """Every cell of the body is also in the group `body`."""
    ((kind, cells),) = mesh.cells.items()
    cells = cells[:, _MED_ORDERS.get(kind.rstrip("0127"), range(9))[: cells.shape[1]]]
    _, _, (_, face_kind, faces), _ = blocks(mesh)
    with h5py.File(path, "w") as file:
        file.create_group("ENS_MAA/bar").attrs.update(DIM=mesh.dim, ESP=mesh.dim, TYP=0)
        state = file.create_group("ENS_MAA/bar/-0000000000000000001-0000000000000000001")
        state["NOE/COO"] = mesh.points.T.ravel()
        state["NOE/FAM"] = np.isin(np.arange(len(mesh.points)), mesh.node_sets["origin"]) * 1
        in_first = np.isin(np.arange(len(cells)), mesh.cell_sets["first"])
        for name, nodes, family in [
            (kind, cells, in_first - 2),
            (face_kind, faces, [-3] * len(faces)),
        ]:
            state[f"MAI/{_MED[name]}/NOD"] = nodes.T.ravel() + 1
            state[f"MAI/{_MED[name]}/FAM"] = family
        families = {1: ["origin"], -1: ["first", "body"], -2: ["body"], -3: ["end"]}
        for number, names in families.items():
            family = file.create_group(f"FAS/bar/{'NOEUD' if number > 0 else 'ELEME'}/F{number}")
            family.attrs["NUM"] = number
            family["GRO/NOM"] = np.array([list(name.encode().ljust(80)) for name in names], "i1")
    return path


def exodus_variables(mesh):
    """Arrays by name. The second block, with the ID 20, has no name."""
    (_, kind, first), (_, _, rest), _, _ = blocks(mesh)
    hexahedron = [*range(12), *range(16, 20), *range(12, 16), 26, 24, 25, 20, 21, 22, 23]
    order = (hexahedron if kind.startswith("hexahedron") else range(10))[: first.shape[1]]
    sides = np.array([side[:2] for side in end_sides(mesh)])

    def names(*words):
        return np.array(words, "S33").view("S1").reshape(-1, 33)

    numbers = {
        "connect1": first[:, order] + 1,
        "connect2": rest[:, order] + 1,
        "eb_prop1": [10, 20],
        "elem_ss1": sides[:, 0] + 1,
        "side_ss1": sides[:, 1] + 1,
        "node_ns1": mesh.node_sets["origin"] + 1,
    }
    return (
        {f"coord{axis}": column for axis, column in zip("xyz", mesh.points.T, strict=False)}
        | {name: np.asarray(values, "i4") for name, values in numbers.items()}
        | {"eb_names": names("first", ""), "ss_names": names("end"), "ns_names": names("origin")}
    )


def write_exodus(path, mesh, container=None, element=None, **changed):
    """`container` is None for classic netCDF, else a format of the package netCDF4."""
    if container:
        import netCDF4
    with netCDF4.Dataset(path, "w", format=container) if container else netcdf_file(path, "w") as f:
        for name, values in (exodus_variables(mesh) | changed).items():
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                f.createDimension(axis, length)
            variable = f.createVariable(name, values.dtype, axes)
            variable[:] = values
            if name.startswith("connect"):
                variable.elem_type = element or next(iter(mesh.cells)).upper()[:3]
    return path
