"""The compiled parts of an iteration.

`field` has a row for each Mandel component and one more. Row c holds that component at the points;
row c + 1 holds its spectrum, as pairs of reals, and behind it the laminates' jumps. `modes` is
(index, normal, paired, c, rows), where the length of `rows`, 3 in 2D and 6 in 3D, is known when
compiling. A vector of amplitudes is flat: mode, axis, then real and imaginary part. It is scaled by
√2 in paired modes, so that plain dot products are means over the cell.

Kernels with `start` and `stop` work on a range, which lets threads share them.
"""

import math
from typing import Any

import numpy as np
from numba import types

from fe2fft.compiling import helper, kernel
from fe2fft.tensors import Array

Modes = tuple[Any, ...]
Three = tuple[Any, Any, Any]
Six = tuple[Any, Any, Any, Any, Any, Any]

LAW, FFT, GREEN = range(3)
_HALF_ROOT = math.sqrt(0.5)
_ONE, _TWO = np.uint64(1), np.uint64(2)  # unsigned indices need no check for wrapping around

_call_object = types.ExternalFunction("PyObject_CallNoArgs", types.intp(types.intp))
_float_of = types.ExternalFunction("PyFloat_AsDouble", types.float64(types.intp))
_release = types.ExternalFunction("Py_DecRef", types.void(types.intp))


@helper
def _load(field: Array, at: Any, shift: int, zero: Any, rows: tuple[int, ...]) -> Six:
    xx, yy, xy = field[shift, at], field[shift + 1, at], field[shift + 3, at]
    zz = field[shift + 2, at] if len(rows) > 3 else zero
    if len(rows) == 6:
        return xx, yy, zz, xy, field[shift + 4, at], field[shift + 5, at]
    return xx, yy, zz, xy, zero, zero


@helper
def _store(field: Array, at: Any, shift: int, x: Six, rows: tuple[int, ...]) -> None:
    field[shift, at], field[shift + 1, at], field[shift + 3, at] = x[0], x[1], x[3]
    if len(rows) > 3:
        field[shift + 2, at] = x[2]
    if len(rows) == 6:
        field[shift + 4, at], field[shift + 5, at] = x[4], x[5]


@helper
def _mix(a: Any, x: Six, b: Any, y: Six) -> Six:
    return (
        a * x[0] + b * y[0],
        a * x[1] + b * y[1],
        a * x[2] + b * y[2],
        a * x[3] + b * y[3],
        a * x[4] + b * y[4],
        a * x[5] + b * y[5],
    )


@helper
def _dot(x: Six, y: Six) -> Any:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3] + x[4] * y[4] + x[5] * y[5]


@helper
def _get(vector: Array, mode: Any, part: Any, rows: tuple[int, ...]) -> Three:
    at = mode * np.uint64(6 if len(rows) == 6 else 4) + part
    z = np.float64(vector[at + _TWO + _TWO]) if len(rows) == 6 else 0.0
    return np.float64(vector[at]), np.float64(vector[at + _TWO]), z


@helper
def _put(vector: Array, mode: Any, part: Any, a: Three, rows: tuple[int, ...]) -> None:
    at = mode * np.uint64(6 if len(rows) == 6 else 4) + part
    vector[at], vector[at + _TWO] = a[0], a[1]
    if len(rows) == 6:
        vector[at + _TWO + _TWO] = a[2]


@helper
def _normal(normal: Array, mode: Any, rows: tuple[int, ...]) -> Three:
    return normal[mode, 0], normal[mode, 1], normal[mode, 2] if len(rows) == 6 else 0.0


@helper
def _plus(x: Three, b: float, y: Three) -> Three:
    return x[0] + b * y[0], x[1] + b * y[1], x[2] + b * y[2]


@helper
def _inner(x: Three, y: Three) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@helper
def _strain(n: Three, a: Three, scale: float) -> Six:
    """scale × sym(n ⊗ a)"""
    x, y, z = scale * n[0], scale * n[1], scale * n[2]
    xy, xz, yz = x * a[1] + y * a[0], x * a[2] + z * a[0], y * a[2] + z * a[1]
    return x * a[0], y * a[1], z * a[2], _HALF_ROOT * xy, _HALF_ROOT * xz, _HALF_ROOT * yz


@helper
def _traction(s: Six, n: Three, scale: float) -> Three:
    """scale × σ n"""
    xy, xz, yz = _HALF_ROOT * s[3], _HALF_ROOT * s[4], _HALF_ROOT * s[5]
    return (
        scale * (s[0] * n[0] + xy * n[1] + xz * n[2]),
        scale * (xy * n[0] + s[1] * n[1] + yz * n[2]),
        scale * (xz * n[0] + yz * n[1] + s[2] * n[2]),
    )


