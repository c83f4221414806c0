"""A bar with two deep, sharp notches."""

from collections.abc import Callable

import numpy as np

from fe2fft.errors import InputError, count
from fe2fft.macro.structure import Boundary, Probe, Structure
from fe2fft.tensors import Array
from macro_models.meshing import box_faces, cell_type, graded, mapped, order_of
from macro_models.options import check_lengths, pulled

GRADING = 10.0
"""How much longer the cells of the ligament are at its middle than at the notch."""


def notched_bar(
    *,
    ligament: float = 1.0,
    width: float = 10.0,
    height: float = 20.0,
    thickness: float = 1.0,
    displacement: float | None = None,
    traction: float | None = None,
    divisions: int = 4,
    element: str | None = None,
    analysis: str = "plane-strain",
) -> Structure:
    """The quarter 0 ≤ x ≤ width, 0 ≤ y ≤ height of a bar, cut along y = 0 where x > ligament.

    The top moves by `displacement`, by default 1 % of the height, or carries a `traction`.
    `divisions` cells span the ligament, and they shrink towards the notch. Prandtl's limit load
    needs a width of at least 8.62 ligaments.
    """
    check_lengths(ligament=ligament, width=width, height=height, thickness=thickness)
    if ligament >= min(width, height):
        raise InputError(f"ligament = {ligament:g} must be below the width and the height")
    n = count("divisions", divisions, most=1000)
    kind = cell_type(element, 2, "triangle6")

    def far(length: float) -> tuple[float, int]:
        """The grading and the number of cells that continue those of the ligament."""
        ratio = 1 + (GRADING - 1) * length / ligament
        return ratio, max(1, round(n * np.log(ratio) / np.log(GRADING)))

    def side(length: float) -> tuple[Callable[..., list[Array]], list[int]]:
        (ratio, cells), (ratio_up, cells_up) = far(abs(length)), far(height)

        def shape(away: Array, up: Array) -> list[Array]:
            return [ligament + length * graded(away, ratio), height * graded(up, ratio_up)]

        return shape, [cells, cells_up]

    faces = box_faces([width, height])
    del faces["bottom"]
    faces["ligament"] = lambda x: x[1] + np.maximum(x[0] - ligament, 0)
    faces["notch"] = lambda x: x[1] + np.maximum(ligament - x[0], 0)
    return Structure(
        mapped(kind, [side(-ligament), side(width - ligament)], faces),
        [
            Boundary("left", displacement={"x": 0.0}),
            Boundary("ligament", displacement={"y": 0.0}),
            pulled("top", "y", displacement, traction, 0.01 * height),
        ],
        [Probe("tip", (ligament, 0.0)), Probe("mouth", (width, 0.0))],
        analysis,
        thickness,
        order_of(kind),
    )
