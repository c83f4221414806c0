"""What a picture shows, apart from how it is drawn."""

import colorsys
from dataclasses import dataclass

import numpy as np

from fe2fft.errors import InputError, suggestion
from fe2fft.tensors import NAMES, WEIGHTS, Array, von_mises

_PALETTE = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf")

_LIGHT = np.array([-0.48, 0.64, 0.6])

VIEW = (22.0, 32.0)
"""The eye's elevation towards y and azimuth from z towards x, in degrees: (0, 0) is as in 2D."""

MOST_PATCHES_WITH_EDGES = 20_000

FIELDS = (
    "von_mises",
    "plastic_strain",
    *(f"{tensor}_{name}" for tensor in ("stress", "strain") for name in NAMES),
)


@dataclass(frozen=True, eq=False)
class Line:
    """A NaN breaks the line."""

    label: str
    x: Array
    y: Array


@dataclass(frozen=True, eq=False)
class Chart:
    x_label: str
    y_label: str
    lines: list[Line]
    log_y: bool = False
    log_x: bool = False


@dataclass(frozen=True, eq=False)
class Map:
    """A plane of voxels: values on a colour scale, or classes with a colour each."""

    title: str
    values: Array
    """Indexed [right, up]."""
    extent: tuple[float, float, float, float]
    """Left, right, bottom, top."""
    axes: tuple[str, str]
    limits: tuple[float, float] = (0.0, 1.0)
    classes: tuple[tuple[str, str], ...] = ()
    """The name and colour of the values 0, 1, ... Those without a name stay out of the legend."""


@dataclass(frozen=True, eq=False)
class Patches:
    """Quadrilaterals that tile a 2D body or the surface of a 3D one, with a value each."""

    title: str
    corners: Array
    """(n, 4, dim), anticlockwise seen from outside. The first three follow the mesh's edges."""
    values: Array
    limits: tuple[float, float]

    def seen(self, view: tuple[float, float] = VIEW) -> tuple[Array, Array, Array]:
        """Corners (m, 4, 2), value and brightness of the patches in sight, the farthest first."""
        if self.corners.shape[2] == 2:
            return self.corners, self.values, np.ones(len(self.values))
        corners = self.corners @ camera(view).T
        normal = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
        order = np.argsort(corners[..., 2].mean(axis=1))
        order = order[normal[order, 2] > 0]
        normal = normal[order] / np.linalg.norm(normal[order], axis=1, keepdims=True)
        return corners[order, :, :2], self.values[order], 0.8 + 0.2 * normal @ _LIGHT


Drawing = Chart | Map | Patches


def camera(view: tuple[float, float]) -> Array:
    """Rows: the directions to the right, up, and towards the eye."""
    elevation, azimuth = np.radians(view)
    right = np.array([np.cos(azimuth), 0.0, -np.sin(azimuth)])
    level = np.cos(elevation)
    eye = np.array([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)])
    return np.array([right, np.cross(eye, right), eye])


def colour(index: int) -> str:
    """A distinct colour for each line or phase."""
    if index < len(_PALETTE):
        return _PALETTE[index]
    parts = colorsys.hsv_to_rgb(index * 0.618034 % 1, 0.35 + index % 5 / 10, 0.95 - index % 3 / 8)
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)


def limits_of(*arrays: Array) -> tuple[float, float]:
    """The ends of a colour scale, wide enough that a uniform field's round-off does not show."""
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    if not values.any():
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    largest = max(-low, high)
    if high - low < 1e-4 * largest:
        return low - 0.05 * largest, high + 0.05 * largest
    return low, high


def field_name(name: object, known: tuple[str, ...] = FIELDS) -> str:
    """The known field that `name` spells, also as `stress.yx` or `von Mises`."""
    spelled = str(name).strip().lower().translate(str.maketrans(" .-", "___"))
    tensor, _, component = spelled.partition("_")
    if tensor in ("stress", "strain"):
        spelled = f"{tensor}_{''.join(sorted(component))}"
    if spelled not in known:
        raise InputError(f"field = {name!r} is unknown; {suggestion(name, known)}")
    return spelled


def field_values(name: str, stress: Array, strain: Array, plastic_strain: Array) -> Array:
    """One of FIELDS, from Mandel vectors (..., 6) and the plastic strain (...)."""
    if name == "von_mises":
        return von_mises(stress)
    if name == "plastic_strain":
        return plastic_strain
    index = NAMES.index(name[-2:])
    tensor = stress if name.startswith("stress") else strain
    values = tensor[..., index] / WEIGHTS[index]
    return np.where(np.abs(values) < 1e-10 * np.abs(tensor).max(), 0.0, values)  # no round-off


def strongest_components(vectors: Array) -> list[str]:
    """The components of Mandel vectors (..., 6) by name, that with the largest peak first."""
    peaks = np.abs(vectors).reshape(-1, 6).max(axis=0) / WEIGHTS
    return [NAMES[index] for index in np.argsort(-peaks, kind="stable")]


def field_title(name: str) -> str:
    return "von Mises stress" if name == "von_mises" else name.replace("_", " ")
