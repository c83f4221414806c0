"""FFT plans on buffers that we own."""

import contextlib
import os
import platform
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import pyfftw

from fe2fft.micro.green import transform_shape
from fe2fft.micro.threads import PARTS_A_THREAD, runner
from fe2fft.tensors import Array

Wisdom = tuple[bytes, ...]
Plan = Callable[[], None]
Stage = list[tuple[Array, Array, tuple[int, ...]]]
"""Input, output and axes of transforms that can run side by side."""

_SMALLEST_PRUNED = 4096


class Transform:
    """Plans between the `rows` of `real` and the same rows of `spectrum`.

    The two may overlap, with each spectrum in the place of the next field: the plans run in an
    order that has freed a row before it is overwritten. Neither direction normalises, and both
    destroy their input. Only the first `width` frequencies along the last axis need be right.
    """

    def __init__(
        self,
        real: Array,
        spectrum: Array,
        rows: tuple[int, ...],
        grid: tuple[int, ...],
        width: int,
        threads: int,
    ) -> None:
        shape = transform_shape(grid)
        half = (*shape[:-1], shape[-1] // 2 + 1)
        complex_type = np.result_type(real.dtype, np.complex64)
        self.inverse: list[Plan] = []
        self.forward: list[Plan] = []
        with _wisdom_kept():
            for row in rows:
                values = real[row, : np.prod(shape)].reshape(shape)
                waves = spectrum[row, : 2 * np.prod(half)].view(complex_type).reshape(half)
                stages = _stages(values, waves, width, threads)
                self.inverse += [
                    _planned(stage, "FFTW_BACKWARD", threads) for stage in reversed(stages)
                ]
                self.forward[:0] = [_planned(stage, "FFTW_FORWARD", threads) for stage in stages]


class PairedTransform:
    """Complex plans between the rows of `values` and of `waves`, for `kernels.pairs`."""

    def __init__(self, pairs: int, grid: tuple[int, ...], dtype: Any) -> None:
        shape, complex_type = transform_shape(grid), np.result_type(dtype, np.complex64)
        length = 2 * int(np.prod(shape))
        self.values, self.waves = (pyfftw.zeros_aligned((pairs, length), dtype) for _ in range(2))
        before, after = (
            p.view(complex_type).reshape(-1, *shape) for p in (self.values, self.waves)
        )
        stage = [(before, after, tuple(range(1, len(shape) + 1)))]
        with _wisdom_kept():
            self.inverse = [_planned(stage, "FFTW_BACKWARD", 1)]
            self.forward = [_planned(stage, "FFTW_FORWARD", 1)]


def whole_spectrum_places(index: Array, grid: tuple[int, ...]) -> tuple[Array, Array]:
    """For places among the reals of a half spectrum, those of k and of −k in a whole one."""
    shape = transform_shape(grid)
    k = np.array(np.unravel_index(index // 2, (*shape[:-1], shape[-1] // 2 + 1)))
    own, opposite = (np.ravel_multi_index(tuple(s * k), shape, mode="wrap") for s in (1, -1))
    return 2 * own.astype(np.uint64), 2 * opposite.astype(np.uint64)


def _stages(values: Array, waves: Array, width: int, threads: int) -> list[Stage]:
    """The forward transform, cut up where that skips empty lines or gives each thread a part.

    FFTW's own threads would spin between transforms, on the cores that the kernels need.
    """
    axes = tuple(range(values.ndim))
    if threads > 1 and values.ndim > 1:
        parts = threads * PARTS_A_THREAD
        slabs = zip(np.array_split(values, parts), np.array_split(waves, parts), strict=True)
        lines = waves.reshape(len(waves), -1)
        cuts = [lines.shape[1] * part // parts // 8 * 8 for part in range(1, parts)]
        return [
            [(*slab, axes[1:]) for slab in slabs if slab[0].size],
            [(part, part, (0,)) for part in np.split(lines, cuts, axis=1) if part.size],
        ]
    if values.ndim > 1 and values.size > _SMALLEST_PRUNED and 2 * width <= waves.shape[-1]:
        used = waves[..., :width]
        return [[(values, waves, axes[-1:])], [(used, used, axes[:-1])]]
    return [[(values, waves, axes)]]


def _planned(stage: Stage, direction: str, threads: int) -> Plan:
    order, flags = 1 if direction == "FFTW_FORWARD" else -1, ("FFTW_MEASURE", "FFTW_DESTROY_INPUT")
    plans = [
        pyfftw.FFTW(*(before, after)[::order], axes, direction, flags).execute
        for before, after, axes in stage
    ]
    if len(plans) == 1:
        return plans[0]

    def execute(start: int, stop: int) -> None:
        for plan in plans[start:stop]:
            plan()

    return partial(runner(threads), execute, len(plans))


def field_buffer(rows: int, length: int) -> Array:
    """Aligned rows, whose length is no power of two, so that they share no cache sets."""
    return pyfftw.zeros_aligned((rows, (length + 31) // 32 * 32 + 48), n=64)


def export_wisdom() -> Wisdom:
    return pyfftw.export_wisdom()


def import_wisdom(wisdom: Wisdom) -> None:
    pyfftw.import_wisdom(wisdom)


def _wisdom_file() -> Path:
    name = f"wisdom-{platform.machine()}-{pyfftw.__version__}"
    return platformdirs.user_cache_path("fe2fft") / name


@contextlib.contextmanager
def _wisdom_kept() -> Iterator[None]:
    _load_wisdom()
    known = sum(map(len, export_wisdom()))
    yield
    if sum(map(len, export_wisdom())) > known:
        _save_wisdom()


@cache
def _load_wisdom() -> None:
    """Measuring a plan takes seconds on a large grid, so FFTW's findings are kept if possible."""
    with contextlib.suppress(OSError, RuntimeError):
        parts = tuple(_wisdom_file().read_bytes().split(b"\0"))
        if len(parts) == 3:
            import_wisdom(parts)


def _save_wisdom() -> None:
    with contextlib.suppress(OSError, RuntimeError):
        path = _wisdom_file()
        path.parent.mkdir(parents=True, exist_ok=True)
        own = path.with_name(f"{path.name}.{platform.node()}.{os.getpid()}")
        own.write_bytes(b"\0".join(export_wisdom()))
        own.replace(path)
