"""Load steps."""

from dataclasses import dataclass

from fe2fft.tensors import Array


@dataclass(frozen=True, eq=False)
class Step:
    """The state at the end of a step that was asked for."""

    load_factor: float
    iterations: int
    """Linear solves, the predictor's and those of attempts that were cut included."""
    cuts: int
    residuals: list[float]
    """The relative residual after each of them."""
    reactions: dict[str, dict[str, float]]
    """The force that each support puts on the body, by axis."""
    probes: dict[str, dict[str, float]]
    """The displacement at each probe, by axis."""
    displacement: Array
    """(nodes, dim)"""
    stress: Array
    """(points, 6), Mandel."""
    strain: Array
    """(points, 6), Mandel."""
    plastic_strain: Array
    """(points,)"""
