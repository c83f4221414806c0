"""`fe2fft cell`: one cell along a load path."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

from fe2fft.api.case import Case, read_case
from fe2fft.cli.console import say, speaks, warn
from fe2fft.cli.progress import Progress
from fe2fft.coupling.launcher import launcher
from fe2fft.errors import ConvergenceError, Stopped
from fe2fft.io.lock import locked
from fe2fft.io.output.folder import check_folder

if TYPE_CHECKING:
    from fe2fft.api.cell_result import CellResult


def cell(case_path: Path, out: Path, overwrite: bool) -> None:
    if not speaks():
        return
    if (found := launcher()) is not None and found.size != 1:
        warn("`cell` works with threads, not with ranks: only the first rank solves")
    started = perf_counter()
    with _stopping_on_sigterm():
        case = read_case(case_path)
        case.require("load")
        check_folder(out, overwrite=overwrite)
        _solve(case, out.expanduser(), overwrite, started)


def _solve(case: Case, out: Path, overwrite: bool, started: float) -> None:
    from fe2fft.api.cell import solve_cell  # slow to load, so a mistake is reported before it

    material, output = case.cell_material, case.output
    setup = perf_counter() - started

    def keep(result: "CellResult") -> None:
        result.seconds["setup"] += setup
        result.write(out, overwrite=overwrite, fields=output.fields)
        say(result.account())

    with locked(out):
        try:
            with Progress() as progress:
                result = solve_cell(
                    material,
                    case.loads,
                    tangent=output.tangent,
                    fields=output.fields,
                    on_step=progress,
                )
        except ConvergenceError as error:
            if error.result is not None:
                keep(error.result)
            raise
        keep(result)


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise Stopped("stopped by SIGTERM")

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
