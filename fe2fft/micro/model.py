"""A cell that answers the contract of `materials.contract`."""

import math
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from fe2fft.errors import ConvergenceError
from fe2fft.materials.contract import Response, States
from fe2fft.materials.table import VIRGIN
from fe2fft.micro import transforms
from fe2fft.micro.cell import Cell
from fe2fft.micro.elastic_range import TYPICAL_STRAIN, ElasticRange, elastic_range
from fe2fft.micro.fields import Fields
from fe2fft.micro.problem import Problem
from fe2fft.micro.schemes import SCHEMES, Solution
from fe2fft.micro.settings import Settings
from fe2fft.micro.state import Layout, State
from fe2fft.micro.tangents import tangent as cell_tangent
from fe2fft.tensors import Array

_ROUGHEST_TANGENT = 0.02


class Solver:
    """A problem with what a process needs to solve it, made when first needed and never pickled."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings

    @cached_property
    def cell(self) -> Cell:
        return Cell(self.problem, self.settings.threads)

    @cached_property
    def elastic(self) -> ElasticRange:
        return elastic_range(self.cell, min(self.settings.tolerance, 1e-6))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "cell"}


class CellModel:
    """Solves the cell for each point.

    A state keeps ∂a/∂ε̄ for `components`, those whose tangent will be asked for again and again.
    With `shortcut`, a point that has never yielded is answered by the elastic stiffness, and holds
    no state.
    """

    def __init__(
        self, solver: Solver, components: tuple[int, ...] = (), shortcut: bool = False
    ) -> None:
        self.solver, self.problem, self.settings = solver, solver.problem, solver.settings
        self.components, self.layout = components, Layout(solver.problem, components)
        self.shortcut = shortcut and self.problem.laws.built_in
        self.state_size = 0 if self.shortcut and self.problem.laws.linear else self.layout.size
        self.tolerance = self.settings.tolerance

    @property
    def stiffness(self) -> Array:
        return self.solver.elastic.stiffness

    @property
    def work_bytes(self) -> int:
        """Roughly, the memory of a process apart from its points' states."""
        return (250 if self.problem.dim == 2 else 700) * len(self.problem.laws)

    def prepare(self, shared: Any = None) -> Any:
        if shared is not None:
            transforms.import_wisdom(shared[0])
            if shared[1] is not None:
                self.solver.elastic = shared[1]
        self.solver.cell.compile()
        return transforms.export_wisdom(), self.solver.elastic if self.components else None

    def respond(
        self,
        strain: Array,
        old: States,
        guess: States | None = None,
        *,
        tangent: tuple[int, ...] = (),
        tolerance: float = 0.0,
    ) -> Response:
        response, start = Response.blank(strain), perf_counter()
        finite = np.isfinite(strain).all(axis=1)
        if not finite.all():
            raise ConvergenceError("the strain is not finite", int(finite.argmin()))
        solved = np.ones(len(strain), dtype=bool)
        if self.shortcut:
            virgin = np.flatnonzero([state is None for state in old])
            elastic = virgin[self.solver.elastic.holds(strain[virgin])]
            solved[elastic] = False
            response.stress[elastic] = strain[elastic] @ self.stiffness
            response.tangent[elastic] = self._elastic_tangent(tangent)
            response.seconds[elastic] = (perf_counter() - start) / len(strain) if len(strain) else 0
        for point in np.flatnonzero(solved).tolist():
            start, near = perf_counter(), None if guess is None else guess[point]
            try:
                state, matrix, response.iterations[point] = self._solve(
                    response.strain[point], old[point], near, tangent, tolerance
                )
            except ConvergenceError as error:
                raise ConvergenceError(str(error), point) from None
            response.states[point], response.stress[point] = state.array, state.stress
            response.plastic_strain[point] = state.plastic_strain
            if matrix is not None:
                response.tangent[point] = matrix
            response.seconds[point] = perf_counter() - start
        return response

    def _solve(
        self,
        strain: Array,
        committed: Array | None,
        guess: Array | None,
        wanted: tuple[int, ...],
        tolerance: float,
    ) -> tuple[State, Array | None, int]:
        cell, state = self.solver.cell, State(self.layout)
        old = None if committed is None else State(self.layout, committed)
        state.strain[:] = strain
        state.increment[:] = strain if old is None else strain - old.strain
        reach = max(math.hypot(*strain.tolist()), 0.0 if old is None else old.reach)
        cold = self._predict(state, old, None if guess is None else State(self.layout, guess))
        history = VIRGIN if old is None else old.history
        solution = Solution(
            state.strain, reach or TYPICAL_STRAIN, history, state.history, state.amplitudes, cold
        )
        tolerance = max(tolerance, self.tolerance)
        SCHEMES[self.settings.scheme](cell, solution, tolerance)

        # What is left of the residual changes the stress by ∂a/∂ε̄ · residual, to first order.
        state.stress[:] = solution.stress
        for component, slope in zip(self.components, state.slopes, strict=True):
            state.stress[component] += solution.unit * cell.dot(slope, cell.residual)
        state.record(reach, solution.plastic_strain)
        if len(state.rate):
            before = 0.0 if old is None else old.amplitudes
            np.subtract(state.amplitudes, before, out=state.rate, casting="same_kind")
        matrix = self._tangent(state, solution, wanted, tolerance) if wanted else None
        return state, matrix, solution.iterations

    def _predict(self, state: State, old: State | None, guess: State | None) -> bool:
        """Fill in starting amplitudes and slopes. True if the amplitudes are left at zero."""
        cell, change = self.solver.cell, state.increment
        if guess is not None:
            offset = state.strain - guess.strain
            if offset @ offset <= change @ change:
                state.amplitudes[:], state.slopes[:] = guess.amplitudes, guess.slopes
                return self._follow_slopes(state, offset)
        if old is None:
            cell.clear(state.amplitudes)  # fresh pages come faster when written than when read
            if not self.components:
                return True
            state.slopes[:] = self.solver.elastic.slopes[self.layout.components]
            return self._follow_slopes(state, change)

        state.amplitudes[:] = old.amplitudes
        linear = self.problem.laws.linear
        last, rate = (old.strain, old.amplitudes) if linear else (old.increment, old.rate)
        share = float(change @ last) / (float(last @ last) or 1.0)
        if linear or 0 < share < 100:  # onward, so as before; a reversal starts elastically
            state.slopes[:] = old.slopes
            cell.add(state.amplitudes, share, rate)
            change = change - share * last
        elif self.components:
            state.slopes[:] = self.solver.elastic.slopes[self.layout.components]
        return self._follow_slopes(state, change)

    def _follow_slopes(self, state: State, change: Array) -> bool:
        for component, slope in zip(self.components, state.slopes, strict=True):
            if change[component]:
                self.solver.cell.add(state.amplitudes, change[component], slope)
        return False

    def _tangent(
        self, state: State, solution: Solution, wanted: tuple[int, ...], tolerance: float
    ) -> Array:
        laws = self.problem.laws
        resting = math.hypot(*state.increment.tolist()) <= 1e-12 * solution.reach
        if laws.built_in and (resting or laws.linear or not solution.plastic_strain):
            return self._elastic_tangent(wanted)
        # The tangent errs by the square of its solves' tolerance. One that steers Newton's method
        # may be rougher than one that is asked for once, as a result.
        components, slopes = self.components, state.slopes
        tolerance = min(3 * math.sqrt(tolerance), _ROUGHEST_TANGENT)
        if not set(wanted) <= set(components):
            components, tolerance = wanted, tolerance / 30
            slopes = np.zeros((len(wanted), self.problem.unknowns), self.problem.dtype)
        method = self.settings.tangent
        matrix = cell_tangent(self.solver.cell, solution, components, slopes, method, tolerance)
        return matrix if components == wanted else matrix * _block(wanted)

    def _elastic_tangent(self, wanted: tuple[int, ...]) -> Array:
        return self.stiffness * _block(wanted)

    def point_fields(self, committed: Array | None, solved: Array) -> tuple[Array, Array, Array]:
        """Strain (components, points), stress and plastic strain of `solved`, a state that
        `respond` made from `committed`."""
        cell, laws, state = self.solver.cell, self.problem.laws, State(self.layout, solved)
        field = cell.exact.expand(state.amplitudes)
        strain = field + state.strain[: laws.components, None]
        cell.stress(state.strain, self.history(committed), state.history, keep=False)
        stress = field / (laws.weights if laws.weights.size else 1.0)
        return strain, stress, laws.plastic_strain(state.history)

    def history(self, state: Array | None) -> Array:
        return VIRGIN if state is None else State(self.layout, state).history

    def fields(self, committed: Array | None, solved: Array) -> Fields:
        """`point_fields` on the image: a voxel shows the point of its phase in its cell."""
        problem, shape = self.problem, self.problem.rve.shape
        strain, stress, plastic = self.point_fields(committed, solved)
        points: Any = slice(None)
        if problem.points.weights is not None:
            points = problem.points.point_of_voxels(problem.image)

        def on_image(values: Array) -> Array:
            result = np.zeros((problem.image.size, 6))
            for component, row in enumerate(values):
                result[:, component] = row[points]
            return result.reshape(*shape, 6)

        strain = on_image(strain)
        return Fields(strain, on_image(stress), plastic[points].reshape(shape), problem.rve.size)


def _block(components: tuple[int, ...]) -> Array:
    chosen = np.zeros(6)
    chosen[list(components)] = 1.0
    return np.outer(chosen, chosen)
