"""The operations on one cell, with their work buffers and FFT plans: one set for each process."""

import math
from time import perf_counter
from typing import Any

import numpy as np

from fe2fft.materials.kernels import update_stress
from fe2fft.micro.basis import Basis
from fe2fft.micro.kernels import modes
from fe2fft.micro.kernels.loop import GREEN, LAW, conjugate_gradients
from fe2fft.micro.kernels.points import stiffen
from fe2fft.micro.problem import Problem
from fe2fft.micro.threads import clear, runner, thread_count
from fe2fft.tensors import Array

_COMPILED_LOOP_CELLS = 20_000  # above this Python costs little, and lets signals through


class Cell:
    """The strain at the points is the mean strain plus `exact.expand(amplitudes)`; equilibrium is
    `exact.project(stress) = 0`. `rough` does the same in the precision of the linear solves.

    Those work without units, so that single precision has the range for them: a residual is
    divided by `laws.modulus` times a strain, and a correction by that strain.
    """

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self.problem, self.laws = problem, problem.laws
        self.threads = thread_count(threads, problem.cells)
        self.run = runner(self.threads)
        self.seconds = np.zeros(4)
        """Spent in the law, the FFTs and the Green operator; the fourth is scratch."""

        self.exact = self.rough = Basis(problem, self.threads, self.seconds)
        if problem.dtype is np.float32:
            self.rough = Basis(problem, self.threads, self.seconds, like=self.exact)
        self.moduli = self.laws.moduli(problem.dtype, self.exact.field.shape[1])
        self._dense = self.moduli.dense if len(self.moduli.dense) else None
        # Written now: a fresh page that is read first is slow to get. The tangent's two are not,
        # so they take no memory where none is asked for.
        self.residual, self.direction, self.correction = (
            np.full(problem.unknowns, 0, problem.dtype) for _ in range(3)
        )
        self.base_residual: Array = np.zeros(problem.unknowns, problem.dtype)
        self.perturbed = np.zeros(problem.unknowns)
        small = problem.cells <= _COMPILED_LOOP_CELLS and self.threads == 1
        self._loop = self._loop_arguments() if small else None

    def compile(self) -> None:
        """Compile or load every kernel now, by running each on nothing."""
        problem, sums, none = self.problem, np.zeros(8), np.zeros(0)
        run, seconds = self.run, self.seconds.copy()
        holders = (self, self.exact, self.rough)
        for holder in holders:
            holder.run = lambda kernel, size, *arguments: kernel(0, 0, *arguments)
        try:
            for basis, vector in ((self.exact, self.perturbed), (self.rough, self.direction)):
                basis.expand(vector)
                basis.project(1.0, self.residual)
                self.add(vector, 1.0, self.direction)
            self.stiffen(problem.rows)
            self.stiffen(tuple(range(self.laws.components)))
            self.precondition()
            self.strain_norm(self.direction)
            self.add(self.perturbed, 1.0, self.perturbed)
            self.dot(self.residual, self.residual)
            self.descend(self.correction, 0.0, 0.0, 0)
            table, field, compact = self.laws.arguments, self.exact.field, self.moduli.compact
            update_stress(0, 0, table, field, sums, none, none, compact, True, sums)
        finally:
            for holder in holders:
                holder.run = run
            self.seconds[:] = seconds

    def stress(self, mean: Array, old: Array, new: Array, keep: bool = True) -> Array:
        """Turn the fluctuation in `exact.field` into stress, as `LawTable.update` does.

        Returns the means of the stress (6), of its square and of the plastic strain.
        """
        start, laws, field = perf_counter(), self.laws, self.exact.field

        def part(first: int, last: int) -> Array:
            sums, compact = np.empty(8), self.moduli.compact
            update_stress(first, last, laws.arguments, field, mean, old, new, compact, keep, sums)
            return sums

        sums = self.run(part, len(laws))
        if not laws.built_in:
            laws.update_users(field, mean, old, new, self.moduli, keep, sums)
        self.seconds[LAW] += perf_counter() - start
        sums /= float(self.problem.cells)
        return sums

    def stiffen(self, rows: tuple[int, ...]) -> float:
        """Multiply `rough.field` by the tangents of the last `stress`; gives ⟨strain : stress⟩."""
        start, compact = perf_counter(), self.moduli.compact
        energy = self.run(stiffen, len(self.laws), compact, self._dense, self.rough.field, rows)
        self.seconds[LAW] += perf_counter() - start
        return energy / self.problem.cells

    def precondition(self, beta: float = 0.0) -> None:
        """direction ← beta direction − μ₀ Γ̂ residual"""
        start, problem = perf_counter(), self.problem
        self.run(
            *(modes.turn, self.rough.entries, problem.table, problem.coupling),
            *(self.residual, beta, self.direction, problem.axes),
        )
        self.seconds[GREEN] += perf_counter() - start

    def descend(self, target: Array, rho: float, goal: float, most: int) -> tuple[int, float]:
        """Add to `target` what cancels `residual` in the linearised cell, by conjugate gradients.

        `rho` is the residual's square in the norm of the Green operator, and `goal` its aim.
        Returns the iterations, and minus the first residual times what was added.
        """
        if self._loop is not None:
            return conjugate_gradients(*self._loop, target, rho, goal, most)
        beta, gain, done = 0.0, 0.0, 0
        while done < most and rho > goal:
            self.precondition(beta)
            self.rough.expand(self.direction)
            curvature = self.stiffen(self.problem.rows)
            if not curvature > 1e-14 * rho:
                break
            alpha = rho / curvature
            self.add(target, alpha, self.direction)
            gain, done, before = gain + alpha * rho, done + 1, rho
            rho = self.rough.project(alpha, self.residual, add=True)[1]
            beta = rho / before
        return done, gain

    def clear(self, vector: Array) -> None:
        self.run(clear, len(vector), vector)

    def add(self, target: Array, scale: float, vector: Array) -> None:
        self.run(modes.add_scaled, len(target), target, scale, vector)

    def dot(self, x: Array, y: Array) -> float:
        return self.run(modes.dot, len(x), x, y)

    def strain_norm(self, amplitudes: Array) -> float:
        """The root mean square of the fluctuation."""
        table, axes = self.problem.table, self.problem.axes
        return math.sqrt(self.run(modes.mean_square, table.shape[1], table, amplitudes, axes))

    def _loop_arguments(self) -> tuple[Any, ...]:
        problem, basis = self.problem, self.rough
        fixed = (problem.table, problem.index, basis.scattered, problem.splits, problem.axes)
        parts = (
            (*fixed, problem.rows, basis.transformed, problem.coupling, len(self.laws)),
            basis.compiled_parts(),
            (self.moduli.compact, self.residual, self.direction, id(perf_counter), self.seconds),
        )
        return parts, problem.stencil, basis.strain_rows, basis.pairs, self._dense
