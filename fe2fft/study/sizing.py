"""The cheapest solver that meets an accuracy on given strain paths."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fe2fft.coupling.team import Team
from fe2fft.errors import ConvergenceError
from fe2fft.micro.embedding import natural_components
from fe2fft.micro.rve import RVE
from fe2fft.micro.settings import Settings
from fe2fft.micro.variant import Source, Variant, ranking
from fe2fft.study.candidates import candidates
from fe2fft.study.paths import Paths, key_steps
from fe2fft.study.replay import Reference, replay
from fe2fft.tensors import Array, mandel_rotation

MARGIN = 0.8
"""The share of the accuracy that a candidate may use up."""
TRAINING_MARGIN = 0.6
TIGHTENING = 0.7
"""Each refinement multiplies the margin by this."""


@dataclass(frozen=True)
class Sizing:
    """A solver, and how it came to be chosen."""

    source: Source
    chosen: dict[str, Any] = field(default_factory=dict)
    """The keys of [micro] that give the same solver; for a trained one, its sizes."""
    basis: str = "given sizes"
    """What it was sized for."""
    error: float | None = None
    """Its stress error on those paths."""
    cost: float = 0.0
    """By `candidates.cost`: a refinement chooses among the dearer ones."""
    refinements: int = 0
    seen: dict[str, Any] = field(default_factory=dict)
    """The `points` whose paths it was trained on, and the `body` that they belong to."""

    def describe(self) -> dict[str, Any]:
        return {
            "chosen": self.chosen,
            "basis": self.basis,
            "error": self.error,
            "refinements": self.refinements,
        }


def unreduced(rve: RVE, settings: Settings, basis: str, refinements: int = 0) -> Sizing:
    full = Variant(rve, replace(settings, pattern="full", accuracy=None))
    return Sizing(full, {"pattern": "full"}, basis, 0.0, refinements=refinements)


def is_full(source: Source) -> bool:
    return isinstance(source, Variant) and source.frequencies == source.rve.phase.size


def size(
    reference: Reference, paths: Paths, basis: str, team: Team, failed: Sizing | None = None
) -> Sizing:
    """Collective. After `failed`, whose error proved too large, the choice is a finer one."""
    rve, settings = reference.rve, reference.settings
    assert settings.accuracy is not None
    refinements = failed.refinements + 1 if failed else 0
    accuracy = settings.accuracy * TIGHTENING**refinements
    try:
        if settings.pattern_name == "trained":
            found = _trained(reference, paths, TRAINING_MARGIN * accuracy, team)
        else:
            found = _cheapest(
                reference, paths, MARGIN * accuracy, team, failed.cost if failed else 0
            )
    except ConvergenceError:  # paths that the full solver cannot follow judge nothing
        found = None
    if found is None:
        return unreduced(rve, settings, basis, refinements)
    return replace(found, basis=basis, refinements=refinements)


def stress_error(stress: Array, full: Array, weights: Array) -> float:
    """The weighted root mean square of the difference (steps, paths, 6), over that of `full`."""
    defect, size = (np.einsum("spc,spc,p->", s, s, weights) for s in (stress - full, full))
    return math.sqrt(defect / size) if size > 0 else 0.0


def force_error(strain: Array, stress: Array, full: Array, weights: Array) -> float:
    """The largest error of a step's load, over the largest load so far.

    By virtual work the load is Σ weight × stress : increment of strain. It errs by more than the
    stress, whose norm also holds the pressure that does no work.
    """
    increment = np.diff(strain, axis=0, prepend=0.0)
    length = np.sqrt(np.einsum("spc,spc,p->s", increment, increment, weights))
    moving = length > 0
    defect, load = (
        np.abs(np.einsum("spc,spc,p->s", s, increment, weights))[moving] / length[moving]
        for s in (stress - full, full)
    )
    # A path that turns does little work against the stress that it has built up.
    size = np.sqrt(np.einsum("spc,spc,p->s", full, full, weights))[moving]
    peak = np.maximum.accumulate(np.maximum(load, 0.2 * size))
    return float((defect[peak > 0] / peak[peak > 0]).max(initial=0.0))


def _cheapest(
    reference: Reference, paths: Paths, goal: float, team: Team, above: float
) -> Sizing | None:
    rve, settings = reference.rve, reference.settings
    options = [one for one in candidates(rve.shape) if one.cost > above]
    if not options:
        return None
    full = paths.stress
    if full is None:
        full = reference.stress(paths.strain, paths.analysis, team)
    weights = paths.weights
    if weights is None:
        square = np.einsum("spc,spc->p", full, full)
        # A path that only opens a void carries no stress to compare with.
        weights = 1 / np.maximum(square, 1e-6 * square.max() or 1)
    name = settings.pattern_name
    if name == "strain":  # its ranking takes full solutions: once is enough
        settings = replace(settings, pattern=team.on_root(lambda: ranking(rve, settings)))

    errors: dict[tuple[tuple[int, ...], float], float] = {}
    for option in options:
        # No share of a grid's frequencies is tried before all of them have passed.
        whole = [one for one in options if one.grid == option.grid and one.share == 1]
        for one in dict.fromkeys([*whole, option]):
            if errors.get((one.grid, 1.0), 0.0) > goal:
                break
            source = Variant(rve, one.settings(settings))
            try:
                stress = replay(source, paths.strain, paths.analysis, reference.tolerance, team)
            except ConvergenceError:
                errors[one.grid, one.share] = math.inf
                continue
            error = stress_error(stress, full, weights)
            worst = max(error, force_error(paths.strain, stress, full, weights))
            errors[one.grid, one.share] = team.bcast(worst)
            if one is option and errors[one.grid, one.share] <= goal:
                chosen = {"pattern": name, "fraction": one.fraction, "grid": list(one.grid)}
                return Sizing(source, chosen, error=error, cost=one.cost)
    return None


def _trained(reference: Reference, paths: Paths, goal: float, team: Team) -> Sizing | None:
    from fe2fft.study.training import train

    rve, strain = reference.rve, paths.strain[key_steps(paths.strain)]
    if rve.orientation is not None:
        strain = strain @ mandel_rotation(rve.orientation)
    settings = replace(reference.settings, accuracy=goal)
    dim = 3 if paths.analysis == "3d" or len(natural_components(reference.source)) == 6 else 2
    source = train(rve, settings, strain.swapaxes(0, 1), team, dim=dim)
    if isinstance(source, Variant):
        return None
    chosen = {"pattern": "trained"} | source.describe()
    return Sizing(source, chosen, error=source.error, seen={"points": source.trained_on.tolist()})
