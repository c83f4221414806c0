"""The built-in laws, compiled. Their `rows`, as in `sixes`, are 4 in 2D and 6 in 3D."""

import math
from typing import Any

import numpy as np

from fe2fft.compiling import helper, kernel
from fe2fft.materials.sixes import Rows, Six, contract, load, mix, store
from fe2fft.tensors import Array

# The columns of a phase's constants, and the values of KIND.
KIND, LAM, MU, YIELD, KINEMATIC, FIRST, SECOND, THIRD = range(8)
EXTERNAL, ISOTROPIC, ANISOTROPIC, LINEAR, VOCE, POWER, TABLE = range(7)


@helper
def _yield_stress(constants: Array, law: int, curves: Array, p: float) -> tuple[float, float]:
    """The yield stress of a curved hardening law at plastic strain p, and its slope."""
    kind, initial = constants[law, KIND], constants[law, YIELD]
    first, second = constants[law, FIRST], constants[law, SECOND]
    if kind == VOCE:
        left, linear = first * math.exp(-second * p), constants[law, THIRD]
        return initial + first - left + linear * p, second * left + linear
    if kind == POWER:
        if p <= 0:
            return initial, 0.0
        gain = first * p**second
        return initial + gain, second * gain / p
    low, high = int(first), int(second)  # rows of `curves`: plastic strain, stress, slope
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curves[middle, 0] <= p else (low, middle)
    return curves[low, 1] + curves[low, 2] * (p - curves[low, 0]), curves[low, 2]


@helper
def _plastic_increment(
    constants: Array, law: int, curves: Array, p: float, trial: float
) -> tuple[float, float]:
    """Δp with trial − (3μ + H_kin) Δp = yield stress(p + Δp), and the hardening slope there."""
    spring = 3 * constants[law, MU] + constants[law, KINEMATIC]
    if constants[law, KIND] == LINEAR:
        slope = constants[law, FIRST]
        excess = trial - constants[law, YIELD] - slope * p
        return (excess / (spring + slope) if excess > 1e-13 * trial else 0.0), slope
    stress, slope = _yield_stress(constants, law, curves, p)
    if trial - stress <= 1e-13 * trial:
        return 0.0, slope
    low, high = 0.0, (trial - stress) / spring
    step = (trial - stress) / (spring + slope)
    for _ in range(100):  # Newton's method, kept inside a bracket
        stress, slope = _yield_stress(constants, law, curves, p + step)
        excess = trial - spring * step - stress
        if min(abs(excess), spring * (high - low)) <= 1e-15 * trial:
            break
        low, high = (step, high) if excess > 0 else (low, step)
        step += excess / (spring + slope)
        if not low < step < high:
            step = (low + high) / 2
    return step, slope


@helper
def _read(values: Array, at: Any, rows: Rows) -> Six:
    """Consecutive entries of a flat array."""
    u = np.uint64
    first = values[at], values[at + u(1)], values[at + u(2)], values[at + u(3)]
    last = (values[at + u(4)], values[at + u(5)]) if len(rows) == 6 else (0.0, 0.0)
    return first + last


@helper
def _write(values: Array, at: Any, x: Six, rows: Rows) -> None:
    for component in range(len(rows)):
        values[at + np.uint64(component)] = x[component]


@kernel
def update_stress(
    start: int,
    stop: int,
    table: tuple[Any, ...],
    field: Array,
    mean: Array,
    old: Array,
    new: Array,
    moduli: Array,
    keep: bool,
    sums: Array,
) -> None:
    """Replace the strain `field + mean` by the stress times each point's weight.

    With `keep`, also write the new history and the tangent λ 1⊗1 + 2μ I − γ ξ⊗ξ of the plastic
    points, as the rows λ, 2μ, γ, ξ of `moduli`, weighted and in units of the table's modulus.
    `sums` receives the weighted sums of the stress, of its square and of the plastic strain.
    An empty `old` is the virgin state.
    """
    phase, weights, slots, constants, curves, matrices, modulus, rows = table
    one, zero = (1.0, 1.0, 1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    average, total, square, flowed = _read(mean, np.uint64(0), rows), zero, 0.0, 0.0
    per_modulus, directions = 1 / modulus, moduli[3:]
    for i in range(np.uint64(start), np.uint64(stop)):
        law = np.uint64(phase[i])
        kind, lam, mu = constants[law, KIND], constants[law, LAM], constants[law, MU]
        if kind == EXTERNAL:
            continue
        weight = weights[i] if weights.size else 1.0
        strain = mix(1.0, load(field, i, rows), 1.0, average)
        trace = strain[0] + strain[1] + strain[2]
        stress = mix(2 * mu, strain, lam * trace, one)
        if kind == ANISOTROPIC:
            for row in range(len(rows)):
                field[row, i] = contract(_read(matrices[law, row], np.uint64(0), rows), strain)
            stress = load(field, i, rows)
        elif kind >= LINEAR:
            at = np.uint64(slots[i] * (len(rows) + 1))
            p, plastic = (old[at], _read(old, at + np.uint64(1), rows)) if old.size else (0.0, zero)
            kinematic = constants[law, KINEMATIC]
            deviator = mix(1.0, strain, -trace / 3, one)
            relative = mix(2 * mu, deviator, -2 * mu - 2 / 3 * kinematic, plastic)
            trial = math.sqrt(1.5 * contract(relative, relative))
            step, slope = _plastic_increment(constants, law, curves, p, trial)
            direction, lost, softer = zero, 0.0, 0.0
            if step > 0:
                direction = mix(math.sqrt(1.5) / trial, relative, 0.0, zero)
                plastic = mix(1.0, plastic, math.sqrt(1.5) * step, direction)
                lost = 3 * mu * step / trial
                softer = 3 * mu / (3 * mu + slope + kinematic) - lost
            stress = mix(1.0, stress, -2 * mu, plastic)
            flowed += weight * (p + step)
            if keep:
                new[at] = p + step
                _write(new, at + np.uint64(1), plastic, rows)
                scale = weight * per_modulus
                moduli[0, i] = scale * (lam + 2 / 3 * mu * lost)
                moduli[1, i] = scale * 2 * mu * (1 - lost)
                moduli[2, i] = scale * 2 * mu * softer
                store(directions, i, direction, rows)
        square += weight * contract(stress, stress)
        stress = mix(weight, stress, 0.0, zero)
        total = mix(1.0, total, 1.0, stress)
        store(field, i, stress, rows)
    sums[:6] = 0.0
    _write(sums, np.uint64(0), total, rows)
    sums[6], sums[7] = square, flowed
