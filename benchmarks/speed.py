"""fe2fft beside peers from PyPI and a NumPy baseline, on one core; see docs/performance.md."""

import argparse
import subprocess
import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
from harness import (
    ELASTIC,
    HERE,
    PLASTIC,
    Failed,
    figure,
    heading,
    machine,
    measure,
    pair_seconds,
    row,
    run,
    size_name,
)

from fe2fft import shapes

PEER_FOLDER = HERE.parent / ".venv-peer"
AGREEMENT = 1e-5  # on the final mean stress, relative, where the discretisation is the same
REFERENCE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Rival:
    module: str
    title: str
    requirement: str | None = None
    same_elements: bool = True


RIVALS = {
    "xpektra": Rival("with_xpektra", "xpektra 0.5", "xpektra==0.5.*"),
    "mugrid": Rival("with_mugrid", "muGrid 1.6", "muGrid==1.6.*", same_elements=False),
    "numpy": Rival("baseline", "NumPy, basic scheme"),
}


@dataclass(frozen=True)
class Case:
    title: str
    labels: np.ndarray
    job: dict
    rivals: tuple[str, ...] = ()
    reduced: tuple[tuple[str, dict], ...] = ()  # titles and settings of further rows of ours


def cases(shrink=1):
    discs = shapes.random_discs(256 // shrink, 0.3, 18, seed=1).labels
    sparse = shapes.random_discs(256 // shrink, 0.15, 8, seed=1).labels
    spheres = shapes.random_spheres(max(16, 32 // shrink), 0.2, 8, seed=1).labels
    sphere = shapes.sphere(128 // shrink, 0.25).labels
    grid = 32 if shrink == 1 else 16
    coarse = {"pattern": "adapted", "fraction": 0.009 * (shrink * grid / 32) ** 2, "grid": grid}
    exact = {"tangent": "algorithmic", "verify": None}
    plate = PLASTIC | {"steps": 10, "divisions": 13 // shrink}
    return {
        "discs": Case("discs, 100 steps", discs, PLASTIC | {"steps": 100}, ("xpektra",)),
        "discs-short": Case("discs, 2 steps", discs, PLASTIC | {"steps": 2}, ("numpy",)),
        "spheres": Case("spheres, 10 steps", spheres, PLASTIC | {"steps": 10}, ("xpektra",)),
        "spheres-short": Case("spheres, 2 steps", spheres, PLASTIC | {"steps": 2}, ("numpy",)),
        "sphere": Case("sphere, elastic", sphere, ELASTIC, tuple(RIVALS)),
        "grid": Case(
            "sparse discs, 20 steps",
            sparse,
            PLASTIC | {"steps": 20},
            reduced=((f"grid {grid}", coarse),),
        ),
        "plate": Case(
            "sparse discs in a plate, 10 steps",
            sparse,
            plate,
            reduced=(
                (f"grid {grid}, finite differences", coarse | {"verify": None}),
                (f"grid {grid}, algorithmic", coarse | exact),
                ("trained, algorithmic", {"pattern": "trained", "accuracy": 0.01} | exact),
            ),
        ),
    }


@cache
def python_for(rival):
    """The interpreter that runs a rival. A peer is installed at its first use."""
    if rival.requirement is None:
        return sys.executable
    python, stamp = PEER_FOLDER / "bin" / "python", PEER_FOLDER / f"{rival.title} installed"
    if not stamp.exists():
        print(f"Installing {rival.title} in {PEER_FOLDER}", file=sys.stderr)
        commands = [[python, "-m", "pip", "install", "--quiet", rival.requirement]]
        if not (PEER_FOLDER / "bin" / "pip").exists():
            commands.insert(0, [sys.executable, "-m", "venv", PEER_FOLDER])
        for command in commands:
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                print(done.stderr, file=sys.stderr)
                raise Failed("could not be installed")
        stamp.touch()
    return python


def distance(stress, reference):
    return np.linalg.norm(np.subtract(stress, reference)) / np.linalg.norm(reference)


def show(case, solver, figures, error, seconds):
    """One row; `seconds` is the time that it is compared with, or None for no comparison."""
    own = figures["seconds"]
    row(
        f"{size_name(case.labels.shape)} {case.title}",
        solver,
        figure(own),
        figure(own / pair_seconds(case.labels.shape)),
        "disagrees" if seconds is None else _ratio(own / seconds),
        f"{figures['iterations']:,}",
        figure(figures["memory"] / 1e6),
        f"{100 * figures['fft']:.0f} %" if figures.get("fft") else "",
        "" if error is None else f"{100 * error:.2f} %" if error > 1e-3 else f"{error:.0e}",
    )


def _ratio(ratio):
    return "1" if ratio == 1 else figure(ratio) if ratio > 1 else f"1 / {figure(1 / ratio)}"


def compare_cell(case, rivals):
    """Print the rows of one cell; give whether all that answered agree."""
    labels, job, agreed = case.labels, case.job, True
    ours = measure("ours", labels, job)
    tight = job | {"tolerance": REFERENCE_TOLERANCE}
    reference = run("ours", labels, tight, repeat_seconds=0)["stress"]

    def judged(title, figures, limit):
        error = distance(figures["stress"], reference)
        show(case, title, figures, error, ours["seconds"] if error <= limit else None)
        return error <= limit

    agreed &= judged("fe2fft", ours, AGREEMENT)
    for title, settings in case.reduced:
        judged(f"fe2fft, {title}", measure("ours", labels, job | {"micro": settings}), np.inf)
    for rival in (RIVALS[name] for name in case.rivals if name in rivals):
        try:
            figures = measure(rival.module, labels, job, python_for(rival))
        except Failed as failure:
            row(f"{size_name(labels.shape)} {case.title}", f"{rival.title}: {failure}", *[""] * 7)
            continue
        # Other elements give another stress, by an amount that falls with the voxel's edge.
        limit = AGREEMENT if rival.same_elements else 0.1 / labels.shape[0]
        agreed &= judged(rival.title, figures, limit)
    return agreed


def compare_plate(case):
    """Print the rows of the two-scale run; give a note on its size and set-up."""
    first, setups = None, []
    for title, settings in case.reduced:
        figures = measure("ours", case.labels, case.job | {"micro": settings}, repeat_seconds=0)
        first = first or figures["seconds"]
        show(case, f"fe2fft, {title}", figures, figures["error"], first)
        setups.append(f"{figure(figures['setup'])} s ({title})")
    return f"The plate has {figures['points']:,} points. Its set-up takes {', '.join(setups)}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {' '.join(cases(4))}")
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--small", action="store_true", help="small cells, to try the script")
    arguments = parser.parse_args()
    known = cases(4 if arguments.small else 1)
    if unknown := set(arguments.cases) - set(known):
        parser.error(f"no case {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    chosen = [known[name] for name in arguments.cases or known]

    print(machine())
    columns = ("Seconds", "Pairs", "Relative time", "Iterations", "Memory, MB", "FFT", "Error")
    heading("Case", "Solver", *columns, words=2)
    agreed, notes = True, []
    for case in chosen:
        if "divisions" in case.job:
            notes.append(compare_plate(case))
        else:
            agreed &= compare_cell(case, arguments.rivals)
    grids = dict.fromkeys(case.labels.shape for case in chosen)
    pairs = ", ".join(f"{figure(1e3 * pair_seconds(g))} ms on {size_name(g)}" for g in grids)
    print(f"\nA pair takes {pairs}.", *notes, sep="\n")
    return 0 if agreed else "The solvers disagree on the stress, so their times do not compare."


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failed as failure:
        sys.exit(f"fe2fft failed: {failure}")
