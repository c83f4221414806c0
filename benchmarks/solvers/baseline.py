"""The basic scheme ε ← ε − Γ : σ with all frequencies, in plain NumPy and double precision."""

from time import perf_counter

import numpy as np

from solvers import mechanics

MOST_ITERATIONS = 100_000


def directions(shape):
    """Willot's unit directions on the real-to-complex half; zero where a mode is dropped."""
    waves = [np.fft.fftfreq(n) for n in shape[:-1]] + [np.fft.rfftfreq(shape[-1])]
    angles = np.meshgrid(*(np.pi * k for k in waves), indexing="ij", sparse=True)
    q = np.ones((len(shape), *map(len, waves)))
    for j, m in np.ndindex(len(shape), len(shape)):
        q[j] *= np.sin(angles[m]) if m == j else np.cos(angles[m])
    length = np.linalg.norm(q, axis=0)
    return q / np.where(length > 1e-12, length, np.inf)


def prepare(labels, job):
    shape, dim, axes = labels.shape, labels.ndim, range(labels.ndim)
    material = mechanics.constants(labels, job["phases"])
    medium = mechanics.reference_medium(job["phases"])
    elastic = mechanics.is_elastic(job["phases"])
    increment = mechanics.components(job["strain"], dim) / job["steps"]
    n = directions(shape)
    twins = np.where(2 * np.arange(n.shape[-1]) % shape[-1] == 0, 1, 2)  # modes in an entry

    def law(strain, history):
        if elastic:
            return mechanics.hooke(strain, *material[:2]), history
        return mechanics.radial_return(np, strain, history, material)[:2]

    def correction(stress):
        """The amplitudes of Γ : σ, and the size of the projected stress over that of σ."""
        spectra = [
            np.fft.rfftn(field) if j < dim else None
            for field, (_, j) in zip(stress, mechanics.PAIRS[dim], strict=True)
        ]
        t = mechanics.traction(spectra, n)
        a = mechanics.amplitudes(t, n, *medium)
        work = sum(np.vdot(ti, twins * ai).real for ti, ai in zip(t, a, strict=True))
        size = mechanics.contract(stress, stress).mean()
        return a, np.sqrt(2 * medium[1] * work / size) / labels.size

    def solve():
        start, iterations = perf_counter(), 0
        strain = [np.zeros(shape) for _ in increment]
        history = ([0.0] * len(increment), 0.0)
        for _ in range(job["steps"]):
            strain = [field + change for field, change in zip(strain, increment, strict=True)]
            for _ in range(MOST_ITERATIONS):
                stress, reached = law(strain, history)
                a, residual = correction(stress)
                if residual <= job["tolerance"]:
                    break
                iterations += 1
                for field, change in zip(strain, mechanics.symmetric_product(n, a), strict=True):
                    if change is not None:
                        field -= np.fft.irfftn(change, shape, axes)
            else:
                raise RuntimeError("the basic scheme did not converge")
            history = reached
        mean = mechanics.mean_tensor(stress, dim)
        return {"seconds": perf_counter() - start, "iterations": iterations, "stress": mean}

    return solve
