"""Drawings on a user's matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from fe2fft.errors import InputError
from fe2fft.io.output.pictures.drawings import (
    MOST_PATCHES_WITH_EDGES,
    VIEW,
    Chart,
    Drawing,
    Map,
    Patches,
    camera,
)

_EDGE = (0.0, 0.0, 0.0, 0.3)


def draw(
    drawing: Drawing,
    ax: Axes | None = None,
    *,
    cmap: str = "viridis",
    limits: tuple[float, float] | None = None,
    view: tuple[float, float] = VIEW,
) -> Axes:
    """Draw on `ax`, or on a new pyplot figure. `limits` are the ends of the colour scale."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib axes or None, not {ax!r}")
    solid = isinstance(drawing, Patches) and drawing.corners.shape[2] == 3
    if ax is not None and ax.name == "3d" and not solid:
        raise InputError("this plot is flat, and needs axes without projection='3d'")
    if isinstance(cmap, str) and cmap not in colormaps:
        raise InputError(f"cmap = {cmap!r} is none of matplotlib's colour maps")
    low, high = _pair("limits", getattr(drawing, "limits", (0, 1)) if limits is None else limits)
    if low >= high:
        raise InputError(f"limits must be the low end and then the high end, not {limits!r}")
    view = _pair("view", view)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if isinstance(drawing, Chart):
        _chart(drawing, ax)
        return ax
    scale = ScalarMappable(Normalize(low, high), cmap)
    ax.set_title(drawing.title)
    if isinstance(drawing, Map):
        _map(drawing, ax, scale)
    elif not solid:
        _flat(drawing, ax, scale)
    elif ax.name == "3d":
        _solid(drawing, ax, scale)
    else:
        _projected(drawing, ax, scale, view)
    return ax


def _pair(key: str, value: Any) -> tuple[float, float]:
    try:
        first, second = map(float, value)
    except (TypeError, ValueError):
        first = second = np.nan
    if not np.isfinite(first + second):
        raise InputError(f"{key} must be two finite numbers, not {value!r}")
    return first, second


def _chart(chart: Chart, ax: Axes) -> None:
    for line in chart.lines:
        # matplotlib takes `$` for mathematics, and hides a label that starts with `_`.
        label = line.label.replace("$", r"\$")
        label = f" {label}" if label.startswith("_") else label
        ax.plot(line.x, line.y, marker="o" if len(line.x) <= 80 else "", markersize=4, label=label)
    ax.set(xlabel=chart.x_label.replace("$", r"\$"), ylabel=chart.y_label)
    if chart.log_x:
        ax.set_xscale("log")
    if chart.log_y:
        ax.set_yscale("log")
    if any(line.label for line in chart.lines):
        ax.legend()


def _map(drawing: Map, ax: Axes, scale: ScalarMappable) -> None:
    if drawing.classes:
        colours = ListedColormap([colour for _, colour in drawing.classes])
        scale = ScalarMappable(Normalize(-0.5, len(drawing.classes) - 0.5), colours)
    image = ax.imshow(
        drawing.values.T,
        scale.cmap,
        Normalize(*scale.get_clim()),
        origin="lower",
        extent=drawing.extent,
        interpolation="nearest",
    )
    ax.set(xlabel=drawing.axes[0], ylabel=drawing.axes[1])
    named = [Patch(color=colour, label=name) for name, colour in drawing.classes if name]
    if named:
        ax.legend(handles=named, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if not drawing.classes:
        ax.figure.colorbar(image, ax=ax)


def _flat(drawing: Patches, ax: Axes, scale: ScalarMappable) -> None:
    corners: Any = drawing.corners
    patches = PolyCollection(
        corners, array=drawing.values, cmap=scale.cmap, norm=scale.norm, ec="face", lw=0.3
    )
    ax.add_collection(patches)
    if len(corners) <= MOST_PATCHES_WITH_EDGES:
        ax.add_collection(LineCollection(corners[:, :3], colors=_EDGE, linewidths=0.3))
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    ax.autoscale_view()
    ax.figure.colorbar(patches, ax=ax)


def _projected(
    drawing: Patches, ax: Axes, scale: ScalarMappable, view: tuple[float, float]
) -> None:
    corners, values, brightness = drawing.seen(view)
    faces = np.asarray(scale.to_rgba(values))
    faces[:, :3] *= brightness[:, None]
    polygons: Any = corners
    edges = faces
    if len(corners) <= MOST_PATCHES_WITH_EDGES:
        # Each patch is followed by its share of the mesh's edges, so that nearer ones hide both.
        polygons = np.stack([corners, corners[:, [0, 1, 2, 1]]], axis=1).reshape(-1, 4, 2)
        edges = np.stack([faces, faces * (0.6, 0.6, 0.6, 1)], axis=1).reshape(-1, 4)
        faces = np.stack([faces, 0 * faces], axis=1).reshape(-1, 4)
    ax.add_collection(PolyCollection(polygons, facecolors=faces, edgecolors=edges, linewidths=0.4))
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
    ax.set_axis_off()
    draw_directions(ax, view, (0.05, 0.05))
    ax.figure.colorbar(scale, ax=ax)


def draw_directions(ax: Axes, view: tuple[float, float], origin: tuple[float, float]) -> None:
    """The three axes as seen from `view`, at an `origin` given as shares of the frame."""
    for name, (x, y) in zip("xyz", 28 * camera(view)[:2].T, strict=True):
        ax.annotate(
            name,
            origin,
            (x, y),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops={"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0},
        )


def _solid(drawing: Patches, ax: Any, scale: ScalarMappable) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    patches = Poly3DCollection(
        drawing.corners, array=drawing.values, cmap=scale.cmap, norm=scale.norm, antialiased=False
    )
    ax.add_collection3d(patches)
    ax.auto_scale_xyz(*drawing.corners.reshape(-1, 3).T)
    ax.set(xlabel="x", ylabel="y", zlabel="z", aspect="equal")
    ax.figure.colorbar(patches, ax=ax)
