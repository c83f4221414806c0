"""Materials by region, as `solve` and `MaterialPoints` take them."""

from collections.abc import Mapping
from typing import Any

from fe2fft.errors import InputError

Materials = dict[str | None, Any]
"""A MicroSolver, an RVE or a law for each region; None stands for all other cells."""

_WITHOUT_EFFECT = ("threads", "verify", "recovery")


def by_region(material: Any) -> Materials:
    if not isinstance(material, Mapping):
        return {None: material}
    if not material or not all(name is None or isinstance(name, str) for name in material):
        raise InputError(
            "a dict of materials must have the names of regions as its keys, or None for the "
            f"rest, not {list(material)!r}. The phases of a microstructure go into an RVE"
        )
    return dict(material)


def describe_materials(materials: Materials) -> dict[str, Any]:
    """All about the materials that shapes a point's history."""
    described = {name: _shaping(material.describe()) for name, material in materials.items()}
    if list(described) == [None]:
        return described[None]
    return {"rest" if name is None else repr(name): value for name, value in described.items()}


def _shaping(description: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _shaping(value) if key in ("micro", "settings") else value
        for key, value in description.items()
        if key not in _WITHOUT_EFFECT
    }
