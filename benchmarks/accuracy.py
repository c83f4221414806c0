"""Sized and trained runs against the unreduced two-scale run: true error, reported error, speed-up.

The unreduced runs are kept in the user's cache folder. Times are CPU times; use one thread.
"""

import argparse
import hashlib
import json
import time
import warnings
from dataclasses import dataclass, field

import numpy as np
import platformdirs

import fe2fft as ff
import macro_models as models
from fe2fft import shapes

MATRIX = ff.J2(young=2.5, poisson=0.25, yield_stress=0.01, hardening=0.01)
HARDENING = ff.J2(young=2.5, poisson=0.25, yield_stress=0.01, hardening=ff.Voce(0.005, 80, 0.02))
KINEMATIC = ff.J2(young=2.5, poisson=0.25, yield_stress=0.01, kinematic_hardening=0.05)
COATING = ff.J2(young=1.5, poisson=0.35, yield_stress=0.005, hardening=0.03)
FIBRE = ff.Elastic(young=5.0, poisson=0.25)
STIFF = ff.Elastic(young=250.0, poisson=0.25)
COMMON = {"tangent": "algorithmic", "tolerance": 1e-5, "threads": 1}


@dataclass
class Problem:
    structure: ff.Structure
    rve: ff.RVE
    path: dict = field(default_factory=lambda: {"steps": 4})
    by_force: bool = False


