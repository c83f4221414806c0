"""The laws and the Green operator, for NumPy or JAX (`xp`); independent of fe2fft.

A symmetric tensor field is a list of its components in the order of `PAIRS[dim]`, with tensor
shears. In 2D, zz is in the list but is never transformed: the strain is plane.
"""

import numpy as np

PAIRS = {
    2: ((0, 0), (1, 1), (2, 2), (0, 1)),
    3: ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)),
}
NEVER_YIELDS = 1e30


def constants(labels, phases):
    """λ, μ, the yield stress and the hardening modulus of each voxel."""
    defaults = {"lam": None, "mu": None, "yield_stress": NEVER_YIELDS, "hardening": 0.0}
    return [
        np.array([phase.get(key, default) for phase in phases])[labels]
        for key, default in defaults.items()
    ]


def is_elastic(phases):
    return not any("yield_stress" in phase for phase in phases)


def reference_medium(phases):
    """λ₀ and μ₀: the midpoints of the phases' extremes."""
    return [
        (min(p[key] for p in phases) + max(p[key] for p in phases)) / 2 for key in ("lam", "mu")
    ]


def components(named, dim):
    return np.array([named.get("xyz"[i] + "xyz"[j], 0.0) for i, j in PAIRS[dim]])


def mean_tensor(field, dim):
    mean = np.zeros((3, 3))
    for (i, j), values in zip(PAIRS[dim], field, strict=True):
        mean[i, j] = mean[j, i] = values.mean()
    return mean.tolist()


def contract(a, b):
    return sum((1 if c < 3 else 2) * a[c] * b[c] for c in range(len(a)))


def deviator(a):
    mean = (a[0] + a[1] + a[2]) / 3
    return [value - mean if c < 3 else value for c, value in enumerate(a)]


def hooke(strain, lam, mu):
    pressure = lam * (strain[0] + strain[1] + strain[2])
    return [
        2 * mu * value + pressure if c < 3 else 2 * mu * value for c, value in enumerate(strain)
    ]


def radial_return(xp, strain, history, material):
    """J2 with linear hardening: the stress, the new history, and the flow for the tangent.

    The history is (plastic strain, its equivalent). The flow is (the trial deviator over its von
    Mises stress q, the increment of the equivalent plastic strain, q).
    """
    (plastic, equivalent), (lam, mu, yield_stress, hardening) = history, material
    trial = hooke([e - p for e, p in zip(strain, plastic, strict=True)], lam, mu)
    shear = deviator(trial)
    mises = xp.maximum(xp.sqrt(1.5 * contract(shear, shear)), 1e-30)
    slip = xp.maximum(mises - yield_stress - hardening * equivalent, 0) / (3 * mu + hardening)
    normal = [value / mises for value in shear]
    stress = [t - 3 * mu * slip * n for t, n in zip(trial, normal, strict=True)]
    plastic = [p + 1.5 * slip * n for p, n in zip(plastic, normal, strict=True)]
    return stress, (plastic, equivalent + slip), (normal, slip, mises)


def traction(stress, n):
    """σ n, for a list n of `dim` fields."""
    pairs, axes = PAIRS[len(n)], range(len(n))
    return [sum(stress[pairs.index((min(i, j), max(i, j)))] * n[j] for j in axes) for i in axes]


def symmetric_product(n, a):
    """sym(n ⊗ a); None for zz in 2D."""
    return [
        None if j >= len(n) else n[i] * a[i] if i == j else (n[i] * a[j] + n[j] * a[i]) / 2
        for i, j in PAIRS[len(n)]
    ]


def amplitudes(t, n, lam, mu):
    """The a of Γ : σ = sym(n ⊗ a), from t = σ n and a real unit n."""
    along = (lam + mu) / (lam + 2 * mu) * sum(ti * ni for ti, ni in zip(t, n, strict=True))
    return [(ti - along * ni) / mu for ti, ni in zip(t, n, strict=True)]
