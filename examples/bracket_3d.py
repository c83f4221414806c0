"""An angle bracket of particle-reinforced aluminium, bent and released. Units: N, mm, MPa."""

import numpy as np
import skfem
from matplotlib.figure import Figure

import fe2fft as ff

LEG, RADIUS, WALL, WIDTH = 20.0, 8.0, 6.0, 16.0


def bracket(divisions=4):
    """A strip of bricks, bent by a right angle: s runs along it, and t through its wall."""
    leg = np.linspace(0, 1, 2 * divisions, endpoint=False)
    strip = skfem.MeshHex.init_tensor(
        np.concatenate([leg, 1 + leg, 2 + leg, [3]]),
        np.linspace(0, WALL, divisions + 1),
        np.linspace(0, WIDTH, divisions + 1),
    ).with_boundaries({"foot": lambda x: x[0] == 0, "tip": lambda x: x[0] == 3})
    s, t, z = strip.p
    angle = np.pi / 2 * np.clip(s - 1, 0, 1)
    strip.p[:] = (
        LEG * np.clip(s - 2, 0, 1) - (RADIUS + t) * np.cos(angle),
        LEG * np.clip(s, 0, 1) + (RADIUS + t) * np.sin(angle),
        z,
    )
    return ff.Structure(
        strip,
        [ff.Boundary("foot", displacement=0), ff.Boundary("tip", force={"y": -1200.0})],
        [ff.Probe("tip", (LEG, LEG + RADIUS + WALL / 2, WIDTH / 2))],
    )


def composite(voxels=24):
    return ff.RVE(
        ff.shapes.random_spheres([voxels] * 3, fraction=0.2, count=8, seed=1),
        {
            0: ff.J2(young=70e3, poisson=0.33, yield_stress=200, hardening=ff.Voce(120, 40, 500)),
            1: ff.Elastic(young=410e3, poisson=0.17),
        },
    )


def picture(result):
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    part, cell, curve = figure.subplots(1, 3)
    result.plot_field("von_mises", part, step=-2, magnify=1)
    result.plot_microstructure(cell)
    result.plot_load_curve(curve, reaction="foot.y", probe="tip.y")
    return figure


if __name__ == "__main__":
    micro = ff.MicroSolver(composite(), pattern="trained", accuracy=0.01, tangent="algorithmic")
    factors = [0.5, 0.7, 0.8, 0.9, 0.95, 1.0, 0.0]
    result = ff.solve(bracket(), micro, load_factors=factors, out="bracket-results", overwrite=True)
    print(result.account())
    picture(result).savefig("bracket-results/bracket.png", dpi=110)
