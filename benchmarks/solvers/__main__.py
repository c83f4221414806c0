"""`python -m solvers NAME LABELS.npy JOB`: time one job, and print the figures as JSON."""

import importlib
import json
import re
import sys
from pathlib import Path
from time import perf_counter

import numpy as np


def peak_bytes():
    """Unlike ru_maxrss, this does not start from the size of the parent process."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


name, labels, job = sys.argv[1], np.load(sys.argv[2]), json.loads(sys.argv[3])
solve = importlib.import_module(f"solvers.{name}").prepare(labels, job)
start = perf_counter()
runs = [solve()]
peak = peak_bytes()
while len(runs) < 5 and perf_counter() - start < job["repeat_seconds"]:
    runs.append(solve())
best = min(runs, key=lambda run: run["seconds"])
print(json.dumps(best | {"peak": peak, "setup": runs[0].get("setup")}))
