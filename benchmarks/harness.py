"""What speed.py and scaling.py share: materials, fresh pinned processes and tables. Linux only."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
CORES = sorted(os.sched_getaffinity(0))

MATRIX, INCLUSION = {"lam": 1.0, "mu": 1.0}, {"lam": 2.0, "mu": 2.0}
ELASTIC = {"phases": [MATRIX, INCLUSION], "strain": {"xx": 0.01}, "steps": 1, "tolerance": 1e-6}
PLASTIC = ELASTIC | {
    "phases": [MATRIX | {"yield_stress": 0.01, "hardening": 0.01}, INCLUSION],
    "strain": {"xx": 0.01, "yy": -0.01, "xy": 0.002},
}


class Failed(Exception):
    """A contestant gave no answer; the message says why."""


def call(command, cores=1, **variables):
    """Run a command on so many cores, with no more threads than that; give its output."""
    threads = {f"{name}_NUM_THREADS": str(cores) for name in ("OMP", "OPENBLAS", "MKL")}
    done = subprocess.run(
        command,
        cwd=HERE,
        env=os.environ | threads | variables,
        preexec_fn=lambda: os.sched_setaffinity(0, CORES[:cores]),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise Failed((done.stderr.strip() or f"exit status {done.returncode}").splitlines()[-1])
    return done.stdout


def run(solver, labels, job, python=sys.executable, cores=1, repeat_seconds=3):
    """The figures of the fastest of up to five solves that start within `repeat_seconds`."""
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, labels)
        text = json.dumps(job | {"repeat_seconds": repeat_seconds})
        output = call([python, "-m", "solvers", solver, file.name, text], cores)
    return json.loads(output.splitlines()[-1])


def measure(solver, labels, job, python=sys.executable, **options):
    """`run`, with the `memory` that the job takes beyond the same job on a tiny cell."""
    tiny = dict(job, steps=1, micro=dict(job.get("micro", {}), verify=0))
    if "divisions" in job:
        tiny["divisions"] = 1
    if "grid" in tiny["micro"]:
        tiny["micro"] |= {"grid": 4, "fraction": 0.1}
    least = _least_peak(solver, labels.ndim, json.dumps(tiny), python)
    figures = run(solver, labels, job, python, **options)
    return figures | {"memory": max(0, figures["peak"] - least)}


@cache
def _least_peak(solver, dim, job, python):
    """fe2fft runs twice, since the first run may have to compile."""
    labels = (np.square(np.indices((8,) * dim) - 3.5).sum(axis=0) < 7).astype(np.uint8)
    return min(
        run(solver, labels, json.loads(job), python, repeat_seconds=0)["peak"]
        for _ in range(2 if solver == "ours" else 1)
    )


@cache
def pair_seconds(shape):
    return run("pair", np.zeros(shape, np.uint8), {}, repeat_seconds=0.5)["seconds"]


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {len(CORES)} cores, Python "
        f"{platform.python_version()}; load average {os.getloadavg()[0]:.1f} at the start."
    )


def size_name(shape):
    return f"{shape[0]}{'²' if len(shape) == 2 else '³'}"


def figure(value):
    """Three significant digits, without an exponent."""
    if value == 0:
        return "0"
    decimals = 2 - int(np.floor(np.log10(abs(value))))
    return f"{round(value, decimals):,.{max(0, decimals)}f}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*titles, words=1):
    """Start a Markdown table whose first `words` columns hold text, and the others numbers."""
    print()
    row(*titles)
    print("|" + "---|" * words + "--:|" * (len(titles) - words))
