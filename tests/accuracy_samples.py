"""Small cells and structures on which a reduced solver errs by a few per cent."""

import numpy as np

import fe2fft as ff
from macro_models import plate_with_hole

MATRIX = ff.J2(lam=1.0, mu=1.0, yield_stress=0.01, hardening=0.03)
FIBRE = ff.Elastic(lam=3.0, mu=3.0)
QUICK = {"tangent": "algorithmic", "tolerance": 1e-5}


def fibres(n=16, **keys):
    return ff.RVE(ff.shapes.ellipse(n, (0.38, 0.24), 30), {0: MATRIX, 1: FIBRE}, **keys)


def plate(**keys):
    """32 points."""
    return plate_with_hole(**{"divisions": 2, "element": "quad"} | keys)


def along(material, strains, free=()):
    """The stresses of one cell along strain tensors, with the `free` components unstressed."""
    loads = []
    for tensor in strains:
        values = {
            a + b: tensor["xyz".index(a), "xyz".index(b)]
            for a, b in ("xx", "yy", "zz", "xy", "xz", "yz")
        }
        given = {name: value for name, value in values.items() if name not in free}
        loads.append(ff.Load(strain=given, stress=dict.fromkeys(free, 0.0)))
    return ff.solve_cell(material, loads, tangent=False)


def relative(values, true, weights):
    """The weighted root mean square error of tensors (steps, points, 3, 3)."""
    defect, size = (np.square(each).sum(axis=(0, 2, 3)) @ weights for each in (values - true, true))
    return np.sqrt(defect / size)


def replayed(rve, result, free=()):
    """The full solver's stress at every point of a run without cuts."""
    full = ff.MicroSolver(rve, tolerance=1e-5, tangent="algorithmic")
    paths = result.strain.swapaxes(0, 1)
    return np.stack([along(full, path, free).stress for path in paths], axis=1)
