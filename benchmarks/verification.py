"""The ready-made structures against their known values, under refinement."""

import numpy as np

import fe2fft as ff
import macro_models as models

ELASTIC = ff.Elastic(young=1.0, poisson=1 / 3)
PERFECT = ff.J2(young=1000.0, poisson=0.3, yield_stress=1.0)


def analysis_of(element, flat):
    return "3d" if element.startswith(("tetra", "hexa")) else flat


def tension(element, divisions):
    """The largest difference from the cell's own uniaxial stress over five steps, relative."""
    solid = analysis_of(element, "") == "3d"
    cell = ff.shapes.sphere(6, radius=0.35) if solid else ff.shapes.ellipse(12, (0.4, 0.2), 30)
    matrix = ff.J2(young=1000.0, poisson=0.3, yield_stress=1.0, hardening=20.0)
    rve = ff.RVE(cell, {0: matrix, 1: ff.Elastic(young=5000.0, poisson=0.2)})
    free = dict.fromkeys(("yy", "zz", "xy", "xz", "yz") if solid else ("yy", "zz", "xy"), 0.0)
    path = ff.Load(strain={"xx": 0.01}, stress=free, steps=5)
    own = ff.solve_cell(rve, [path], tangent=False, fields=False).stress[:, 0, 0]
    bar = models.tension_specimen(
        length=1,
        divisions=divisions,
        element=element,
        analysis=analysis_of(element, "plane-stress"),
    )
    ratios = ff.solve(bar, ff.MicroSolver(rve), steps=5).reactions["right"][:, 0] / own
    return ratios[np.abs(ratios - 1).argmax()]


def kirsch(element, divisions):
    """The hoop stress at the side of the hole, from the strain of its edge."""
    plate = models.plate_with_hole(
        width=50,
        height=50,
        radius=1,
        thickness=0.1,
        traction=1,
        divisions=divisions,
        element=element,
        analysis=analysis_of(element, "plane-stress"),
    )
    angle = np.pi / 4 / divisions
    probe = ff.Probe("edge", (np.cos(angle), np.sin(angle), 0)[: plate.mesh.dim])
    plate = ff.Structure(plate.mesh, plate.boundaries, [probe], plate.analysis, order=plate.order)
    return ff.solve(plate, ELASTIC).probes["edge"][0, 1] / np.sin(angle)


def tube(element, divisions, pressure):
    analysis = analysis_of(element, "plane-strain")
    return models.thick_tube(
        pressure=pressure, divisions=divisions, element=element, analysis=analysis
    )


def lame(element, divisions):
    return ff.solve(tube(element, divisions, 1.0), ELASTIC).probes["bore"][0, 0]


def limit_pressure(element, divisions):
    """The highest pressure that converges, in steps of 0.1 % of the known one."""
    pressures = 2 / np.sqrt(3) * np.log(2) * np.array([0.8, 0.95, *np.arange(0.98, 1.2, 0.001)])
    try:
        ff.solve(tube(element, divisions, 1.0), PERFECT, load_factors=pressures)
    except ff.ConvergenceError as error:
        return error.result.load_factors[-1]
    return np.inf


def notch(element, divisions):
    bar = models.notched_bar(displacement=0.5, divisions=divisions, element=element)
    factors = np.linspace(0, 1, 16)[1:] ** 2
    return ff.solve(bar, PERFECT, load_factors=factors).reactions["top"][-1, 1]


def cook(element, divisions):
    membrane = models.cooks_membrane(divisions=divisions, element=element)
    return ff.solve(membrane, ELASTIC).probes["middle"][0, 1]


def beam(element, divisions):
    slender = models.cantilever(length=50, force=2e-6, divisions=divisions, element=element)
    return ff.solve(slender, ELASTIC).probes["tip"][0, 1]


FLAT, SOLID = ("triangle6", "quad", "quad8"), ("tetra10", "hexahedron", "hexahedron20")
PROBLEMS = [
    ("Tension specimen", tension, 1.0, ("quad", "hexahedron"), (1, 2)),
    ("Plate with a hole", kirsch, 3.0, (*FLAT, "hexahedron20"), (2, 4, 8)),
    ("Tube, elastic", lame, 52 / 27, (*FLAT, "tetra10"), (2, 4, 8)),
    ("Tube, limit", limit_pressure, 2 / np.sqrt(3) * np.log(2), (*FLAT, *SOLID), (2, 4)),
    ("Notched bar", notch, (2 + np.pi) / np.sqrt(3), (*FLAT, "triangle"), (2, 4, 8)),
    ("Cook's membrane", cook, 23.96, FLAT, (4, 16, 64)),
    ("Cantilever", beam, 1.0, SOLID, (1, 2, 4)),
]

if __name__ == "__main__":
    print("| Problem | Known | Element | Divisions | Error in % |\n|---|---|---|---|---|")
    for name, solve, known, elements, refinements in PROBLEMS:
        for element in elements:
            errors = (100 * (solve(element, n) / known - 1) for n in refinements)
            listed = ", ".join(f"{round(error, 3) + 0:+.3f}" for error in errors)
            divisions = ", ".join(map(str, refinements))
            print(f"| {name} | {known:.5g} | {element} | {divisions} | {listed} |", flush=True)
