"""Two real fields as one complex field, u + i v.

On a small grid FFTW's complex transform takes no longer than its real one, so this halves the
transforms. `pairs` is (index, mirror, waves, values): where each kept frequency and its opposite
lie in a whole spectrum; and a row of interleaved reals for each two Mandel components, in Fourier
and in real space. In 2D, zz is left out and xy is alone.
"""

from typing import Any

import numpy as np

from fe2fft.compiling import helper, kernel
from fe2fft.materials.sixes import Rows
from fe2fft.tensors import Array

_ONE, _TWO = np.uint64(1), np.uint64(2)


@kernel
def pack(pairs: tuple[Any, ...], kept: Array, rows: Rows) -> None:
    """From the kept frequencies to `waves`."""
    index, mirror, waves, _ = pairs
    zero = waves.dtype.type(0)
    for pair in range(len(waves)):
        u, v, z = kept[2 * pair], kept[2 * pair + 1], waves[pair]
        alone = len(rows) == 3 and pair == 1
        for e in range(np.uint64(len(z))):
            z[e] = 0
        for m in range(np.uint64(len(index))):
            a, b = (zero, zero) if alone else (u[_TWO * m], u[_TWO * m + _ONE])
            c, d, at, opposite = v[_TWO * m], v[_TWO * m + _ONE], index[m], mirror[m]
            z[opposite], z[opposite + _ONE] = a + d, c - b
            z[at], z[at + _ONE] = a - d, c + b


@kernel
def unpack(pairs: tuple[Any, ...], kept: Array, rows: Rows) -> None:
    """From `waves` to the kept frequencies."""
    index, mirror, waves, _ = pairs
    half = waves.dtype.type(0.5)
    for pair in range(len(waves)):
        u, v, z = kept[2 * pair], kept[2 * pair + 1], waves[pair]
        alone = len(rows) == 3 and pair == 1
        for m in range(np.uint64(len(index))):
            at, opposite = index[m], mirror[m]
            a, b, c, d = z[at], z[at + _ONE], z[opposite], z[opposite + _ONE]
            v[_TWO * m], v[_TWO * m + _ONE] = half * (b + d), half * (c - a)
            if not alone:
                u[_TWO * m], u[_TWO * m + _ONE] = half * (a + c), half * (b - d)


@helper
def _separate(z: Array, u: Array, v: Array) -> None:
    for i in range(np.uint64(len(z) // 2)):
        u[i], v[i] = z[_TWO * i], z[_TWO * i + _ONE]


@kernel
def separate(values: Array, field: Array) -> None:
    # Written out: in a loop over the pairs, the compiler takes the rows to overlap.
    _separate(values[0], field[0], field[1])
    _separate(values[1], field[2], field[3])
    if len(values) == 3:
        _separate(values[2], field[4], field[5])


@kernel
def interleave(values: Array, field: Array, rows: Rows) -> None:
    zero = values.dtype.type(0)
    for pair in range(len(values)):
        u, v, z = field[2 * pair], field[2 * pair + 1], values[pair]
        alone = len(rows) == 3 and pair == 1
        for i in range(np.uint64(len(z) // 2)):
            z[_TWO * i], z[_TWO * i + _ONE] = zero if alone else u[i], v[i]
