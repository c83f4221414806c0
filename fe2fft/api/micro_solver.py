"""The micro-solver that users hold."""

from typing import Any

from fe2fft.errors import InputError, choice
from fe2fft.materials.base import BaseLaw
from fe2fft.materials.contract import Model
from fe2fft.materials.elastic import Void
from fe2fft.micro.embedding import structure_model
from fe2fft.micro.rve import RVE
from fe2fft.micro.settings import Settings
from fe2fft.micro.variant import Source, Variant
from fe2fft.tensors import Array


class MicroSolver:
    """Solves the cells of one RVE. The keywords are the keys of `[micro]`; with none, it solves
    the full problem. Pattern and Green table are built here, once, and serve all points.
    """

    def __init__(
        self,
        rve: RVE,
        *,
        pattern: Any = None,
        fraction: float | None = None,
        grid: Any = None,
        accuracy: float | None = None,
        scheme: str = "newton-cg",
        derivative: str = "willot",
        tangent: str = "finite-difference",
        recovery: str = "none",
        tolerance: float = 1e-6,
        verify: int | None = None,
        threads: int | None = None,
    ) -> None:
        if not isinstance(rve, RVE):
            raise InputError(f"MicroSolver needs an RVE, not {type(rve).__name__}")
        self.rve = rve
        self.settings = Settings(
            *(pattern, fraction, grid, accuracy, scheme, derivative),
            *(tangent, recovery, tolerance, verify, threads),
        )
        self._source = Variant(rve, self.settings)

    @property
    def mask(self) -> Array:
        """The kept frequencies, in the order of `numpy.fft.fftn`."""
        return self._source.mask

    @property
    def frequencies(self) -> int:
        """How many frequencies are kept, both signs and zero counted."""
        return self._source.frequencies

    def describe(self) -> dict[str, Any]:
        """The settings as resolved, ready for JSON."""
        return self.settings.describe() | {"frequencies": self.frequencies}

    def __repr__(self) -> str:
        grid = "" if self.settings.grid is None else f", grid {self.settings.grid}"
        name = self.settings.pattern_name
        return f"<MicroSolver {name}, {self.frequencies:,} frequencies{grid}, of {self.rve!r}>"


Material = MicroSolver | RVE | BaseLaw


def resolved(material: Material) -> MicroSolver | BaseLaw:
    """A bare RVE stands for its full solver."""
    if isinstance(material, RVE):
        return MicroSolver(material)
    if isinstance(material, Void):
        raise InputError("a void is a phase of an RVE; as a body's material it carries nothing")
    if not isinstance(material, MicroSolver | BaseLaw):
        raise InputError(f"a material is a MicroSolver, an RVE or a law, not {material!r}")
    return material


def source_of(material: Material) -> Source | BaseLaw:
    material = resolved(material)
    return material._source if isinstance(material, MicroSolver) else material


def model_for(material: Material, analysis: str) -> Model:
    analysis = choice("analysis", analysis, ("plane-strain", "plane-stress", "3d"))
    return structure_model(source_of(material), analysis)
