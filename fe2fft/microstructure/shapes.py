"""Generated cells: inclusions of label 1 in a matrix of label 0.

`grid` is the number of voxels, one for all axes or one an axis. `size` gives the cell's edges; by
default the voxels are square and the shortest edge is 1. Lengths are shares of the shortest edge,
`centre` is a share of each edge, and `fraction` is the inclusions' share of the volume. A voxel
takes the label of its centre, and every shape wraps around the periodic cell. A plane shape on a
3D grid is a fibre along z.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fe2fft.errors import InputError, choice, number
from fe2fft.errors import count as whole_number
from fe2fft.microstructure.voxels import Microstructure, check_shape, edge_lengths, spelled
from fe2fft.tensors import Array

__all__ = [
    "disc",
    "ellipse",
    "laminate",
    "random_discs",
    "random_spheres",
    "ring",
    "sphere",
    "square",
]

_Grid = int | Sequence[int]
_Lengths = Sequence[float] | None

_MOST_INCLUSIONS = 100_000
_UNIT_BALL = {2: math.pi, 3: 4 / 3 * math.pi}
_DENSEST = {2: math.pi / math.sqrt(12), 3: math.pi / math.sqrt(18)}
_JAMMED = {2: 0.84, 3: 0.64}
"""About where random packings of many equal balls jam."""
_ROUND_OFF = 1 + 1e-12
"""Keeps voxel centres that lie exactly on a boundary all on one side of it."""


def disc(
    grid: _Grid,
    radius: float | None = None,
    *,
    fraction: float | None = None,
    centre: _Lengths = None,
    size: _Lengths = None,
) -> Microstructure:
    """One disc of a `radius` (0.25 by default) or a volume `fraction`."""
    return _ball(_Canvas(grid, size, 2), radius, fraction, centre)


def sphere(
    grid: _Grid,
    radius: float | None = None,
    *,
    fraction: float | None = None,
    centre: _Lengths = None,
    size: _Lengths = None,
) -> Microstructure:
    """One sphere of a `radius` (0.25 by default) or a volume `fraction`."""
    return _ball(_Canvas(grid, size, 3), radius, fraction, centre)


def ring(
    grid: _Grid,
    radius: float = 0.3,
    inner_radius: float | None = None,
    *,
    centre: _Lengths = None,
    size: _Lengths = None,
) -> Microstructure:
    """One ring, with matrix inside it. `inner_radius` is two thirds of `radius` by default."""
    canvas = _Canvas(grid, size, 2)
    outer = _length("radius", radius, 0.5)
    inner = 2 / 3 * outer if inner_radius is None else _length("inner_radius", inner_radius, 0.5)
    if inner >= outer:
        raise InputError(f"inner_radius = {inner:g} must be below radius = {outer:g}")
    offsets = canvas.offsets(centre)
    return canvas.cell(_within(offsets, outer) & ~_within(offsets, inner))


def ellipse(
    grid: _Grid,
    semi_axes: Sequence[float] = (0.35, 0.175),
    angle: float = 0.0,
    *,
    centre: _Lengths = None,
    size: _Lengths = None,
) -> Microstructure:
    """One ellipse, whose first axis is turned by `angle` degrees from x towards y."""
    canvas = _Canvas(grid, size, 2)
    a, b = (number("semi_axes", value, above=0) for value in _several("semi_axes", semi_axes, 2))
    turn = math.radians(number("angle", angle))
    cos, sin = math.cos(turn), math.sin(turn)
    reach = np.hypot([a * cos, a * sin], [b * sin, b * cos])
    if np.any(2 * reach > canvas.box * _ROUND_OFF):
        raise InputError(
            f"an ellipse with semi_axes = [{a:g}, {b:g}] does not fit in the cell; "
            "lengths are shares of the cell's edge"
        )
    x, y = np.ix_(*canvas.offsets(centre))
    return canvas.cell(np.hypot((cos * x + sin * y) / a, (cos * y - sin * x) / b) <= _ROUND_OFF)


def square(
    grid: _Grid,
    side: float | None = None,
    *,
    fraction: float | None = None,
    centre: _Lengths = None,
    size: _Lengths = None,
) -> Microstructure:
    """One square of a `side` (0.5 by default) or a volume `fraction`."""
    canvas = _Canvas(grid, size, 2)
    if fraction is None:
        half = _length("side", 0.5 if side is None else side, 1.0) / 2
    else:
        half = _reach_of(canvas, fraction, 4.0, "side", side)
    # Half-open, so that a side of a whole number of voxels has exactly that many.
    x, y = ((-half < at - 1e-12) & (at - 1e-12 <= half) for at in canvas.offsets(centre))
    return canvas.cell(np.outer(x, y))


def laminate(
    grid: _Grid, fraction: float = 0.5, normal: str = "x", *, size: _Lengths = None
) -> Microstructure:
    """Two layers across the axis `normal`: label 1 first, in the nearest whole number of voxels."""
    canvas = _Canvas(grid, size, None)
    axis = "xyz".index(choice("normal", normal, "xyz"[: canvas.dim]))
    layers = canvas.shape[axis]
    inside = np.zeros(canvas.shape, dtype=bool)
    np.moveaxis(inside, axis, 0)[: round(_share(fraction) * layers)] = True
    if inside.all():
        raise InputError(f"{layers} voxels along {normal} leave no matrix at fraction = {fraction}")
    return canvas.cell(inside)


def random_discs(
    grid: _Grid,
    fraction: float,
    count: int | None = None,
    seed: int = 0,
    *,
    radius: float | None = None,
    gap: float | None = None,
    size: _Lengths = None,
) -> Microstructure:
    """Equal discs at random places, which do not overlap and fill `fraction` of the cell.

    Give their `count` (16 by default), or a `radius` from which the nearest count follows. They
    stay `gap` apart: by default a tenth of their diameter, and less where they are dense. A seed
    gives the same discs on every grid of the same proportions.
    """
    return _random_balls(_Canvas(grid, size, 2), fraction, count, seed, radius, gap)


def random_spheres(
    grid: _Grid,
    fraction: float,
    count: int | None = None,
    seed: int = 0,
    *,
    radius: float | None = None,
    gap: float | None = None,
    size: _Lengths = None,
) -> Microstructure:
    """Equal spheres at random places; the keywords are those of `random_discs`."""
    return _random_balls(_Canvas(grid, size, 3), fraction, count, seed, radius, gap)


GENERATORS: dict[str, Callable[..., Microstructure]] = {
    generator.__name__: generator
    for generator in (disc, ring, ellipse, square, sphere, laminate, random_discs, random_spheres)
}


class _Canvas:
    """The grid on which a shape of `dim` dimensions is drawn; `box` has the shortest edge 1."""

    def __init__(self, grid: _Grid, size: _Lengths, dim: int | None) -> None:
        listed = isinstance(grid, list | tuple) or np.ndim(grid) > 0
        given = list(grid) if listed else [grid] * (dim or 2)  # type: ignore[arg-type]
        self.shape = tuple(whole_number("grid", n) for n in given)
        check_shape(self.shape)
        self.dim = dim or len(self.shape)
        if len(self.shape) < self.dim:
            raise InputError(f"spheres need a grid of three numbers, not {list(self.shape)}")
        edges = edge_lengths(self.shape, size)
        shortest = edges[: self.dim].min()
        self.size = edges / shortest if size is None else edges
        self.box = edges[: self.dim] / shortest
        self.voxels = self.shape[: self.dim]

    def offsets(self, centre: _Lengths | Array) -> list[Array]:
        """For each axis, the signed distance of the voxels from the nearest image of `centre`."""
        shares = [0.5] * self.dim if centre is None else _several("centre", centre, self.dim)
        offsets = []
        for n, edge, share in zip(self.voxels, self.box, shares, strict=True):
            if not 0 <= number("centre", share) <= 1:
                raise InputError(f"centre is a share of each edge, from 0 to 1, not {share:g}")
            offsets.append(((np.arange(n) + 0.5 - share * n + n / 2) % n - n / 2) * (edge / n))
        return offsets

    def cell(self, inside: Array) -> Microstructure:
        if not inside.any():
            raise InputError(f"the shape covers no voxel of a grid of {spelled(self.shape)}")
        if inside.ndim < len(self.shape):
            inside = np.repeat(inside[..., None], self.shape[2], axis=2)
        return Microstructure(inside.view(np.uint8), self.size)


def _several(key: str, values: object, length: int) -> list[float]:
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(listed, list | tuple) or len(listed) != length:
        raise InputError(f"{key} must be {length} numbers, not {values!r}")
    return list(listed)


def _share(fraction: float) -> float:
    share = number("fraction", fraction, above=0)
    if share >= 1:
        advice = f"; for {share:g} per cent write {share / 100:g}" if 1 < share < 100 else ""
        raise InputError(f"fraction must be below 1, not {share:g}{advice}")
    return share


def _length(key: str, value: float, most: float) -> float:
    length = number(key, value, above=0)
    if length > most:
        raise InputError(f"{key} is a share of the cell's edge, at most {most:g}, not {length:g}")
    return length


def _reach_of(canvas: _Canvas, fraction: float, unit: float, key: str, length: object) -> float:
    """The half width r at which one shape of the volume unit · r^d fills `fraction`."""
    if length is not None:
        raise InputError(f"give {key} or fraction, not both")
    most = unit * 0.5**canvas.dim / canvas.box.prod()
    if _share(fraction) > most:
        raise InputError(
            f"fraction = {fraction:g} cannot be reached: one such inclusion fills at most "
            f"{most:.4f} of the cell"
        )
    return float(0.5 * (fraction / most) ** (1 / canvas.dim))


def _within(offsets: Sequence[Array], radius: float) -> Array:
    """Which voxels lie in the ball, without a full array of floats."""
    *others, last = np.ix_(*(offset**2 for offset in offsets))
    return sum(others) <= radius**2 * _ROUND_OFF - last


def _ball(
    canvas: _Canvas, radius: float | None, fraction: float | None, centre: _Lengths
) -> Microstructure:
    if fraction is None:
        reach = _length("radius", 0.25 if radius is None else radius, 0.5)
    else:
        reach = _reach_of(canvas, fraction, _UNIT_BALL[canvas.dim], "radius", radius)
    return canvas.cell(_within(canvas.offsets(centre), reach))


def _random_balls(
    canvas: _Canvas,
    fraction: float,
    count: int | None,
    seed: int,
    radius: float | None,
    gap: float | None,
) -> Microstructure:
    dim, fraction = canvas.dim, _share(fraction)
    unit_balls = fraction * canvas.box.prod() / _UNIT_BALL[dim]
    if radius is not None:
        if count is not None:
            raise InputError("give count or radius, not both")
        count = max(1, round(unit_balls / max(_length("radius", radius, 0.5), 1e-9) ** dim))
    count = whole_number("count", 16 if count is None else count, most=_MOST_INCLUSIONS)
    radius = float((unit_balls / count) ** (1 / dim))
    if 2 * radius < np.max(canvas.box / canvas.voxels):
        raise InputError(
            f"{count:,} inclusions at fraction = {fraction:g} are smaller than a voxel of a grid "
            f"of {spelled(canvas.shape)}; take fewer, or a finer grid"
        )
    inside = np.zeros(canvas.voxels, dtype=bool)
    for centre in _centres(canvas.box, fraction, count, 2 * radius, gap, seed):
        offsets = canvas.offsets(np.minimum(centre / canvas.box, 1.0))
        near = [np.flatnonzero(np.abs(offset) <= radius) for offset in offsets]
        local = [offset[index] for offset, index in zip(offsets, near, strict=True)]
        inside[np.ix_(*near)] |= _within(local, radius)
    return canvas.cell(inside)


def _centres(
    box: Array, fraction: float, count: int, diameter: float, gap: float | None, seed: int
) -> Array:
    from fe2fft.microstructure.packing import pack  # SciPy's optimisers are slow to import

    dim = len(box)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    if gap is None:
        room = (0.94 * _JAMMED[dim] / fraction) ** (1 / dim) - 1
        gaps = [min(0.1, room) * diameter, 0.0] if room > 0 else [0.0]
    else:
        gaps = [number("gap", gap, least=0)]
    most = _DENSEST[dim] if count < 500 else _JAMMED[dim] + 0.02
    for apart in gaps:
        if 1 + apart / diameter <= (most / fraction) ** (1 / dim):
            centres = pack(box, count, diameter + apart, rng)
            if centres is not None:
                return centres
    raise InputError(
        f"fraction = {fraction:g} cannot be reached by {count:,} "
        f"{'discs' if dim == 2 else 'spheres'} that "
        f"{f'stay {gap:g} apart' if gap else 'do not overlap'}: many of them jam near "
        f"{_JAMMED[dim]} when they touch, and a few earlier. Lower the fraction"
        f"{' or the gap' if gap else ''}, or try another count or seed"
    )
