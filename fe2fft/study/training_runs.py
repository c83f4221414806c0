"""Full solutions of training paths, shared among the ranks, and a reduction's error on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe2fft.coupling.team import Team
from fe2fft.errors import ConvergenceError
from fe2fft.materials.contract import Model, virgin_states
from fe2fft.micro.trained.snapshots import Coordinates
from fe2fft.micro.variant import Variant
from fe2fft.study.replay import shared_out
from fe2fft.study.training_paths import Lesson
from fe2fft.tensors import Array

_ELASTIC_STRAIN = 1e-8


@dataclass(frozen=True)
class Run:
    """The full solution of a lesson, in the steps that converged."""

    lesson: Lesson
    strain: Array
    stress: Array
    fields: list[Array]
    """Packed changes of the fluctuation for a unit change of the mean strain; on rank 0 only."""


class Teacher:
    """The full solver. It keeps at most `fields` fields of each path."""

    def __init__(self, full: Variant, dim: int, tolerance: float, fields: int, team: Team) -> None:
        self.coordinates = Coordinates(full.rve, dim)
        self.model = full.model(dim, tuple(range(self.coordinates.components)))
        self.tolerance, self.fields, self.team = tolerance, fields, team

    def elastic_fields(self) -> list[Array]:
        """The fluctuation of each unit strain."""
        units = np.eye(6)[: self.coordinates.components, None] * _ELASTIC_STRAIN
        runs = self.solve([Lesson(unit) for unit in units], exact=True)
        return [field for run in runs for field in run.fields]

    def usage(self, strain: Array) -> Array:
        """See `Syllabus`. A user's law may be nonlinear at any strain."""
        if self.model.problem.laws.built_in:
            return self.model.solver.elastic.usage(strain)
        return np.where(strain.any(axis=1), 2.0, 0.0)

    def solve(self, lessons: Sequence[Lesson], exact: bool = False) -> list[Run]:
        """Collective."""
        mine: dict[int, list[Array]] = {}

        def work(index: int) -> Array:
            stress, mine[index] = self._follow(lessons[index].strain, exact)
            return stress

        runs = []
        for index, stress in enumerate(shared_out(work, len(lessons), self.model, self.team)):
            fields = [field for part in self.team.gather(mine.pop(index, [])) for field in part]
            runs.append(Run(lessons[index], lessons[index].strain[: len(stress)], stress, fields))
        return runs

    def _follow(self, path: Array, exact: bool) -> tuple[Array, list[Array]]:
        model, old, stress, fields = self.model, virgin_states(1), [], []
        kept = np.linspace(len(path) - 1, 0, self.fields, endpoint=False).round()
        least = 0.1 * np.linalg.norm(path, axis=1).max()  # the noise of a short step stays small
        before, start, flowed = 0.0, np.zeros(6), 0.0
        for step, mean in enumerate(path):
            try:
                answer = model.respond(mean[None], old, tolerance=0 if exact else self.tolerance)
            except ConvergenceError:
                if not step:
                    raise
                break
            if step in kept or len(path) <= self.fields:
                strain = model.point_fields(old[0], answer.states[0])[0]
                fluctuation = strain - mean[: len(strain), None]
                length = max(float(np.linalg.norm(mean - start)), least)
                if exact or answer.plastic_strain[0] > flowed or not model.problem.laws.built_in:
                    fields.append(self.coordinates.pack((fluctuation - before) / length))
                before, start, flowed = fluctuation, mean, answer.plastic_strain[0]
            old = answer.states
            stress.append(answer.stress[0])
        return np.array(stress), fields


def error_of(model: Model, runs: Sequence[Run]) -> float:
    """The relative root mean square error of the stress, or of its part that does work if larger.

    That part decides the forces on a structure, and a large pressure can hide its error.
    """
    steps = max(len(run.strain) for run in runs)

    def stacked(name: str) -> Array:
        rows = [getattr(run, name) for run in runs]
        return np.stack([np.pad(row, ((0, steps - len(row)), (0, 0)), "edge") for row in rows], 1)

    strain, full = stacked("strain"), stacked("stress")
    states, defect = virgin_states(len(runs)), -full
    try:
        for step, means in enumerate(strain):
            answer = model.respond(means, states, tolerance=1e-4)
            states = answer.states
            defect[step] += answer.stress
    except ConvergenceError:
        return math.inf
    increment = np.diff(strain, axis=0, prepend=0.0)
    length = np.linalg.norm(increment, axis=2)
    moving = length > 0
    way, defect, full = increment[moving] / length[moving, None], defect[moving], full[moving]
    size = np.linalg.norm(full)
    # A path that turns does little work against the stress that it has built up.
    work = max(np.linalg.norm((full * way).sum(axis=1)), 0.2 * size)
    # One that only opens a void carries no stress to compare with.
    least = 1e-6 * np.abs(model.stiffness).max() * np.linalg.norm(strain) or 1.0
    of_work = np.linalg.norm((defect * way).sum(axis=1)) / max(work, least)
    return float(max(np.linalg.norm(defect) / max(size, least), of_work))
