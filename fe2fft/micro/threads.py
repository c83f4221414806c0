"""Sharing a kernel's range among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

_CELLS_A_THREAD = 100_000  # below this, waking a thread costs more than it saves


def thread_count(asked: int | None, cells: int) -> int:
    """By default OMP_NUM_THREADS, which is 1 under MPI, or else all cores that we may use."""
    if asked is None:
        setting = os.environ.get("OMP_NUM_THREADS", "")
        if setting.isdecimal():
            asked = int(setting)
        elif hasattr(os, "sched_getaffinity"):
            asked = len(os.sched_getaffinity(0))
        else:
            asked = os.cpu_count() or 1
    return max(1, min(asked, cells // _CELLS_A_THREAD))


def runner(threads: int) -> Callable[..., Any]:
    """`run(kernel, size, *arguments)`, which covers range(size) and adds up what is returned."""

    def alone(kernel: Callable[..., Any], size: int, *arguments: Any) -> Any:
        return kernel(0, size, *arguments)

    def shared(kernel: Callable[..., Any], size: int, *arguments: Any) -> Any:
        cuts = [size * part // threads for part in range(threads + 1)]
        pool = _pool(threads - 1, os.getpid())
        others = [pool.submit(kernel, *cuts[i : i + 2], *arguments) for i in range(1, threads)]
        try:
            own = kernel(0, cuts[1], *arguments)
        finally:
            results = [other.result() for other in others]
        return None if own is None else np.sum([own, *results], axis=0)

    return alone if threads == 1 else shared


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """A pool does not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(workers)
