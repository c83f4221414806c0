"""fe2fft through its public interface: one cell, or with `divisions` the plate with a hole."""

import fe2fft as ff
import macro_models


def prepare(labels, job):
    laws = [(ff.J2 if "yield_stress" in phase else ff.Elastic)(**phase) for phase in job["phases"]]
    rve = ff.RVE(labels, dict(enumerate(laws)))
    settings = {"threads": 1, "tolerance": job["tolerance"], "verify": 0} | job.get("micro", {})
    solver = ff.MicroSolver(rve, **settings)

    def cell():
        load = ff.Load(strain=job["strain"], steps=job["steps"])
        result = ff.solve_cell(solver, load, tangent=False, fields=False)
        return costs(result) | {"stress": result.stress[-1].tolist()}

    def plate():
        structure = macro_models.plate_with_hole(divisions=job["divisions"])
        result = ff.solve(structure, solver, steps=job["steps"], fields=False)
        points = result.stress[-1].size // 9
        return costs(result) | {"points": points, "error": (result.error or {}).get("measured")}

    return plate if "divisions" in job else cell


def costs(result):
    seconds = result.seconds
    return {
        "seconds": seconds["solve"],
        "setup": seconds["setup"],
        "fft": seconds["fft"] / seconds["solve"],
        "iterations": int(result.iterations.sum()),
    }
