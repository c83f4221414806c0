"""What `mpiexec` or `srun` tells a process through its environment, and loading MPI to match."""

import os
from dataclasses import dataclass
from typing import Any

from fe2fft.errors import InputError

_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_RANK_ONLY = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "PMI_ID")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Launcher:
    name: str
    rank: int
    size: int | None
    """None where only MPI itself can tell."""


def launcher() -> Launcher | None:
    """The launcher that started this process, if any. MPI is not loaded to find out."""
    for name, rank, size in _VARIABLES:
        if os.environ.get(rank, "").isdecimal() and os.environ.get(size, "").isdecimal():
            return Launcher(name, int(os.environ[rank]), int(os.environ[size]))
    for rank in _RANK_ONLY:
        if os.environ.get(rank, "").isdecimal():
            return Launcher(f"a launcher that sets {rank}", int(os.environ[rank]), None)
    return None


def launched_rank() -> int:
    """This process's number by the launcher: right even where MPI is missing or mismatched."""
    found = launcher()
    return found.rank if found else 0


def communicator(comm: Any) -> Any:
    """The checked `comm`, else all the launched ranks; None for a process that works alone."""
    found = launcher()
    if comm is None and (found is None or found.size == 1):
        return None
    if comm is not None and not hasattr(comm, "Iallreduce"):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "this process was started as one of several ranks, but no MPI library can be loaded "
            f"({str(error).splitlines()[0]}). Load the cluster's MPI module, or install one with "
            '`pip install "fe2fft[mpich]"` and use the mpiexec that comes with it'
        ) from None
    if found and MPI.COMM_WORLD.size == 1 and (found.size or found.rank + 1) > 1:
        vendor, version = MPI.get_vendor()
        raise InputError(
            f"the launcher does not match the MPI library: {found.name} started "
            f"{found.size or 'several'} processes, but under {vendor} "
            f"{'.'.join(map(str, version))}, which mpi4py loaded, each thinks it is alone. "
            "Use that library's own mpiexec, or give srun the --mpi option that it needs. To use "
            "a cluster's MPI, `pip uninstall mpich`, which hides it"
        )
    comm = MPI.COMM_WORLD if comm is None else comm
    if not comm or comm.is_inter:
        raise InputError("comm must be an intracommunicator that holds this rank")
    if MPI.COMM_WORLD.size > 1:
        _use_one_thread()
    return comm if comm.size > 1 else None


def _use_one_thread() -> None:
    """Ranks fill the cores, so threads would only fight. A user's own setting stands."""
    if any(name in os.environ for name in _THREAD_VARIABLES):
        return
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # for libraries that load later
