"""From amplitudes to the strain at the points, and from their stress back, in one precision."""

from time import perf_counter
from typing import Any

import numpy as np

from fe2fft.micro.kernels import modes, pairs, points, stencil
from fe2fft.micro.kernels.loop import FFT, GREEN
from fe2fft.micro.problem import Problem
from fe2fft.micro.threads import clear, runner
from fe2fft.micro.transforms import (
    PairedTransform,
    Plan,
    Transform,
    field_buffer,
    whole_spectrum_places,
)
from fe2fft.tensors import Array

_MOST_PAIRED_CELLS = 4096


class Basis:
    """Owns `field`, whose first rows are the Mandel components at the points.

    The spectra share its memory: one row further down or, with a stencil, in the strain's place,
    while the displacements have rows of their own. `like` lends its memory to a basis in single
    precision. `seconds` receives the times.
    """

    def __init__(
        self, problem: Problem, threads: int, seconds: Array, like: "Basis | None" = None
    ) -> None:
        self.problem, self.seconds, self.run = problem, seconds, runner(threads)
        components, spectral = problem.laws.components, problem.stencil is None
        if like is None:
            length = max(problem.spectrum_length, len(problem.laws))
            self.field = field = field_buffer(components + (1 if spectral else problem.dim), length)
        else:
            single = like.field.ravel().view(np.float32)
            self.field = field = single[: like.field.size].reshape(like.field.shape)
        self.strain_rows = problem.rows if spectral else None
        self.transformed = problem.rows if spectral else problem.axes
        real, self.spectrum = (field, field[1:]) if spectral else (field[components:], field)
        self.entries = problem.table.shape[1]
        self.kept = self.spectrum
        if not problem.whole:
            self.kept = np.zeros((max(self.transformed) + 1, self.entries), field.dtype)
        self.plans: Transform | PairedTransform
        self.pairs = None
        if spectral and not problem.whole and problem.cells <= _MOST_PAIRED_CELLS:
            self.plans = plans = PairedTransform(components // 2, problem.grid, field.dtype)
            places = whole_spectrum_places(problem.index, problem.grid)
            self.pairs = (*places, plans.waves, plans.values)
        else:
            layout = (self.transformed, problem.grid, problem.width)
            self.plans = Transform(real, self.spectrum, *layout, threads)
        self.scattered = 0 if problem.whole or self.pairs else problem.spectrum_length
        """The length of the spectrum into which the kept frequencies go, if they must."""
        self.points = field[:components, : len(problem.laws)]
        """The part of `field` that holds the components at the points."""
        self._lines = problem.cells // problem.grid[-1]

    def expand(self, amplitudes: Array | None) -> Array:
        """The strain fluctuation in `points`; None stands for zero amplitudes."""
        problem, field, rows = self.problem, self.field, self.transformed
        if amplitudes is None:
            self.run(clear, self.points.shape[1], self.points)
            return self.points
        start, kept, run = perf_counter(), self.kept, self.run
        run(
            modes.spread,
            self.entries,
            problem.table,
            amplitudes,
            kept,
            problem.axes,
            self.strain_rows,
        )
        if self.scattered:
            run(modes.scatter, len(rows), rows, problem.index, self.scattered, kept, self.spectrum)
        if self.pairs:
            pairs.pack(self.pairs, kept, rows)
        self._execute(self.plans.inverse)
        if self.pairs:
            pairs.separate(self.pairs[3], field)
        if problem.stencil is not None:
            run(stencil.gradient, self._lines, problem.stencil, field, problem.axes)
        elif len(problem.splits[0]):
            points.split(problem.splits, kept, field, rows)
        if problem.dim == 2:
            field[2] = 0
        self.seconds[GREEN] += perf_counter() - start
        return self.points

    def project(self, scale: float, residual: Array, add: bool = False) -> tuple[float, float]:
        """Set `residual` to scale × the tractions of the weighted stress in `field`, or add them.

        Returns the mean square of the projected stress, and the residual's square in the norm of
        the Green operator.
        """
        problem, field, rows = self.problem, self.field, self.transformed
        start, kept, run = perf_counter(), self.kept, self.run
        if problem.stencil is not None:
            run(stencil.divergence, self._lines, problem.stencil, field, problem.axes)
        elif len(problem.splits[0]):
            points.merge(problem.splits, kept, field, rows)
        if self.pairs:
            pairs.interleave(self.pairs[3], field, rows)
        self._execute(self.plans.forward)
        if self.pairs:
            pairs.unpack(self.pairs, kept, rows)
        if self.scattered:
            run(modes.select, len(rows), rows, problem.index, kept, self.spectrum)
        square, along = run(
            *(modes.gather, self.entries, problem.table, kept, scale / problem.cells),
            *(residual, add, problem.axes, self.strain_rows),
        )
        self.seconds[GREEN] += perf_counter() - start
        return 2 * square - along, square - problem.coupling * along

    def compiled_parts(self) -> tuple[Any, ...]:
        """What `kernels.loop` needs of this basis."""
        plans = (self.plans.inverse, self.plans.forward)
        addresses = (np.array([id(plan) for plan in some]) for some in plans)
        return self.field, self.spectrum, self.kept, *addresses

    def _execute(self, plans: list[Plan]) -> None:
        start = perf_counter()
        for plan in plans:
            plan()
        spent = perf_counter() - start
        self.seconds[FFT] += spent
        self.seconds[GREEN] -= spent  # the caller counts all its time there