@kernel
def spread(start: int, stop: int, modes: Modes, amplitudes: Array, field: Array) -> None:
    """Write the strain of the amplitudes into the spectrum, which is zero elsewhere."""
    index, normal, paired, _, rows = modes
    for m in range(np.uint64(start), np.uint64(stop)):
        n, scale = _normal(normal, m, rows), _HALF_ROOT if paired[m] else 1.0
        at = _TWO * np.uint64(index[m])
        real = _strain(n, _get(amplitudes, m, np.uint64(0), rows), scale)
        imaginary = _strain(n, _get(amplitudes, m, _ONE, rows), scale)
        _store(field, at, 1, real, rows)
        _store(field, at + _ONE, 1, imaginary, rows)


@kernel
def clear(start: int, stop: int, gaps: Array, field: Array, rows: tuple[int, ...]) -> None:
    """Zero the spectrum in the ranges `gaps`."""
    for row in rows:
        for gap in range(start, stop):
            for at in range(gaps[gap, 0], gaps[gap, 1]):
                field[row + 1, at] = 0


@kernel
def gather(
    start: int, stop: int, modes: Modes, field: Array, scale: float, residual: Array, add: bool
) -> tuple[float, float]:
    """Set `residual` to scale × the tractions t of the spectrum, or add those to it.

    Returns Σ t·t and Σ (n·t)² of the result.
    """
    index, normal, paired, _, rows = modes
    square = along = 0.0
    for m in range(np.uint64(start), np.uint64(stop)):
        n, factor = _normal(normal, m, rows), 2 * _HALF_ROOT * scale if paired[m] else scale
        at = _TWO * np.uint64(index[m])
        real = _traction(_load(field, at, 1, 0.0, rows), n, factor)
        imaginary = _traction(_load(field, at + _ONE, 1, 0.0, rows), n, factor)
        if add:
            real = _plus(real, 1.0, _get(residual, m, np.uint64(0), rows))
            imaginary = _plus(imaginary, 1.0, _get(residual, m, _ONE, rows))
        _put(residual, m, np.uint64(0), real, rows)
        _put(residual, m, _ONE, imaginary, rows)
        square += _inner(real, real) + _inner(imaginary, imaginary)
        along += _inner(n, real) ** 2 + _inner(n, imaginary) ** 2
    return square, along


@kernel
def turn(start: int, stop: int, modes: Modes, residual: Array, beta: float, p: Array) -> None:
    """p ← beta p − μ₀ Γ̂ residual"""
    _, normal, _, coupling, rows = modes
    for m in range(np.uint64(start), np.uint64(stop)):
        n = _normal(normal, m, rows)
        t, u = _get(residual, m, np.uint64(0), rows), _get(residual, m, _ONE, rows)
        real = _plus((-t[0], -t[1], -t[2]), coupling * _inner(n, t), n)
        imaginary = _plus((-u[0], -u[1], -u[2]), coupling * _inner(n, u), n)
        if beta != 0:
            real = _plus(real, beta, _get(p, m, np.uint64(0), rows))
            imaginary = _plus(imaginary, beta, _get(p, m, _ONE, rows))
        _put(p, m, np.uint64(0), real, rows)
        _put(p, m, _ONE, imaginary, rows)


@kernel
def mean_square(start: int, stop: int, modes: Modes, amplitudes: Array) -> float:
    """Σ |sym(n ⊗ a)|²"""
    _, normal, _, _, rows = modes
    total = 0.0
    for m in range(np.uint64(start), np.uint64(stop)):
        for part in range(_TWO):
            a = _get(amplitudes, m, part, rows)
            total += _inner(a, a) + _inner(_normal(normal, m, rows), a) ** 2
    return total / 2


@kernel
def split(splits: tuple[Any, ...], field: Array, rows: tuple[int, ...]) -> None:
    """Give the phases of each laminate cell their strains, from the cell's and the jumps."""
    parent, shares, cells, tail = splits
    for s in range(np.uint64(len(parent))):
        cell = _load(field, parent[s], 0, 0.0, rows)
        jump = _load(field, np.uint64(tail) + _TWO * s, 1, 0.0, rows)
        _store(field, np.uint64(cells) + s, 0, _mix(1.0, cell, shares[s, 0], jump), rows)
        _store(field, parent[s], 0, _mix(1.0, cell, -shares[s, 1], jump), rows)


