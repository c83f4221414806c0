"""Which frequencies are kept.

A mask has the image's shape, in the order of `numpy.fft.fftn`. It holds k = 0 and is closed under
k → −k. Most patterns are a ranking, of which `strongest` keeps the top.
"""

import bisect
from collections.abc import Callable

import numpy as np
import scipy.fft

from fe2fft.micro.rve import RVE
from fe2fft.tensors import Array

_TIE = 1e-9
_EXACT_WORK = 5e8  # phases × voxels up to which each phase is transformed on its own
_SKETCHES = 64


def wave_numbers(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The whole numbers k_j, ready to broadcast."""
    return np.ix_(*[np.rint(np.fft.fftfreq(n) * n).astype(int) for n in shape])


def band(shape: tuple[int, ...], grid: tuple[int, ...]) -> Array:
    """The frequencies that `grid` resolves: |k_j| < M_j / 2 along each axis that is coarser."""
    mask = np.ones(shape, dtype=bool)
    for k, fine, coarse in zip(wave_numbers(shape), shape, grid, strict=True):
        if coarse < fine:
            mask &= 2 * np.abs(k) < coarse
    return mask


def opposite(values: Array) -> Array:
    """The values at −k."""
    return np.roll(np.flip(values), 1, axis=tuple(range(values.ndim)))


def closed(mask: Array) -> Array:
    result = mask | opposite(mask)
    result.flat[0] = True
    return result


def strongest(ranking: Array, keep: int, allowed: Array) -> Array:
    """The `keep` allowed frequencies of highest rank, and all that tie with the last."""
    ranking = np.maximum(ranking, opposite(ranking))
    candidates = ranking[allowed][1:]  # k = 0 is kept whatever its rank
    if keep > len(candidates):
        return allowed
    if keep <= 1:
        return closed(np.zeros_like(allowed))
    last = np.partition(candidates, 1 - keep)[1 - keep]
    return closed(allowed & (ranking >= last - _TIE * abs(last)))


def lowpass(rve: RVE) -> Array:
    """Ranks long waves first: minus the length of the wave vector k_j / L_j."""
    waves = zip(wave_numbers(rve.shape), rve.size, strict=True)
    return -np.sqrt(sum(np.square(k / edge) for k, edge in waves))


def adapted(rve: RVE) -> Array:
    """Ranks by sqrt(Σ_phases |FFT(indicator)|²).

    For thousands of grains, seeded random-sign sums of the indicators estimate that sum.
    """
    phases = len(rve.laws)
    if phases <= _SKETCHES or phases * rve.phase.size <= _EXACT_WORK:
        images = (rve.phase == phase for phase in range(phases))
    else:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SKETCHES, phases))
        images = (row[rve.phase] for row in signs)
    powers = (np.abs(scipy.fft.rfftn(image)) ** 2 for image in images)
    return by_power(rve, sum(powers, np.zeros(())))


def by_power(rve: RVE, power: Array) -> Array:
    """Ranks by a power spectrum on the real transform's half, and round-off as `lowpass`."""
    amplitude = np.zeros(rve.shape)
    amplitude[..., : power.shape[-1]] = np.sqrt(power)
    amplitude = np.maximum(amplitude, opposite(amplitude))
    return np.where(amplitude > 1e-12 * amplitude.max(), amplitude, lowpass(rve))


RANKINGS: dict[str, Callable[[RVE], Array]] = {"adapted": adapted, "lowpass": lowpass}


def radial(keep: int, allowed: Array) -> Array:
    """Lines through the origin at equal angles, as many as come nearest to `keep` frequencies."""
    if keep >= allowed.sum() or np.count_nonzero(np.array(allowed.shape) > 1) < 2:
        distance = sum(map(np.abs, wave_numbers(allowed.shape)), np.zeros(()))
        return strongest(-distance, keep, allowed)

    def lines(divisions: int) -> Array:
        return allowed & _lines(allowed.squeeze().shape, divisions).reshape(allowed.shape)

    most = 1
    while lines(most).sum() < keep and most < 8 * max(allowed.shape):
        most *= 2
    enough = bisect.bisect_left(range(most), keep, lo=1, key=lambda n: lines(n).sum())
    return min(lines(max(enough - 1, 1)), lines(enough), key=lambda mask: abs(mask.sum() - keep))


def _lines(shape: tuple[int, ...], divisions: int) -> Array:
    """Lines π / divisions apart; in 3D, on cones about z that are as far apart."""
    angles = np.arange(divisions) * np.pi / divisions
    if len(shape) == 2:
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        cones = []
        for tilt in angles:
            around = max(1, round(divisions * np.sin(tilt)))
            turn, radius = np.arange(around) * np.pi / around, np.sin(tilt)
            height = np.full(around, np.cos(tilt))
            cones.append(np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height]))
        directions = np.vstack(cones)
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    mask, sizes = np.zeros(shape, dtype=bool), np.array(shape)
    for distance in range(max(shape) // 2 + 1):
        k = np.rint(directions * distance * sizes / max(shape)).astype(int)
        mask[tuple((k % sizes).T)] = True
    return closed(mask)
