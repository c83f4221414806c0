"""Random centres of equal balls that do not overlap in a periodic box."""

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.spatial import KDTree

from fe2fft.tensors import Array

_ROUNDS = 60
_ITERATIONS = 3000
_WINDOW = 40
_MARGIN = 1e-4


def pack(box: Array, count: int, distance: float, rng: np.random.Generator) -> Array | None:
    """(count, d) centres at least `distance` apart, or None after a bounded number of tries.

    Balls are added at random where there is room. That jams near 55 % in 2D and 38 % in 3D, so the
    rest are thrown in anywhere and all are pushed apart, which reaches random close packing.
    """
    if distance > box.min() * (1 + 1e-12):
        return None
    box = box / distance
    for _ in range(int(np.clip(300 // count, 1, 8))):
        centres = _add_at_random(box, count, rng)
        if len(centres) < count:
            thrown = rng.random((count - len(centres), len(box))) * box
            centres = _push_apart(np.vstack([centres, thrown]), box)
        if not len(_pairs(centres, box, 1.0)):
            return centres * distance
    return None


def _pairs(centres: Array, box: Array, distance: float) -> Array:
    """(n, 2) indices i < j of the centres within `distance` of each other."""
    return KDTree(centres, boxsize=box).query_pairs(distance, output_type="ndarray")


def _wrapped(centres: Array, box: Array) -> Array:
    return centres % box % box  # the first may round up to the box's edge itself


def _add_at_random(box: Array, count: int, rng: np.random.Generator) -> Array:
    """Random sequential addition of balls of diameter 1, many candidates at a time."""
    placed = np.empty((0, len(box)))
    for _ in range(_ROUNDS):
        new = _wrapped(rng.random((max(count - len(placed), 32), len(box))) * box, box)
        new = new[KDTree(placed, boxsize=box).query(new, distance_upper_bound=2.0)[0] > 1]
        new = np.delete(new, _pairs(new, box, 1.0)[:, 1], axis=0)
        placed = np.vstack([placed, new])[:count]
        if len(placed) == count:
            break
    return placed


def _push_apart(centres: Array, box: Array) -> Array:
    """Minimise the sum of the squared overlaps, until none is left or the balls jam."""
    reach = 1 + _MARGIN
    energies: list[float] = []

    def energy(flat: Array) -> tuple[float, Array]:
        at = _wrapped(flat.reshape(centres.shape), box)
        first, second = _pairs(at, box, reach).T
        apart = at[first] - at[second]
        apart -= box * np.rint(apart / box)
        length = np.maximum(np.linalg.norm(apart, axis=1), 1e-12)
        push = apart * (reach / length - 1)[:, None]
        gradient = np.zeros_like(at)
        np.add.at(gradient, first, -push)
        np.add.at(gradient, second, push)
        return 0.5 * float(np.sum((reach - length) ** 2)), gradient.ravel()

    def watch(intermediate_result: OptimizeResult) -> None:
        energies.append(intermediate_result.fun)
        jammed = len(energies) > _WINDOW and energies[-1] > 0.98 * energies[-_WINDOW]
        if jammed or energies[-1] < 0.25 * _MARGIN**2:
            raise StopIteration

    options = {"maxiter": _ITERATIONS, "ftol": 0.0, "gtol": 1e-9}
    best = minimize(
        energy, centres.ravel(), jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    return _wrapped(best.x.reshape(centres.shape), box)