@kernel
def merge(splits: tuple[Any, ...], field: Array, rows: tuple[int, ...]) -> None:
    """The transpose of `split`: from the phases' weighted stresses to the cell's, and their jump."""
    parent, shares, cells, tail = splits
    for back in range(len(parent)):
        s = np.uint64(len(parent) - 1 - back)
        rest = _load(field, parent[s], 0, 0.0, rows)
        own = _load(field, np.uint64(cells) + s, 0, 0.0, rows)
        at = np.uint64(tail) + _TWO * s
        _store(field, at, 1, _mix(shares[s, 0], own, -shares[s, 1], rest), rows)
        _store(field, at + _ONE, 1, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), rows)
        _store(field, parent[s], 0, _mix(1.0, own, 1.0, rest), rows)


@helper
def _compact_product(moduli: Array, i: Any, e: Six, zero: Any, rows: tuple[int, ...]) -> Six:
    direction = _load(moduli, i, 3, zero, rows)
    s = _mix(moduli[1, i], e, -moduli[2, i] * _dot(direction, e), direction)
    pressure = moduli[0, i] * (e[0] + e[1] + e[2])
    return s[0] + pressure, s[1] + pressure, s[2] + pressure, s[3], s[4], s[5]


@helper
def _dense_row(dense: Array, i: Any, a: int, e: Six, zero: Any, rows: tuple[int, ...]) -> Any:
    n, total = 6 if len(rows) == 6 else 4, zero
    for b in range(n if a < n else 0):
        low, high = min(a, b), max(a, b)
        total += dense[low * (2 * n - 1 - low) // 2 + high, i] * e[b]
    return total


@kernel
def stiffen(start: int, stop: int, moduli: Array, field: Array, rows: tuple[int, ...]) -> float:
    """Replace the strain by its product with the compact tangent. Returns Σ strain : stress."""
    energy, zero = 0.0, field.dtype.type(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        strain = _load(field, i, 0, zero, rows)
        stress = _compact_product(moduli, i, strain, zero, rows)
        _store(field, i, 0, stress, rows)
        energy += _dot(strain, stress)
    return energy


@kernel
def stiffen_dense(
    start: int, stop: int, moduli: Array, dense: Array, field: Array, rows: tuple[int, ...]
) -> float:
    """`stiffen` with both parts of the tangent."""
    energy, zero = 0.0, field.dtype.type(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        e = _load(field, i, 0, zero, rows)
        s = _compact_product(moduli, i, e, zero, rows)
        stress = (
            s[0] + _dense_row(dense, i, 0, e, zero, rows),
            s[1] + _dense_row(dense, i, 1, e, zero, rows),
            s[2] + _dense_row(dense, i, 2, e, zero, rows),
            s[3] + _dense_row(dense, i, 3, e, zero, rows),
            s[4] + _dense_row(dense, i, 4, e, zero, rows),
            s[5] + _dense_row(dense, i, 5, e, zero, rows),
        )
        _store(field, i, 0, stress, rows)
        energy += _dot(e, stress)
    return energy


@kernel
def add_scaled(start: int, stop: int, target: Array, scale: float, vector: Array) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        target[i] += scale * vector[i]


@kernel
def dot(start: int, stop: int, x: Array, y: Array) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += np.float64(x[i]) * np.float64(y[i])
    return total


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
    operator: tuple[Any, ...], r: Array, p: Array, x: Array, rho: float, goal: float, most: int
) -> tuple[int, float]:
    """`Cell.descend` without Python, for small cells.

    pyFFTW does not expose its plans to compiled code, so `inverse`, `forward` and `clock` are the
    addresses of Python callables that are written in C.
    """
    modes, gaps, splits, field, moduli, points, inverse, forward, clock, seconds = operator
    count, coupling, rows, cells = len(modes[0]), modes[3], modes[4], splits[2]
    beta, gain, done = 0.0, 0.0, 0
    time = _lap(clock, seconds, 3, 0.0)
    while done < most and rho > goal:
        turn(0, count, modes, r, beta, p)
        clear(0, len(gaps), gaps, field, rows)
        spread(0, count, modes, p, field)
        time = _lap(clock, seconds, GREEN, time)
        _execute(inverse)
        time = _lap(clock, seconds, FFT, time)
        split(splits, field, rows)
        curvature = stiffen(0, points, moduli, field, rows) / cells
        merge(splits, field, rows)
        time = _lap(clock, seconds, LAW, time)
        if curvature <= 1e-14 * rho:
            break
        _execute(forward)
        time = _lap(clock, seconds, FFT, time)
        alpha = rho / curvature
        add_scaled(0, len(x), x, alpha, p)
        square, along = gather(0, count, modes, field, alpha / cells, r, True)
        gain, done = gain + alpha * rho, done + 1
        beta = (square - coupling * along) / rho
        rho *= beta
    return done, gain
