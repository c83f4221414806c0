"""Finding the amplitudes at which a cell is in equilibrium."""

import math
from dataclasses import dataclass

from fe2fft.errors import ConvergenceError
from fe2fft.micro.cell import Cell
from fe2fft.tensors import Array

MOST_CG_ITERATIONS = 2_000
_MOST_NEWTON_ITERATIONS = 200
_PATIENCE = 40  # Newton iterations in which the residual must halve
_SINGULAR = 1e10  # times the softest phase's compliance: a tangent this soft has no inverse
_MOST_BASIC_ITERATIONS = 100_000
_ROUND_OFF = 2e-14  # of a residual, in units of the largest modulus times the strain


@dataclass
class Solution:
    """One point's problem, and the iterate that a scheme improves in place."""

    strain: Array
    reach: float
    """The size of the strains that the point has seen, which scales the linear solves."""
    old: Array
    history: Array
    amplitudes: Array
    cold: bool = False
    """The amplitudes are known to be zero."""
    iterations: int = 0

    def evaluate(self, cell: Cell) -> None:
        """Bring the stress, the history, and the cell's tangents and residual up to date."""
        cell.exact.expand(None if self.cold else self.amplitudes)
        self.cold, self.unit = False, cell.laws.modulus * self.reach
        means = cell.stress(self.strain, self.old, self.history)
        square, self.rho = cell.exact.project(1 / self.unit, cell.residual)
        self.stress, self.plastic_strain = means[:6], means[7]
        self.defect, self.size = math.sqrt(abs(square)), math.sqrt(means[6]) / self.unit

    def allowed(self, tolerance: float) -> float:
        """The largest defect that meets `tolerance`, also where the stress vanishes."""
        return max(tolerance * self.size, _ROUND_OFF)

    @property
    def finite(self) -> bool:
        return math.isfinite(self.defect + self.size)


def newton_cg(cell: Cell, solution: Solution, tolerance: float) -> None:
    """Inexact Newton with a line search, until the projected stress is small against the stress.

    Without hardening the tangent is nearly singular and its steps are wild. Once the line search
    has cut one, or the steps lead nowhere, the tangent is stiffened in proportion to the residual.
    """
    solution.evaluate(cell)
    linear = cell.laws.linear
    finest = 1e-6 if cell.residual.itemsize == 4 else 1e-12
    forcing = finest if linear else 0.05
    caution = 0.0
    best, since = math.inf, 0
    for _ in range(_MOST_NEWTON_ITERATIONS):
        if not solution.finite:
            raise ConvergenceError("the cell's stress is not finite")
        defect, allowed = solution.defect, solution.allowed(tolerance)
        if defect <= allowed:
            return
        best, since = (defect, 0) if defect < best / 2 else (best, since + 1)
        if since > (5 if linear else _PATIENCE):
            break
        reduction = max(forcing, 0.85 * allowed / defect, finest)
        cell.clear(cell.correction)
        if caution and not linear:
            cell.laws.damp(cell.moduli, min(1.0, caution * defect / solution.size))
        goal = solution.rho * reduction**2
        done, gain = cell.descend(cell.correction, solution.rho, goal, MOST_CG_ITERATIONS)
        solution.iterations += max(done, 1)
        if gain > _SINGULAR * cell.problem.contrast * solution.rho:
            caution = max(4 * caution, 0.3)  # even trying such a step would cost all digits
            solution.evaluate(cell)
            continue
        if not done:  # no stiffness along the residual: move as the reference medium would
            cell.add(cell.correction, 1.0, cell.direction)
            gain = solution.rho
        length = _search_line(cell, solution, gain)
        if length < 0.7 or (not caution and (not done or since > 4)):
            caution = max(4 * caution, 0.3)
        elif length == 1:
            caution /= 1.5
        if not linear:
            # Aim as high as the linearisation proved good for.
            mismatch = abs(solution.defect / defect - reduction)
            forcing = min(0.3, max(0.01, 0.7 * mismatch))
    raise ConvergenceError(
        f"the cell did not converge: after {solution.iterations:,} iterations its residual is "
        f"{solution.defect / solution.size:.1e} of its stress, and the tolerance {tolerance:g}"
    )


def _search_line(cell: Cell, solution: Solution, gain: float) -> float:
    """Move along `cell.correction` until the energy's slope, −gain at first, is nearly zero."""
    low, falling, high, rising = 0.0, -gain, math.inf, math.nan
    position, length = 0.0, 1.0
    for _ in range(12):
        cell.add(solution.amplitudes, (length - position) * solution.reach, cell.correction)
        position = length
        solution.evaluate(cell)
        slope = cell.dot(cell.residual, cell.correction) if solution.finite else math.inf
        if slope <= 0.4 * gain and (high == math.inf or slope >= -0.4 * gain):
            break
        if slope > 0:
            high, rising = length, slope
        else:
            low, falling = length, slope
        length = low + (high - low) * min(0.9, max(0.1, falling / (falling - rising)))
    return position


def basic(cell: Cell, solution: Solution, tolerance: float) -> None:
    """The fixed point ε ← ε − Γ : σ, until the strain changes little against the mean strain.

    At high contrast the strain changes little long before it is right, so the projected stress
    must be within 100 times the tolerance as well. With a void the reference medium is half the
    solid, and whole steps would only flip the sign of an error within the solid.
    """
    step = cell.laws.modulus / cell.problem.reference_shear
    if not cell.laws.stiffnesses.any(axis=(1, 2)).all():
        step *= 0.9
    mean = math.hypot(*solution.strain) / solution.reach
    allowed, earlier = max(tolerance * (mean if mean > 1e-6 else 1.0), _ROUND_OFF), math.inf
    solution.evaluate(cell)
    for done in range(1, _MOST_BASIC_ITERATIONS):
        if not solution.finite:
            break
        cell.precondition()
        change = step * cell.strain_norm(cell.direction)
        excess = max(change / allowed, solution.defect / solution.allowed(100 * tolerance))
        solution.iterations += 1
        if excess <= 1:
            return
        if done % 2_000 == 0:
            left = (_MOST_BASIC_ITERATIONS - done) / 2_000
            if math.log(excess) > 2 * left * math.log(earlier / excess):
                break
            earlier = excess
        cell.add(solution.amplitudes, step * solution.reach, cell.direction)
        solution.evaluate(cell)
    raise ConvergenceError(
        f"the basic scheme did not converge in {solution.iterations:,} iterations: the contrast "
        'between the phases\' tangents is too high for it. Use scheme = "newton-cg"'
    )


SCHEMES = {"newton-cg": newton_cg, "basic": basic}
