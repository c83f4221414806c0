"""Following given strain paths with a solver, shared among the ranks."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from fe2fft.coupling.team import Team
from fe2fft.materials.contract import Model, virgin_states
from fe2fft.micro.embedding import structure_model
from fe2fft.micro.rve import RVE
from fe2fft.micro.settings import Settings
from fe2fft.micro.variant import Source, Variant
from fe2fft.tensors import Array

T = TypeVar("T")


class Reference:
    """The full solver of an RVE, by which reduced ones are judged. It is built when first used."""

    def __init__(self, rve: RVE, settings: Settings, tolerance: float | None = None) -> None:
        self.rve, self.settings = rve, settings
        self.tolerance = tolerance or float(np.clip((settings.accuracy or 0.003) / 30, 1e-12, 3e-4))
        """The stress of a solve errs by about a tenth of this."""

    @cached_property
    def source(self) -> Variant:
        full = Settings(
            derivative=self.settings.derivative,
            tangent="algorithmic",
            tolerance=self.tolerance,
            threads=self.settings.threads,
        )
        return Variant(self.rve, full)

    def stress(self, strain: Array, analysis: str, team: Team) -> Array:
        return replay(self.source, strain, analysis, 0.0, team)


def replay(source: Source, strain: Array, analysis: str, tolerance: float, team: Team) -> Array:
    """The stress along `strain` (steps, paths, 6), on every rank. A rank holds one cell at a time."""
    model = structure_model(source, analysis)

    def follow(path: int) -> Array:
        states, stress = virgin_states(1), np.empty((len(strain), 6))
        for step, mean in enumerate(strain[:, path]):
            response = model.respond(mean[None], states, tolerance=tolerance)
            states, stress[step] = response.states, response.stress[0]
        return stress

    return np.stack(shared_out(follow, strain.shape[1], model, team), axis=1)


def shared_out(work: Callable[[int], T], count: int, model: Model, team: Team) -> list[T]:
    """`work(i)` for each i below `count`, on every rank. Only ranks with work set `model` up.

    They lie far apart, and so on as many machines as may be.
    """
    workers = min(count, team.size)
    ranks = [i % workers * team.size // workers for i in range(count)]
    with team.together(stoppable=True), team.interruptible():
        shared = model.prepare() if team.root else None
    shared = team.bcast(shared)
    with team.together(stoppable=True), team.interruptible():
        if team.rank in ranks and not team.root:
            model.prepare(shared)
        mine = {i: work(i) for i, rank in enumerate(ranks) if rank == team.rank}
    parts = team.allgather(mine)
    return [parts[rank][i] for i, rank in enumerate(ranks)]
