"""The consistent tangent of a solved cell.

Column j comes from a probe along the unit strain e_j and the slopes s_j = ∂a/∂ε̄_j, which gives the
rates of the mean stress, m_j, and of the residual, r_j. Conjugate gradients improve s_j until r_j
is small. Then C_ij = m_ij + s_i · r_j, which is an energy, so its error is the square of theirs.
"""

import math

import numpy as np

from fe2fft.errors import ConvergenceError
from fe2fft.micro.cell import Cell
from fe2fft.micro.schemes import MOST_CG_ITERATIONS, Solution
from fe2fft.tensors import Array

# Against the point's largest strain: small enough that hardly a voxel starts or stops yielding, and
# far above round-off. The probe subtracts the solution's own residual, so its tolerance drops out.
_STEP = 1e-7
_MOST_ROUNDS = 8


def tangent(
    cell: Cell,
    solution: Solution,
    components: tuple[int, ...],
    slopes: Array,
    method: str,
    tolerance: float,
) -> Array:
    """The (6, 6) tangent on `components`, whose rows of `slopes` are improved in place.

    The cell must have evaluated `solution` last.
    """
    probe = _linearised if method == "algorithmic" else _perturbed
    cell.base_residual[:] = cell.residual
    # A rate of stress is judged against that of the softest solid phase.
    goal = (tolerance / cell.problem.contrast) ** 2
    columns = np.zeros((6, 6))
    residuals = np.empty_like(slopes)
    for j, slope, residual in zip(components, slopes, residuals, strict=True):
        rates, rho = probe(cell, solution, j, slope)
        for _ in range(_MOST_ROUNDS):
            if not rho > 2 * goal:
                break
            aim = max(goal, 1e-10 * rho)
            solution.iterations += cell.descend(slope, rho, aim, MOST_CG_ITERATIONS)[0]
            before, (rates, rho) = rho, probe(cell, solution, j, slope)
            if rho > 0.5 * before:  # round-off, or voxels that sit on their yield surface
                break
        if not math.isfinite(rho + rates.sum()):
            raise ConvergenceError("the cell's tangent is not finite")
        columns[:, j], residual[:] = rates, cell.residual
    block = np.ix_(components, components)
    matrix = columns[block] + [[cell.dot(s, r) for r in residuals] for s in slopes]
    result = np.zeros((6, 6))
    result[block] = (matrix + matrix.T) * (cell.laws.modulus / 2)
    return result


def _perturbed(cell: Cell, solution: Solution, j: int, slope: Array) -> tuple[Array, float]:
    """Finite differences of the laws, from the committed history."""
    step = _STEP * solution.reach
    strain, amplitudes = solution.strain.copy(), cell.perturbed
    strain[j] += step
    amplitudes[:] = solution.amplitudes
    cell.add(amplitudes, step, slope)
    cell.exact.expand(amplitudes)
    stress = cell.stress(strain, solution.old, solution.history, keep=False)[:6]
    np.multiply(cell.base_residual, -1 / _STEP, out=cell.residual)
    scale = 1 / (cell.laws.modulus * step)
    return (stress - solution.stress) * scale, cell.exact.project(scale, cell.residual, add=True)[1]


def _linearised(cell: Cell, solution: Solution, j: int, slope: Array) -> tuple[Array, float]:
    """The laws' own tangents."""
    components = cell.laws.components
    field = cell.rough.expand(slope)
    field[j] += 1
    cell.stiffen(tuple(range(components)))
    rates = np.zeros(6)
    rates[:components] = field.sum(axis=1, dtype=float)
    return rates / cell.problem.cells, cell.rough.project(1.0, cell.residual)[1]
