"""Sharper fields from a reduced solution, after the solve. Its history is read and never changed.

"compatibility" is one Lippmann-Schwinger step with all frequencies, ε ← ε̄ − Γ : (σ(ε) − C₀ : ε).
"reconstruction" first replaces ε by the field of least total variation with the kept frequencies.
"""

from typing import Any

import numpy as np

from fe2fft.errors import ConvergenceError, InputError
from fe2fft.micro.cell import Cell
from fe2fft.micro.fields import Fields
from fe2fft.micro.green import reference_medium
from fe2fft.micro.model import CellModel
from fe2fft.micro.problem import Problem
from fe2fft.micro.rve import RVE
from fe2fft.micro.settings import Settings
from fe2fft.micro.total_variation import least_variation
from fe2fft.tensors import Array


class Recovery:
    """The table and the plans of the full problem, for a variant that keeps `mask`."""

    def __init__(self, rve: RVE, settings: Settings, mask: Array | None, dim: int) -> None:
        self.mask, self.reconstructs = mask, settings.recovery == "reconstruction"
        if self.reconstructs and mask is None:
            raise InputError('recovery = "reconstruction" needs a pattern of frequencies')
        everything = np.ones(rve.shape, dtype=bool)
        problem = Problem(rve, everything, rve.shape, settings, dim)
        self.cell = Cell(problem, settings.threads)
        self.cell.compile()

    def improve(self, fields: Fields, mean: Array, history: Array) -> None:
        """Overwrite `fields`, those of a step to the `mean` strain from the voxels' `history`."""
        cell, problem = self.cell, self.cell.problem
        laws, rows, shape = cell.laws, list(problem.rows), problem.rve.shape
        field = cell.exact.field[: laws.components, : len(laws)].reshape(-1, *shape)
        strain = np.moveaxis(fields.strain, -1, 0)[: laws.components]
        uniform = mean[: laws.components].reshape(-1, *[1] * len(shape))
        if self.reconstructs and self.mask is not None:
            spacing = problem.rve.size / shape
            strain[rows] = least_variation(strain[rows], self.mask, spacing, workers=cell.threads)
        reach = max(strain.max(), -strain.min())
        if not reach:
            return

        new = np.empty(laws.history_size)
        np.subtract(strain, uniform, out=field)
        cell.stress(mean, history, new, keep=False)
        lam, mu = reference_medium(laws.stiffnesses)
        pressure = lam * strain[:3].sum(axis=0)
        for row in rows:
            field[row] -= 2 * mu * strain[row] + (pressure if row < 3 else 0.0)
        cell.exact.project(1 / (mu * reach), cell.residual)
        cell.precondition()
        cell.exact.expand(cell.direction * np.float64(reach))

        strain[:] = uniform
        for row in rows:
            strain[row] += field[row]
        if not np.isfinite(cell.stress(mean, history, new)).all():
            raise ConvergenceError("the recovered stress is not finite")
        np.moveaxis(fields.stress, -1, 0)[: laws.components] = field
        fields.plastic_strain[...] = laws.plastic_strain(new).reshape(shape)


def image_history(model: Any, committed: Array | None) -> Array:
    """The history of a state at the voxels: each has that of its phase's point in its cell."""
    if not isinstance(model, CellModel):
        return model.image_history(committed)
    problem, history = model.problem, model.history(committed)
    if problem.points.weights is None:
        return history
    return problem.laws.take_history(history, problem.points.point_of_voxels(problem.image))
