"""Newton's method for one load increment, sparing with evaluations: each solves every cell."""

from dataclasses import dataclass, field

import numpy as np

from fe2fft.errors import ConvergenceError
from fe2fft.macro.equilibrium import Equilibrium, Trial
from fe2fft.macro.stiffness import Stiffness
from fe2fft.tensors import Array

MOST_ITERATIONS = 25
PATIENCE = 8
"""Iterations in which the residual must halve."""
LINE_SEARCHES = 5
OVERSHOOT = 0.5
"""The share of the first slope of the energy by which a step may pass its minimum."""
MOST_GROWTH = 30.0
"""How much larger than the whole displacement so far a correction may be."""
COLLAPSE = 100.0
"""A strain above one is a collapse where the body is this much softer than the elastic one."""
ROUGHEST = 1e-3
NOISE = 0.03
REUSE = 1.0
CURV = 3.0


def tolerance_for(cell_tolerance: float) -> float:
    """The relative residual that counts as equilibrium: clear of the noise of the cells."""
    return max(1e-9, cell_tolerance, min(10 * cell_tolerance, 1e-4))


@dataclass
class Newton:
    equilibrium: Equilibrium
    force: Array
    least_scale: float
    """Residuals are relative to the size of the stress, or to this where it is larger."""
    residuals: list[float] = field(default_factory=list)

    def solve(self, start: Array, expected: float) -> Trial:
        """Equilibrium from the displacement `start`, whose residual should be about `expected`."""
        equilibrium = self.equilibrium
        goal = tolerance_for(equilibrium.points.tolerance)
        trial = equilibrium.evaluate(start, self.force, self._allowance(expected, goal))
        while True:
            if trial.tolerance and self._residual(trial) <= max(goal, trial.tolerance):
                tolerance = self._allowance(self._residual(trial) / 10, goal)
                trial = equilibrium.evaluate(trial.displacement, self.force, tolerance)
                continue
            self.residuals.append(residual := self._residual(trial))
            self._refuse_collapse(trial)
            if residual <= goal:
                return trial
            self._refuse_stagnation()
            rate = residual / self.residuals[-2] if len(self.residuals) > 1 else 1.0
            if REUSE * rate * residual > goal:
                equilibrium.linearise(trial.tolerance)
            expected = residual * min(rate, 0.3) / CURV
            trial = self._search(trial, self._allowance(expected, goal))

    def _residual(self, trial: Trial) -> float:
        scale = max(trial.stress_size, self.least_scale)
        return trial.residual_size / scale if scale else float(trial.residual_size > 0)

    def _allowance(self, expected: float, goal: float) -> float:
        """The cell tolerance for an evaluation with the residual `expected`."""
        own = self.equilibrium.points.tolerance
        rough = min(NOISE * expected, ROUGHEST)
        return rough if own and expected > 3 * goal and rough > 2 * own else 0.0

    def _search(self, trial: Trial, tolerance: float) -> Trial:
        """Take Newton's step, or less where the energy rises steeply at its end (regula falsi)."""
        equilibrium, start = self.equilibrium, trial.displacement

        def correction(stiffness: Stiffness) -> Array:
            step = stiffness.solve(trial.residual)
            bound = MOST_GROWTH**2 * max(stiffness.energy(start), trial.residual_size**2)
            return step * np.sqrt(bound / max(stiffness.energy(step), bound))

        direction = equilibrium.on_root(correction)

        def slope_at(at: Trial) -> float:
            return equilibrium.team.bcast(float(at.residual @ direction))

        first = slope_at(trial)
        low, high, length = (0.0, first), None, 1.0
        for _ in range(LINE_SEARCHES + 1):
            trial = equilibrium.evaluate(start + length * direction, self.force, tolerance)
            slope = slope_at(trial)
            if abs(slope) <= OVERSHOOT * first or (slope > 0 and high is None):
                break
            if slope > 0:
                low = (length, slope)
            else:
                high = (length, slope)
            assert high is not None
            share = np.clip(low[1] / (low[1] - high[1]), 0.1, 0.9)
            length = low[0] + share * (high[0] - low[0])
        return trial

    def _refuse_stagnation(self) -> None:
        residuals = self.residuals
        stuck = min(residuals) > min(residuals[:-PATIENCE], default=np.inf) / 2
        if stuck or len(residuals) >= MOST_ITERATIONS or not np.isfinite(residuals[-1]):
            raise ConvergenceError(
                f"the residual is still {residuals[-1]:.1e} after {len(residuals)} iterations; "
                "the load may be more than the structure can carry"
            )

    def _refuse_collapse(self, trial: Trial) -> None:
        equilibrium, scale = self.equilibrium, max(trial.stress_size, self.least_scale)
        if not self.force.any():
            return
        soft = equilibrium.on_root(
            lambda stiffness: stiffness.energy(trial.displacement) > (COLLAPSE * scale) ** 2
        )
        if soft and np.linalg.norm(equilibrium.strain(), axis=1).max() > 1:
            raise ConvergenceError(
                "the strain passes 100 %: the structure collapses under this load"
            )
