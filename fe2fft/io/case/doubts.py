"""Input that is valid, but looks like a slip of units."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fe2fft.io.case.place import Place
from fe2fft.macro.boundary import displacements
from fe2fft.materials.base import BaseLaw
from fe2fft.materials.plastic import J2
from fe2fft.micro.path import Load

if TYPE_CHECKING:
    from fe2fft.macro.structure import Structure

_LARGE_STRAIN = 0.2
_YIELD_STRAINS = (3e-5, 0.1)
"""Yield stress over Young's modulus: the purest metals and the strongest polymers lie within."""
_LARGE_CONTRAST = 1e5


def doubt_yield_stress(place: Place, law: J2) -> None:
    young = law.mu * (3 * law.lam + 2 * law.mu) / (law.lam + law.mu)
    if not _YIELD_STRAINS[0] * young <= law.yield_stress <= _YIELD_STRAINS[1] * young:
        place.warn(
            f"yield_stress = {law.yield_stress:g} beside a Young's modulus of {young:g} is unlike "
            "any usual material. Are they in the same units?"
        )


def doubt_contrast(place: Place, laws: Iterable[BaseLaw]) -> None:
    moduli = _moduli(laws)
    if moduli and max(moduli) > _LARGE_CONTRAST * min(moduli):
        place.warn(
            f"the phases' stiffnesses differ by a factor of {max(moduli) / min(moduli):.2g}. "
            'Are they in the same units? For a pore, use law = "void"'
        )


def doubt_loads(place: Place, loads: Sequence[Load], laws: Iterable[BaseLaw]) -> None:
    strain = max((abs(value) for load in loads for value in load.strain.values()), default=0.0)
    if strain > _LARGE_STRAIN:
        place.warn(
            f"a strain of {strain:g} is far beyond small, and the theory holds for small strain "
            f"only. For {strain:g} % write {strain / 100:g}"
        )
    _doubt_stresses(place, [value for load in loads for value in load.stress.values()], laws)


def doubt_boundaries(
    place: Place, structure: "Structure", factors: Sequence[float], laws: Sequence[BaseLaw]
) -> None:
    extent = np.ptp(structure.mesh.points, axis=0).max()
    for boundary in structure.boundaries:
        at = place.at(f"boundary {boundary.name!r}")
        factor = max(map(abs, boundary.load_factors or factors))
        given = displacements(boundary, structure.mesh.dim).values()
        shifts = [abs(value) for value in given if isinstance(value, float)]
        if factor * max(shifts, default=0.0) > _LARGE_STRAIN * extent:
            at.warn(
                f"a displacement of {factor * max(shifts):g} in a body that measures {extent:g} "
                "is far beyond small strain. Are they in the same units?"
            )
        stresses = [boundary.pressure, *(boundary.traction or {}).values()]
        _doubt_stresses(at, [factor * v for v in stresses if isinstance(v, float)], laws)


def _doubt_stresses(place: Place, stresses: Sequence[float], laws: Iterable[BaseLaw]) -> None:
    stress = max(map(abs, stresses), default=0.0)
    modulus = max(_moduli(laws), default=np.inf) if stress else np.inf
    if stress > _LARGE_STRAIN * modulus:
        place.warn(
            f"a stress of {stress:g} on a stiffness of at most {modulus:.3g} gives strains far "
            "beyond small. Are they in the same units?"
        )


def _moduli(laws: Iterable[BaseLaw]) -> list[float]:
    """The largest stiffness of each law that is no void."""
    return [modulus for law in laws if (modulus := float(law.stiffness.max())) > 0]
