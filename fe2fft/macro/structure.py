"""A structure as the user states it: mesh, supports, loads and probes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fe2fft.errors import InputError, choice, count, number
from fe2fft.macro.boundary import VECTORS, Boundary, describe, numbers
from fe2fft.macro.mesh import Mesh, digest

__all__ = ["ANALYSES", "Boundary", "Probe", "Structure", "load_path"]

ANALYSES = ("plane-strain", "plane-stress", "3d")
MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Probe:
    """A place whose displacement is reported; `micro_fields` also writes the cell there."""

    name: str
    at: Sequence[float]
    micro_fields: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a probe's name must be text, not {self.name!r}")
        vars(self)["at"] = numbers(f"probe {self.name!r}: at", self.at)
        if not isinstance(self.micro_fields, bool):
            raise InputError(f"probe {self.name!r}: micro_fields must be true or false")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Structure:
    """A body with its supports and loads, but without a material.

    `mesh` is a `Mesh` or a scikit-fem mesh, whose boundaries and subdomains become the sets.
    `analysis` is "plane-strain" (the default in 2D), "plane-stress" or "3d". `thickness` scales
    the forces of a 2D body. `order` is that of the elements: by default 2 where there are
    triangles or tetrahedra, else the mesh's own.
    """

    mesh: Mesh
    boundaries: tuple[Boundary, ...]
    probes: tuple[Probe, ...]
    analysis: str
    thickness: float
    order: int

    def __init__(
        self,
        mesh: Any,
        boundaries: Sequence[Boundary],
        probes: Sequence[Probe] = (),
        analysis: str | None = None,
        thickness: float = 1.0,
        order: int | None = None,
    ) -> None:
        mesh = _mesh(mesh)
        linear = set(mesh.cells) <= {"quad", "hexahedron"}
        vars(self).update(
            mesh=mesh,
            boundaries=_listed("boundaries", boundaries, Boundary),
            probes=_listed("probes", probes, Probe),
            analysis=_analysis(analysis, mesh.dim),
            thickness=number("thickness", thickness, above=0),
            order=(1 if linear else 2) if order is None else count("order", order, most=2),
        )
        if mesh.dim == 3 and self.thickness != 1:
            raise InputError("thickness is for 2D models, and the mesh is 3D")
        self._check_boundaries()
        self._check_probes()

    def _check_boundaries(self) -> None:
        supports: dict[str | None, object] = {}
        for boundary in self.boundaries:
            for key in ("on", *VECTORS):
                vector = getattr(boundary, key)
                if self.mesh.dim == 2 and isinstance(vector, dict) and "z" in vector:
                    raise InputError(
                        f"boundary {boundary.name!r}: {key} has a z, but the model is 2D"
                    )
            on, held = boundary.on, boundary.displacement is not None
            if held and supports.setdefault(boundary.name, on) != on:
                raise InputError(f"two supports in different places are named {boundary.name!r}")

    def _check_probes(self) -> None:
        names = set()
        for probe in self.probes:
            if len(probe.at) != self.mesh.dim:
                fault = "a z" if len(probe.at) == 3 else f"{len(probe.at)} coordinates"
                raise InputError(
                    f"probe {probe.name!r}: at has {fault}, but the model is {self.mesh.dim}D"
                )
            if probe.name in names:
                raise InputError(f"two probes are named {probe.name!r}")
            names.add(probe.name)

    def describe(self, steps: int | None = None) -> dict[str, Any]:
        """Plain data, with the boundaries' own load factors cut to the first `steps`."""
        mesh = self.mesh
        return {
            "mesh": {
                "nodes": len(mesh.points),
                "cells": {kind: len(nodes) for kind, nodes in mesh.cells.items()},
                "hash": digest(mesh),
            },
            "analysis": self.analysis,
            "thickness": self.thickness,
            "order": self.order,
            "boundaries": [describe(boundary, mesh.points, steps) for boundary in self.boundaries],
            "probes": [{**vars(probe), "at": list(probe.at)} for probe in self.probes],
        }

    def __repr__(self) -> str:
        names = ", ".join(str(boundary.name) for boundary in self.boundaries) or "none"
        return (
            f"<Structure: {self.analysis}, {self.mesh.n_cells:,} cells of order {self.order}; "
            f"boundaries: {names}>"
        )


def load_path(
    structure: Structure, steps: int | None = None, load_factors: Sequence[float] | None = None
) -> tuple[float, ...]:
    """The load factor of each step.

    By default there are as many equal steps as a boundary has factors of its own, or else one.
    """
    own = [(b.name, len(b.load_factors)) for b in structure.boundaries if b.load_factors]
    if load_factors is None:
        n = count("steps", (own[0][1] if own else 1) if steps is None else steps, most=MOST_STEPS)
        factors = tuple((step + 1) / n for step in range(n))
    elif steps is None:
        factors = numbers("load_factors", load_factors)
    else:
        raise InputError("give steps or load_factors, not both")
    for name, length in own:
        if length != len(factors):
            raise InputError(
                f"boundary {name!r} has {length} load_factors, but the run has {len(factors)} steps"
            )
    return factors


def _mesh(given: object) -> Mesh:
    if isinstance(given, Mesh):
        return given
    from fe2fft.macro.from_skfem import from_skfem  # scikit-fem is slow to import

    return from_skfem(given)


def _listed(key: str, given: Any, kind: type) -> tuple[Any, ...]:
    items = (given,) if isinstance(given, kind) else given
    if not isinstance(items, Sequence) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{key} must be a list of {kind.__name__}, not {given!r}")
    return tuple(items)


def _analysis(given: str | None, dim: int) -> str:
    if given is None:
        return "plane-strain" if dim == 2 else "3d"
    analysis = choice("analysis", given, ANALYSES)
    if (analysis == "3d") != (dim == 3):
        raise InputError(f"analysis = {analysis!r} does not fit the mesh, which is {dim}D")
    return analysis
