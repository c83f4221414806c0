"""The operations on one cell, with their work buffers and FFT plans: one set for each process."""

import math
from time import perf_counter
from typing import Any

import numpy as np

from fe2fft.materials.kernels import update_stress
from fe2fft.micro import kernels
from fe2fft.micro.kernels import FFT, GREEN, LAW
from fe2fft.micro.problem import Problem
from fe2fft.micro.threads import runner, thread_count
from fe2fft.micro.transforms import Transform, field_buffer
from fe2fft.tensors import Array

_COMPILED_LOOP_CELLS = 100_000  # above this Python costs nothing, and lets signals through


class Cell:
    """The strain at the points is the mean strain plus `expand(amplitudes)`; equilibrium is
    `project(stress) = 0`, with `project` the transpose of `expand`.

    The linear solves work without units, so that single precision has the range for them: a
    residual is divided by `laws.modulus` times a strain, and a correction by that strain.
    """

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self.problem, self.laws = problem, problem.laws
        self.threads = thread_count(threads, problem.cells)
        self.run = runner(self.threads)
        self.seconds = np.zeros(4)
        """Spent in the law, the FFTs and the Green operator; the fourth is scratch."""

        field = field_buffer(self.laws.components, problem.row_length)
        self.exact = self.rough = Transform(field, problem.grid, problem.rows, self.threads)
        if problem.dtype is not np.float64:
            single = field.ravel().view(problem.dtype)[: field.size].reshape(field.shape)
            self.rough = Transform(single, problem.grid, problem.rows, self.threads)
        self.moduli = self.laws.moduli(problem.dtype)
        self.residual, self.direction, self.correction, self.base_residual = (
            np.zeros(problem.unknowns, problem.dtype) for _ in range(4)
        )
        self.perturbed = np.zeros(problem.unknowns)
        self._modes = len(problem.modes[0])
        self._operator: tuple[Any, ...] | None = None
        if problem.cells <= _COMPILED_LOOP_CELLS and not len(self.moduli.dense):
            self._operator = (
                *(problem.modes, problem.gaps, problem.splits, self.rough.field),
                *(self.moduli.compact, len(self.laws)),
                np.array([id(plan) for plan in self.rough.inverse]),
                np.array([id(plan) for plan in self.rough.forward]),
                *(id(perf_counter), self.seconds),
            )

    def compile(self) -> None:
        """Compile or load every kernel now, by running each on nothing."""
        problem, laws, moduli, rough = self.problem, self.laws, self.moduli, self.rough.field
        modes, rows, none = problem.modes, problem.rows, np.zeros(0)
        for field, vector in ((self.exact.field, self.perturbed), (rough, self.direction)):
            kernels.clear(0, 0, problem.gaps, field, rows)
            kernels.spread(0, 0, modes, vector, field)
            kernels.gather(0, 0, modes, field, 1.0, self.residual, False)
            kernels.add_scaled(0, 0, vector, 1.0, self.direction)
            if len(problem.splits[0]):
                kernels.split(problem.splits, field, rows)
                kernels.merge(problem.splits, field, rows)
        field, sums = self.exact.field, np.empty(8)
        update_stress(0, 0, laws.arguments, field, sums, none, none, moduli.compact, True, sums)
        for some in (rows, tuple(range(laws.components))):
            if len(moduli.dense):
                kernels.stiffen_dense(0, 0, moduli.compact, moduli.dense, rough, some)
            else:
                kernels.stiffen(0, 0, moduli.compact, rough, some)
        kernels.turn(0, 0, modes, self.residual, 0.0, self.direction)
        kernels.mean_square(0, 0, modes, self.direction)
        kernels.add_scaled(0, 0, self.perturbed, 1.0, self.perturbed)
        kernels.dot(0, 0, self.residual, self.residual)
        self.descend(self.correction, 0.0, 0.0, 0)

    def expand(self, amplitudes: Array | None, transform: Transform) -> Array:
        """The strain fluctuation at the points, in `transform.field`; None stands for zeros."""
        problem, field, start = self.problem, transform.field, perf_counter()
        if amplitudes is None:
            field[:-1] = 0
            return field
        self.run(kernels.clear, len(problem.gaps), problem.gaps, field, problem.rows)
        self.run(kernels.spread, self._modes, problem.modes, amplitudes, field)
        spread = perf_counter()
        for plan in transform.inverse:
            plan()
        self.seconds[GREEN] += spread - start
        self.seconds[FFT] += perf_counter() - spread
        if len(problem.splits[0]):
            kernels.split(problem.splits, field, problem.rows)
        return field

    def project(self, transform: Transform, scale: float, add: bool = False) -> tuple[float, float]:
        """Set `residual` to scale × the tractions of the stress in `transform.field`, or add them.

        Returns the mean square of the projected stress, and the residual's square in the norm of
        the Green operator.
        """
        problem, field = self.problem, transform.field
        if len(problem.splits[0]):
            kernels.merge(problem.splits, field, problem.rows)
        start = perf_counter()
        for plan in transform.forward:
            plan()
        transformed, scale = perf_counter(), scale / problem.cells
        square, along = self.run(
            kernels.gather, self._modes, problem.modes, field, scale, self.residual, add
        )
        self.seconds[FFT] += transformed - start
        self.seconds[GREEN] += perf_counter() - transformed
        return 2 * square - along, square - problem.coupling * along

    def stress(self, mean: Array, old: Array, new: Array, keep: bool = True) -> Array:
        """Turn the fluctuation in `exact.field` into stress, as `LawTable.update` does.

        Returns the means of the stress (6), of its square and of the plastic strain.
        """
        start, laws, field = perf_counter(), self.laws, self.exact.field
        if self.problem.dim == 2:
            field[2] = 0.0

        def part(first: int, last: int) -> Array:
            sums, compact = np.empty(8), self.moduli.compact
            update_stress(first, last, laws.arguments, field, mean, old, new, compact, keep, sums)
            return sums

        sums = self.run(part, len(laws))
        if not laws.built_in:
            laws.update_users(field, mean, old, new, self.moduli, keep, sums)
        self.seconds[LAW] += perf_counter() - start
        return sums / self.problem.cells

    def stiffen(self, rows: tuple[int, ...]) -> float:
        """Multiply `rough.field` by the tangents of the last `stress`; the mean of strain : stress."""
        start, moduli, field = perf_counter(), self.moduli, self.rough.field
        if len(moduli.dense):
            parts = (moduli.compact, moduli.dense)
            energy = self.run(kernels.stiffen_dense, len(self.laws), *parts, field, rows)
        else:
            energy = self.run(kernels.stiffen, len(self.laws), moduli.compact, field, rows)
        self.seconds[LAW] += perf_counter() - start
        return energy / self.problem.cells

    def precondition(self, beta: float = 0.0) -> None:
        """direction ← beta direction − μ₀ Γ̂ residual"""
        start, modes = perf_counter(), self.problem.modes
        self.run(kernels.turn, self._modes, modes, self.residual, beta, self.direction)
        self.seconds[GREEN] += perf_counter() - start

    def descend(self, target: Array, rho: float, goal: float, most: int) -> tuple[int, float]:
        """Add to `target` what cancels `residual` in the linearised cell, by conjugate gradients.

        `rho` is the residual's square in the norm of the Green operator, and `goal` its aim.
        Returns the iterations, and minus the first residual times what was added.
        """
        if self._operator is not None:
            return kernels.conjugate_gradients(
                self._operator, self.residual, self.direction, target, rho, goal, most
            )
        beta, gain, done = 0.0, 0.0, 0
        while done < most and rho > goal:
            self.precondition(beta)
            self.expand(self.direction, self.rough)
            curvature = self.stiffen(self.problem.rows)
            if not curvature > 1e-14 * rho:
                break
            alpha = rho / curvature
            self.add(target, alpha, self.direction)
            gain, done, before = gain + alpha * rho, done + 1, rho
            rho = self.project(self.rough, alpha, add=True)[1]
            beta = rho / before
        return done, gain

    def add(self, target: Array, scale: float, vector: Array) -> None:
        self.run(kernels.add_scaled, len(target), target, scale, vector)

    def dot(self, x: Array, y: Array) -> float:
        return self.run(kernels.dot, len(x), x, y)

    def strain_norm(self, amplitudes: Array) -> float:
        """The root mean square of the fluctuation."""
        return math.sqrt(self.run(kernels.mean_square, self._modes, self.problem.modes, amplitudes))
