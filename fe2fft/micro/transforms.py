"""Real-to-complex FFT plans on a buffer that we own."""

import contextlib
import os
import platform
from functools import cache
from pathlib import Path

import numpy as np
import platformdirs
import pyfftw

from fe2fft.micro.green import transform_shape
from fe2fft.tensors import Array

Wisdom = tuple[bytes, ...]


class Transform:
    """Plans between the `rows` of `real` and the same rows of `spectrum`.

    The two may overlap, with each spectrum in the place of the next field: the plans run in an
    order that has freed a row before it is overwritten. Neither direction normalises, and both
    destroy their input.
    """

    def __init__(
        self,
        real: Array,
        spectrum: Array,
        rows: tuple[int, ...],
        grid: tuple[int, ...],
        threads: int,
    ) -> None:
        shape = transform_shape(grid)
        half = (*shape[:-1], shape[-1] // 2 + 1)
        complex_type = np.result_type(real.dtype, np.complex64)
        options = {
            "axes": tuple(range(len(shape))),
            "flags": ("FFTW_MEASURE", "FFTW_DESTROY_INPUT"),
            "threads": threads,
        }
        _load_wisdom()
        known = export_wisdom()
        self.inverse, self.forward = [], []
        for row in rows:
            values = real[row, : np.prod(shape)].reshape(shape)
            waves = spectrum[row, : 2 * np.prod(half)].view(complex_type).reshape(half)
            backward = pyfftw.FFTW(waves, values, direction="FFTW_BACKWARD", **options)
            self.inverse.append(backward.execute)
            self.forward.insert(0, pyfftw.FFTW(values, waves, **options).execute)
        if sum(map(len, export_wisdom())) > sum(map(len, known)):
            _save_wisdom()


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
