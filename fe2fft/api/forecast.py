"""A rough estimate of a run's time, from an elastic structure and a sample of real cells."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fe2fft.api.job import Job
from fe2fft.coupling.points import Points, prepare
from fe2fft.coupling.team import Team
from fe2fft.errors import ConvergenceError
from fe2fft.macro.stepping import Stepper
from fe2fft.materials.contract import Model, Response, States, virgin_states
from fe2fft.tensors import GRADIENT_COMPONENTS, Array

_PATIENCE_SECONDS = 10.0
"""For the structure, and again for the cells."""
_APPROACH = (0.9, 0.999, 1.0)
"""The shares of a step's strain at which the iterations of a macro Newton are imitated."""
_QUANTILES = np.array([int(f"{i:08b}"[::-1], 2) / 256 for i in range(1, 256)])
"""The middle, then the quarters, and so on: wherever the time ends, the sample is even."""
_SAMPLES = 15
_SAMPLED_STEPS = 10


@dataclass(frozen=True)
class Forecast:
    cells: float
    """Seconds that one rank would spend on all points."""
    structure: float
    """Seconds of assembling and factorising."""

    def seconds(self, ranks: int) -> float:
        return self.cells / ranks + self.structure


def forecast(job: Job, team: Team, first_step: int = 0) -> Forecast:
    """The time of the steps from `first_step` on. Collective; seldom takes over half a minute.

    The elastic strains fall short of those near collapse, and no step cuts are foreseen.
    """
    with team.together():
        models = job.models()
        prepare(models, team)
        strain, step_seconds = _elastic_strain(job, models, team)
        with team.together(stoppable=True), team.interruptible():
            cells = _cell_seconds(job, models, strain, first_step) if team.root else 0.0
        steps = len(job.load_factors) - first_step
        return team.bcast(Forecast(cells, steps * len(_APPROACH) * step_seconds))


@dataclass(frozen=True)
class _Linear:
    """A model's virgin stiffness, for ever."""

    stiffness: Array
    state_size: int = 0
    tolerance: float = 0.0

    def prepare(self, shared: object = None) -> None:
        return None

    def respond(self, strain: Array, old: States, guess: object = None, **_: object) -> Response:
        answer = Response.blank(strain)
        answer.stress[:] = strain @ self.stiffness
        answer.tangent[:] = self.stiffness
        return answer


def _elastic_strain(job: Job, models: list[Model], team: Team) -> tuple[Array, float]:
    """The strain (steps, points, 6) of the elastic body, and the time of one linear solve."""
    components = GRADIENT_COMPONENTS[job.discretisation.mesh.dim]
    points = Points([_Linear(model.stiffness) for model in models], job.region, components, team)
    stepper = Stepper(job.discretisation, points, job.load_factors)
    strain: list[Array] = []
    seconds: list[float] = []
    for factor in job.load_factors:
        if not strain or team.bcast(sum(seconds) < _PATIENCE_SECONDS):
            start = time.perf_counter()
            last = stepper.advance()
            seconds.append(time.perf_counter() - start)
        strain.append(last.strain * (factor / last.load_factor if last.load_factor else 1))
    return np.array(strain), max(seconds)


def _cell_seconds(job: Job, models: list[Model], strain: Array, first_step: int) -> float:
    """Follow points from every range of loading, in each region, and scale their time up."""
    peak = np.linalg.norm(strain, axis=2).max(axis=0)
    components = GRADIENT_COMPONENTS[job.discretisation.mesh.dim]
    shown = np.unique(np.linspace(len(strain) - 1, first_step, _SAMPLED_STEPS).round().astype(int))
    total = 0.0
    for number, model in enumerate(models):
        members = np.flatnonzero(job.region == number)
        ranked = members[np.argsort(peak[members])]
        deadline = time.perf_counter() + _PATIENCE_SECONDS / len(models)
        seconds, followed, batch = 0.0, 0, 1
        while len(ranked) and (not followed or time.perf_counter() < deadline):
            chosen = ranked[(_QUANTILES[followed : followed + batch] * len(ranked)).astype(int)]
            spent = _follow(model, strain[shown][:, chosen], components, deadline)
            seconds, followed = seconds + spent, followed + batch
            if followed >= (_SAMPLES if seconds > 1 else len(_QUANTILES)):
                break
            batch *= 2
        total += seconds / max(followed, 1) * len(members)
    return total * (len(strain) - first_step)


def _follow(model: Model, path: Array, components: tuple[int, ...], deadline: float) -> float:
    """The mean seconds of a step along `path` (steps, points, 6)."""
    old, before = virgin_states(path.shape[1]), np.zeros_like(path[0])
    seconds = []
    for goal in path:
        start, guess = time.perf_counter(), None
        with suppress(ConvergenceError):  # a run would cut its step, which takes no less
            for share in _APPROACH:
                strain = before + share * (goal - before)
                wanted = components if share < 1 else ()
                guess = model.respond(strain, old, guess, tangent=wanted).states
        seconds.append(time.perf_counter() - start)
        if time.perf_counter() > deadline + _PATIENCE_SECONDS or guess is None:
            break
        old, before = guess, goal
    return float(np.mean(seconds))
