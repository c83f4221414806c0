"""Conjugate gradients without Python, for small cells.

pyFFTW does not expose its plans to compiled code, so they are called as Python objects that are
written in C, by their addresses; so is the clock.
"""

from typing import Any

from numba import types

from fe2fft.compiling import helper, kernel
from fe2fft.materials.sixes import Rows
from fe2fft.micro.kernels.modes import add_scaled, gather, scatter, select, spread, turn
from fe2fft.micro.kernels.pairs import interleave, pack, separate, unpack
from fe2fft.micro.kernels.points import merge, split, stiffen
from fe2fft.micro.kernels.stencil import divergence, gradient
from fe2fft.tensors import Array

LAW, FFT, GREEN, _IDLE = range(4)

_call_object: Any = types.ExternalFunction("PyObject_CallNoArgs", types.intp(types.intp))
_float_of: Any = types.ExternalFunction("PyFloat_AsDouble", types.float64(types.intp))
_release: Any = types.ExternalFunction("Py_DecRef", types.void(types.intp))


@helper
def _execute(plans: Array) -> None:
    for plan in plans:
        _release(_call_object(plan))


@helper
def _lap(clock: int, seconds: Array, part: int, since: float) -> float:
    result = _call_object(clock)
    now = _float_of(result)
    _release(result)
    seconds[part] += now - since
    return now


@kernel(nogil=False)
def conjugate_gradients(
    parts: tuple[Any, ...],
    stencil: Any,
    rows: Rows | None,
    pairs: Any,
    dense: Array | None,
    x: Array,
    rho: float,
    goal: float,
    most: int,
) -> tuple[int, float]:
    """`Cell.descend`. Either `stencil` or the spectra's strain `rows` is None."""
    table, index, length, splits, axes, strained, transformed, coupling, points = parts[0]
    field, spectrum, kept, inverse, forward = parts[1]
    compact, r, p, clock, seconds = parts[2]
    entries, cells = table.shape[1], splits[2]
    beta, gain, done = 0.0, 0.0, 0
    time = _lap(clock, seconds, _IDLE, 0.0)
    while done < most and rho > goal:
        turn(0, entries, table, coupling, r, beta, p, axes)
        spread(0, entries, table, p, kept, axes, rows)
        if length:
            scatter(0, len(transformed), transformed, index, length, kept, spectrum)
        if pairs is not None:
            pack(pairs, kept, strained)
        time = _lap(clock, seconds, GREEN, time)
        _execute(inverse)
        if pairs is not None:
            separate(pairs[3], field)
        time = _lap(clock, seconds, FFT, time)
        if stencil is not None:
            gradient(0, stencil[0][0] * stencil[0][1], stencil, field, axes)
            time = _lap(clock, seconds, GREEN, time)
        if rows is not None:
            split(splits, kept, field, rows)
        curvature = stiffen(0, points, compact, dense, field, strained) / cells
        if rows is not None:
            merge(splits, kept, field, rows)
        time = _lap(clock, seconds, LAW, time)
        if curvature <= 1e-14 * rho:
            break
        if stencil is not None:
            divergence(0, stencil[0][0] * stencil[0][1], stencil, field, axes)
            time = _lap(clock, seconds, GREEN, time)
        if pairs is not None:
            interleave(pairs[3], field, strained)
        _execute(forward)
        time = _lap(clock, seconds, FFT, time)
        if pairs is not None:
            unpack(pairs, kept, strained)
        if length:
            select(0, len(transformed), transformed, index, kept, spectrum)
        alpha = rho / curvature
        add_scaled(0, len(x), x, alpha, p)
        square, along = gather(0, entries, table, kept, alpha / cells, r, True, axes, rows)
        gain, done = gain + alpha * rho, done + 1
        beta = (square - coupling * along) / rho
        rho *= beta
    return done, gain
