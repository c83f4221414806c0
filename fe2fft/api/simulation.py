"""Taking a job through its load steps on a team of ranks."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fe2fft.api.job import Job
from fe2fft.coupling.points import Points
from fe2fft.coupling.team import Team
from fe2fft.macro.stepping import Step, Stepper
from fe2fft.study.costs import PARTS, clocks
from fe2fft.tensors import GRADIENT_COMPONENTS, Array


class Simulation:
    """The points and the structure of `job`, unloaded and with the models prepared.

    It knows nothing of files. All ranks make it and call it together.
    """

    def __init__(self, job: Job, team: Team) -> None:
        self.job = job
        self.team = team
        with team.together():
            components = GRADIENT_COMPONENTS[job.discretisation.mesh.dim]
            self.points = Points(job.models(), job.region, components, team)
            self.stepper = Stepper(job.discretisation, self.points, job.load_factors)
        self.steps: list[Step] = []
        self.snapshot: Mapping[str, Array] = {}
        """The structure's state after the last of `steps`."""
        self.seconds = 0.0
        """The time spent in load steps."""
        self._waited = 0.0
        self._parts = np.zeros(len(PARTS))

    def resume(self, steps: list[Step], snapshot: Mapping[str, Array]) -> None:
        """Go on after `steps`. The points must have their state of that moment."""
        self.stepper.restore(dict(snapshot))
        self.steps[:] = steps
        self.snapshot = snapshot

    def run(self, after_step: Callable[[], None] = lambda: None) -> None:
        """Do the remaining steps.

        Whatever is raised, `steps`, `snapshot` and the points are left at the last finished step.
        """
        while len(self.steps) < len(self.job.load_factors):
            self._advance()
            with self.team.together():
                after_step()

    def balance(self) -> dict[str, Any]:
        """How the work has fallen on the ranks, for the summary."""
        mine = len(self.points.owned), self.points.worked, self._waited
        points, work, waiting = zip(*self.team.allgather(mine), strict=True)
        return {
            "points": list(points),
            "work_seconds": [round(seconds, 4) for seconds in work],
            "waiting_seconds": [round(seconds, 4) for seconds in waiting],
            "moved_points": self.points.moved,
        }

    def parts(self) -> dict[str, float]:
        """A rank's mean seconds of load steps in the law, the FFTs and the Green operator."""
        return dict(zip(PARTS, (self.team.sum(self._parts) / self.team.size).tolist(), strict=True))

    def _advance(self) -> None:
        start, waited, before = time.perf_counter(), self.team.waited, clocks(self.points.models)
        try:
            with self.team.together():
                self.points.balance()
            with self.points.undone_on_error(), self.team.together():
                step = self.stepper.advance()
                snapshot = self.stepper.snapshot()
            self.steps.append(step)
            self.snapshot = snapshot
        finally:
            self.seconds += time.perf_counter() - start
            self._waited += self.team.waited - waited
            self._parts += clocks(self.points.models) - before
