"""muGrid's fused elastic operator, Green preconditioner and CG, in single precision.

Its hexahedra are fully integrated, so its stress differs from the others' by the discretisation.
"""

from time import perf_counter

import muGrid
import numpy as np
from muGrid.Preconditioners import make_reference_stiffness_preconditioner
from muGrid.Solvers import conjugate_gradients

from solvers import mechanics

# muGrid measures the residual against the first one, which is about a tenth of the stress.
TOLERANCE_FACTOR = 10


def prepare(labels, job):
    dim, spacing, element = labels.ndim, [1.0] * labels.ndim, muGrid.FEMElement.q1
    stiffness = muGrid.IsotropicStiffnessOperator(dim, spacing, element)
    engine = muGrid.FFTEngine(labels.shape, ghosts=1)
    lam, mu = (engine.real_space_field(name, dtype=np.float32) for name in ("lam", "mu"))
    for field, key in ((lam, "lam"), (mu, "mu")):
        field.p[...] = np.float32([phase[key] for phase in job["phases"]])[labels]
        engine.communicate_ghosts(field)
    displacement, load = (
        engine.real_space_field(name, (dim,), np.float32) for name in ("displacement", "load")
    )
    lam_0, mu_0 = mechanics.reference_medium(job["phases"])
    green = make_reference_stiffness_preconditioner(
        engine,
        dtype=np.float32,
        element=element,
        grid_spacing=spacing,
        lambda_ref=lam_0,
        mu_ref=mu_0,
    )
    strain = np.ravel(mechanics.mean_tensor(mechanics.components(job["strain"], dim), dim))

    def multiply(field, force):
        engine.communicate_ghosts(field)
        stiffness.apply(field, lam, mu, force)

    def solve():
        displacement.p[...] = 0
        start, seen = perf_counter(), []
        stiffness.apply_macro_rhs(lam._cpp, mu._cpp, list(-strain), load._cpp)
        conjugate_gradients(
            engine.communicator,
            engine.real_space_collection,
            load,
            displacement,
            multiply,
            prec=green,
            rtol=TOLERANCE_FACTOR * job["tolerance"],
            callback=lambda iteration, _: seen.append(iteration),
        )
        engine.communicate_ghosts(displacement)
        total = stiffness.average_stress(displacement._cpp, lam._cpp, mu._cpp, list(strain))
        mean = (np.reshape(total, (3, 3)) / labels.size).tolist()
        return {"seconds": perf_counter() - start, "iterations": max(seen), "stress": mean}

    return solve