def problems(scale):
    n = 128 * scale
    sparse = shapes.random_discs(n, 0.15, 4, seed=1)
    dense = shapes.random_discs(n, 0.4, 6, seed=2, gap=0.04)
    porous = shapes.random_discs(n // 2, 0.1, 2, seed=1)
    coated = shapes.disc(n, 0.36).labels + shapes.disc(n, 0.26).labels
    plate = models.plate_with_hole(divisions=3)
    cycle = {"load_factors": [0.5, 1.0, 0.2, -0.5, -1.0]}
    block = models.plate_with_hole(divisions=1, analysis="3d", element="hexahedron")
    beam = models.cantilever(length=4, displacement=-0.2, analysis="plane-strain", element="quad")
    return {
        "sparse": Problem(plate, ff.RVE(sparse, {0: MATRIX, 1: FIBRE})),
        "dense": Problem(
            models.plate_with_hole(divisions=2, element="quad", analysis="plane-stress"),
            ff.RVE(dense, {0: HARDENING, 1: FIBRE}),
        ),
        "contrast": Problem(
            plate, ff.RVE(shapes.disc(n // 2, fraction=0.3), {0: MATRIX, 1: STIFF})
        ),
        "pores": Problem(plate, ff.RVE(porous, {0: HARDENING, 1: ff.Void()})),
        "three-phases": Problem(
            models.notched_bar(width=3, height=4, displacement=0.025, divisions=2, element="quad"),
            ff.RVE(coated, {0: MATRIX, 1: COATING, 2: FIBRE}),
        ),
        "3d": Problem(
            block,
            ff.RVE(shapes.random_spheres(24 * scale, 0.2, 3, seed=1), {0: HARDENING, 1: FIBRE}),
        ),
        "reversal": Problem(plate, ff.RVE(dense, {0: KINEMATIC, 1: FIBRE}), cycle),
        "bending": Problem(beam, ff.RVE(shapes.ellipse(n, (0.4, 0.18), 30), {0: MATRIX, 1: FIBRE})),
        "traction": Problem(
            models.plate_with_hole(divisions=2, traction=0.009),
            ff.RVE(sparse, {0: MATRIX, 1: FIBRE}),
            by_force=True,
        ),
        "pressure": Problem(
            models.thick_tube(divisions=2, pressure=0.0088),
            ff.RVE(dense, {0: MATRIX, 1: FIBRE}),
            by_force=True,
        ),
    }


def run(problem, **keys):
    """The result, and the CPU seconds of the load steps and of all."""
    start = time.process_time()
    result = ff.solve(
        problem.structure, ff.MicroSolver(problem.rve, **COMMON, **keys), **problem.path
    )
    whole = time.process_time() - start
    phases = sum(result.seconds[phase] for phase in ("setup", "solve", "verify"))
    return result, np.array([whole * result.seconds["solve"] / phases, whole])


def reactions(result):
    return np.hstack(list(result.reactions.values()))


def unreduced(problem, fresh):
    about = [ff.__version__, problem.structure.describe(), problem.rve.describe(), problem.path]
    key = hashlib.sha256(json.dumps([about, COMMON]).encode()).hexdigest()[:16]
    path = platformdirs.user_cache_path("fe2fft") / "benchmarks" / f"accuracy-{key}.npz"
    if fresh or not path.exists():
        result, seconds = run(problem)
        path.parent.mkdir(parents=True, exist_ok=True)
        fields = {"stress": result.stress, "displacement": result.displacement}
        np.savez(path, reactions=reactions(result), seconds=seconds, **fields)
    return np.load(path)


def chosen(result):
    sizing = result.materials[None].describe()["sizing"]
    sizes = sizing["chosen"]
    text = "full"
    if sizes["pattern"] == "trained":
        text = f"{sizes['modes']} modes, {sizes['clusters']} clusters"
    elif "grid" in sizes:
        text = f"grid {sizes['grid'][0]}, {100 * sizes['fraction']:.2g} %"
    return text + " *" * sizing["refinements"]


def row(problem, true, pattern, accuracy):
    result, seconds = run(problem, pattern=pattern, accuracy=accuracy)
    defect, size = (
        np.sqrt(np.square(stress).sum(axis=(0, 2, 3)) @ result.weights)
        for stress in (result.stress - true["stress"], true["stress"])
    )
    stress, reported = defect / size, result.error["measured"]
    if problem.by_force:
        moved = result.displacement[-1] - true["displacement"][-1]
        moved = np.linalg.norm(moved) / np.linalg.norm(true["displacement"][-1])
        errors, holds = [stress, reported, moved, result.error.get("displacement", 0)], True
    else:
        force = (
            np.abs(reactions(result) - true["reactions"]).max() / np.abs(true["reactions"]).max()
        )
        honest = stress <= accuracy / 10 or 0.5 <= reported / stress <= 2
        errors = [force, result.error.get("force", 0), stress, reported]
        holds = max(force, stress) <= accuracy and honest
    speedups = [f"{ratio:.1f}" for ratio in true["seconds"] / seconds]
    return [chosen(result), *(f"{100 * error:.2f}" for error in errors), *speedups], holds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(problems(1))}; by default all")
    parser.add_argument("--patterns", nargs="+", default=["adapted", "trained"])
    parser.add_argument("--accuracies", nargs="+", type=float, default=[0.01, 0.003])
    parser.add_argument("--scale", type=int, default=1, help="multiplies the edges of the images")
    parser.add_argument("--fresh", action="store_true", help="repeat the unreduced runs")
    options = parser.parse_args()
    known = problems(options.scale)
    if unknown := set(options.names) - set(known):
        parser.error(f"no problem {', '.join(unknown)}")
    warnings.simplefilter("ignore", ff.InputWarning)
    for pattern in options.patterns:  # loads the kernels
        run(
            Problem(known["sparse"].structure, ff.RVE(shapes.disc(16), {0: MATRIX, 1: FIBRE})),
            pattern=pattern,
        )

    missed, heading = [], None
    for name in options.names or known:
        problem = known[name]
        true = unreduced(problem, options.fresh)
        errors = ["Reactions", "Reported", "Stress", "Reported"]
        if problem.by_force:
            errors = ["Stress", "Reported", "Displacement", "Reported"]
        if heading != errors:
            heading = errors
            titles = ["Problem", "Pattern", "Asked", "Chosen", *errors, "Speed-up", "Overall"]
            print(f"\n| {' | '.join(titles)} |\n|{'---|' * len(titles)}")
        for pattern in options.patterns:
            for accuracy in options.accuracies:
                cells, holds = row(problem, true, pattern, accuracy)
                asked = [name, pattern, f"{100 * accuracy:g}"]
                print(f"| {' | '.join(asked + cells)} |", flush=True)
                missed += [] if holds else [" ".join(asked)]
    print(
        "\nErrors in %. Each * is a refinement. Overall counts sizing, training and checking too."
    )
    print(f"Missed, or misreported: {', '.join(missed) or 'none'}")


if __name__ == "__main__":
    main()
