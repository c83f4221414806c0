"""xpektra's transforms and one-point elements under a compiled, inexact Newton-CG.

xpektra has neither laws nor a solver, so those are written here, with what makes fe2fft fast as far
as JAX allows: symmetric components only, the Green preconditioner, a closed-form tangent, linear
solves in single precision, and a start extrapolated from the last step.
"""

from time import perf_counter

import jax
import jax.numpy as jnp
import numpy as np
import xpektra
from xpektra.scheme import Hex1RScheme, Quad1RScheme

from solvers import mechanics

jax.config.update("jax_enable_x64", True)

FORCING = 0.1  # each linear solve reduces the residual by this factor
MOST_ITERATIONS = 2000


def single(fields):
    def narrowed(field):
        return field.astype(jnp.complex64 if jnp.iscomplexobj(field) else jnp.float32)

    return jax.tree.map(narrowed, fields)


def dot(a, b):
    return sum(jnp.sum(x.real * y.real + x.imag * y.imag) for x, y in zip(a, b, strict=True))


def moved(a, factor, b):
    return [x + factor * y for x, y in zip(a, b, strict=True)]


def directions(scheme):
    """The scheme's gradient as real unit vectors: a mode's components share one phase."""
    gradient = np.moveaxis(np.asarray(scheme.gradient_operator), -1, 0)
    largest = np.take_along_axis(gradient, np.abs(gradient).argmax(axis=0)[None], axis=0)
    q = (gradient * largest.conj()).real
    length = np.linalg.norm(q, axis=0)
    return [jnp.asarray(n) for n in q / np.where(length > 1e-18, length, np.inf)]


def prepare(labels, job):
    dim, elastic = labels.ndim, mechanics.is_elastic(job["phases"])
    space = xpektra.SpectralSpace(
        tuple(map(float, labels.shape)), labels.shape, xpektra.FFTTransform(dim=dim)
    )
    n = directions((Quad1RScheme if dim == 2 else Hex1RScheme)(space))
    material = mechanics.constants(labels, job["phases"])[: 2 if elastic else 4]
    material = [jnp.asarray(field) for field in material]
    medium = mechanics.reference_medium(job["phases"])
    increment = mechanics.components(job["strain"], dim) / job["steps"]

    def strain_of(a, n):
        return [
            0.0 if wave is None else space.transform.inverse(wave).real
            for wave in mechanics.symmetric_product(n, a)
        ]

    def force_of(stress, n):
        spectra = [
            space.transform.forward(field) if j < dim else None
            for field, (_, j) in zip(stress, mechanics.PAIRS[dim], strict=True)
        ]
        return mechanics.traction(spectra, n)

    @jax.jit
    def evaluate(a, mean, history, material, n):
        strain = moved(strain_of(a, n), 1, list(mean))
        if elastic:
            stress, tangent = mechanics.hooke(strain, *material), (*material, None, None)
        else:
            stress, history, flow = mechanics.radial_return(jnp, strain, history, material)
            (normal, slip, mises), (lam, mu, _, hardening) = flow, material
            lost = 3 * mu**2 * slip / mises
            along = jnp.where(slip > 0, 9 * mu**2 / (3 * mu + hardening) - 3 * lost, 0)
            tangent = (lam + 2 * lost / 3, mu - lost, along, normal)
        force = force_of(stress, n)
        work = dot(force, mechanics.amplitudes(force, n, *medium))
        size = mechanics.contract(stress, stress).mean()
        residual = jnp.sqrt(2 * medium[1] * work / size) / labels.size
        means = [field.mean() for field in stress]
        return residual, single(force), single(tangent), history, means

    @jax.jit
    def newton_step(force, tangent, n, reduction):
        (lam, mu, along, normal), n = tangent, single(n)

        def iterate(state):
            a, r, p, rz, count = state
            strain = strain_of(p, n)
            stress = mechanics.hooke(strain, lam, mu)
            if normal is not None:
                stress = moved(stress, -along * mechanics.contract(normal, strain), normal)
            product = force_of(stress, n)
            length = rz / dot(p, product)
            r = moved(r, -length, product)
            z = mechanics.amplitudes(r, n, *medium)
            new = dot(r, z)
            return moved(a, length, p), r, moved(z, new / rz, p), new, count + 1

        z = mechanics.amplitudes(force, n, *medium)
        first = dot(force, z)
        a, *_, count = jax.lax.while_loop(
            lambda state: (state[3] > reduction**2 * first) & (state[4] < MOST_ITERATIONS),
            iterate,
            ([jnp.zeros_like(f) for f in force], force, z, first, 0),
        )
        return a, count

    combine, slope = jax.jit(moved), jax.jit(dot)
    zero = [jnp.zeros(labels.shape, complex)] * dim
    blank = jnp.zeros(labels.shape, float)
    virgin = None if elastic else ([blank] * len(increment), blank)

    def equilibrium(a, mean, history):
        state, iterations = evaluate(a, mean, history, material, n), 0
        for _ in range(200):
            residual = float(state[0])
            if residual <= job["tolerance"]:
                return a, *state[3:], iterations
            reduction = max(1e-5 if elastic else FORCING, 0.7 * job["tolerance"] / residual)
            step, count = newton_step(*state[1:3], n, reduction)
            iterations += int(count)
            descent = float(slope(state[1], step))
            for length in 0.5 ** np.arange(8):
                trial = combine(a, -float(length), step)
                state = evaluate(trial, mean, history, material, n)
                if -float(slope(state[1], step)) <= 0.4 * descent:
                    break
            a = trial
        raise RuntimeError("Newton's method did not converge")

    def solve():
        start, iterations = perf_counter(), 0
        a, before, history = zero, zero, virgin
        for step in range(1, job["steps"] + 1):
            guess = combine(a, 1.0, combine(a, -1.0, before)) if step > 1 else a
            before = a
            a, history, stress, count = equilibrium(guess, step * increment, history)
            iterations += count
        mean = mechanics.mean_tensor(np.array(stress), dim)
        return {"seconds": perf_counter() - start, "iterations": iterations, "stress": mean}

    # One call of each compiled function, with the types of the solve, keeps compilation untimed.
    state = evaluate(zero, increment, virgin, material, n)
    step, _ = newton_step(*state[1:3], n, 1.0)
    jax.block_until_ready([combine(zero, 1.0, step), combine(zero, 1.0, zero), slope(step, step)])
    return solve
