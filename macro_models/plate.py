"""A plate with a hole."""

import numpy as np

from fe2fft.errors import InputError, count
from fe2fft.macro.structure import Boundary, Probe, Structure
from fe2fft.tensors import Array
from macro_models.meshing import box_faces, cell_type, graded, mapped, order_of
from macro_models.options import check_lengths, dimension, pulled


def plate_with_hole(
    *,
    width: float = 10.0,
    height: float = 10.0,
    radius: float = 2.5,
    thickness: float = 1.0,
    displacement: float | None = None,
    traction: float | None = None,
    divisions: int = 4,
    element: str | None = None,
    analysis: str = "plane-strain",
) -> Structure:
    """The quarter 0 ≤ x ≤ width, 0 ≤ y ≤ height of a plate with a hole at the origin, pulled in y.

    The top moves by `displacement`, by default 0.6 % of the height, or carries a `traction`.
    `divisions` cells span an eighth of the hole. In 3D the model is half as thick as the plate,
    whose middle plane is z = 0.
    """
    dim = dimension(analysis)
    check_lengths(width=width, height=height, radius=radius, thickness=thickness)
    if radius >= min(width, height):
        raise InputError(f"radius = {radius:g} must be below the width and the height")
    n = count("divisions", divisions, most=1000)
    kind = cell_type(element, dim, "triangle6" if dim == 2 else "hexahedron")
    ratio = np.sqrt(width * height) / radius
    cells = [max(n, round(n * np.log(ratio) / np.log(4))), 2 * n, max(1, n // 2)][:dim]

    def shape(outward: Array, around: Array, *through: Array) -> list[Array]:
        share, angle = graded(outward, ratio), np.pi / 2 * around
        x, y = width * np.minimum(1, 2 - 2 * around), height * np.minimum(1, 2 * around)
        return [
            (1 - share) * radius * np.sin(np.pi / 2 - angle) + share * x,
            (1 - share) * radius * np.sin(angle) + share * y,
            *(thickness / 2 * z for z in through),
        ]

    faces = box_faces([width, height, thickness / 2][:dim])
    faces["hole"] = lambda x: np.hypot(x[0], x[1]) - radius
    boundaries = [
        Boundary("left", displacement={"x": 0.0}),
        Boundary("bottom", displacement={"y": 0.0}),
        pulled("top", "y", displacement, traction, 0.006 * height),
    ]
    if dim == 3:
        boundaries.append(Boundary("back", displacement={"z": 0.0}))
    return Structure(
        mapped(kind, [(shape, cells)], faces),
        boundaries,
        [Probe("hole", (radius, 0.0, 0.0)[:dim]), Probe("top", (0.0, height, 0.0)[:dim])],
        analysis,
        thickness if dim == 2 else 1.0,
        order_of(kind),
    )
