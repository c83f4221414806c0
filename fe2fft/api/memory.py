"""How much memory a run will take, and whether its machines have that much."""

import math
import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from fe2fft.api.job import Job
from fe2fft.coupling.points import BLOCK_BYTES
from fe2fft.coupling.team import Team
from fe2fft.errors import InputError

VARIABLE = "FE2FFT_MEMORY_GB"
_PROGRAM_BYTES = 2.5e8  # the compiler and its kernels, which are not loaded yet
_POINT_BYTES = 3000  # answers, and the point's share of the assembly
_LEAST_VOXEL_BYTES = {2: 200, 3: 500}
_STEP_BYTES = 8 * 13  # a point's strain, stress and plastic strain, for each step


@dataclass(frozen=True)
class MemoryNeed:
    """Bytes, if every point comes to yield."""

    state: float
    """The micro state of all points: committed, and being tried."""
    rank: float
    """What a rank takes in all, with its share of the state."""
    factorisation: float
    """What rank 0 takes on top of that."""
    machine: float
    """What the ranks of the tightest machine take together."""
    limit: float
    """What that machine can give them."""

    def require(self) -> None:
        if self.machine > self.limit:
            raise InputError(
                f"the run does not fit in memory: it needs up to {size(self.machine)} on a machine "
                f"that has {size(self.limit)} for it. The state of the points is "
                f"{size(self.state)} in all. Use more machines, a coarser mesh, or `grid` or "
                f"`accuracy` in [micro]. If few points will yield, set {VARIABLE}=inf to try anyway"
            )


def memory_need(job: Job, team: Team) -> MemoryNeed:
    """Collective."""
    with team.together():
        models, mesh = job.models(), job.discretisation.mesh
        points, steps = len(job.region), len(job.load_factors)
        state = 2 * 8 * float(np.array([m.state_size for m in models], float)[job.region].sum())
        share = math.ceil(points / team.size)
        held = psutil.Process().memory_info().rss
        growth = (
            _PROGRAM_BYTES
            + sum(getattr(model, "work_bytes", 0) for model in models)
            + share * (state / points + _POINT_BYTES + steps * _STEP_BYTES)
            + steps * (points * _STEP_BYTES + mesh.points.nbytes)
            + min(state, 3 * BLOCK_BYTES)
        )
        factorisation = _factorisation_bytes(mesh.points.size, mesh.dim)
        hosts = team.hosts()
        ranks = Counter(hosts)[hosts[team.rank]]
        machine = ranks * (held + growth) + factorisation * (hosts[team.rank] == hosts[0])
        mine = MemoryNeed(state, held + growth, factorisation, machine, _limit(ranks, held))
        return max(team.allgather(mine), key=lambda need: need.machine / need.limit)


def require_room_for_a_cell(shape: tuple[int, ...], team: Team) -> None:
    """Collective: sizing and checking a reduced solver take one full solution at a time."""
    with team.together():
        need = math.prod(shape) * _LEAST_VOXEL_BYTES[len(shape)]
        if need > (limit := _limit(1, psutil.Process().memory_info().rss)):
            raise InputError(
                "the full solver, by which a reduced one is sized and checked, does not fit in "
                f"memory: it needs at least {size(need)} of {size(limit)}. Give `grid` and "
                "`verify = 0` in [micro], or use a smaller image"
            )


def size(nbytes: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if nbytes >= scale:
            return f"{nbytes / scale:,.{0 if nbytes >= 9.95 * scale else 1}f} {unit}"
    return f"{nbytes / 1e3:.0f} kB"


def _factorisation_bytes(unknowns: int, dim: int) -> float:
    """The fill of nested dissection, N log N in 2D and N^(4/3) in 3D, and the matrix itself."""
    fill = 12 * math.log2(unknowns) if dim == 2 else 25 * unknowns ** (1 / 3)
    return 12 * unknowns * (fill + 100 * dim)


def _limit(ranks: int, held: float) -> float:
    """The memory within reach of a machine's ranks, of which each has `held` bytes already."""
    if text := os.environ.get(VARIABLE):
        with suppress(ValueError):
            if float(text) > 0:
                return float(text) * 1e9
        raise InputError(f"{VARIABLE} must be a positive number of gigabytes, not {text!r}")
    free = min(psutil.virtual_memory().available, ranks * _free_address_space())
    return min([free + ranks * held, *_control_group_limits()])


def _free_address_space() -> float:
    """What `ulimit -v` leaves this process."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    most = process.rlimit(psutil.RLIMIT_AS)[0]
    return math.inf if most == psutil.RLIM_INFINITY else most - process.memory_info().vms


def _control_group_limits(root: Path = Path("/")) -> list[int]:
    """What a scheduler or a container allows this process's group, and each group above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for line in lines:
        _, controller, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        for level in (Path(group), *Path(group).parents) if name else ():
            with suppress(OSError, ValueError):
                file = Path(root, "sys/fs/cgroup", controller, level.relative_to("/"), str(name))
                limits.append(int(file.read_text()))
    return limits
