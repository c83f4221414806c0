"""`fe2fft cell`: one cell along a load path."""

from pathlib import Path
from time import perf_counter

from fe2fft.api.case import Case, read_case
from fe2fft.api.cell import solve_cell
from fe2fft.api.cell_result import CellResult
from fe2fft.cli.console import say, speaks, warn
from fe2fft.cli.progress import Progress
from fe2fft.coupling.launcher import launcher
from fe2fft.errors import ConvergenceError
from fe2fft.io.lock import locked
from fe2fft.io.output.folder import check_folder


def cell(case_path: Path, out: Path, overwrite: bool) -> None:
    if not speaks():
        return
    if (found := launcher()) is not None and found.size != 1:
        warn("`cell` works with threads, not with ranks: only the first rank solves")
    start = perf_counter()
    case = read_case(case_path)
    case.require("load")
    check_folder(out, overwrite=overwrite)
    material = case.cell_material
    setup = perf_counter() - start
    with locked(out):
        try:
            with Progress() as progress:
                progress(0, sum(load.steps for load in case.loads))
                result = solve_cell(
                    material,
                    case.loads,
                    tangent=case.output.tangent,
                    fields=case.output.fields,
                    on_step=progress,
                )
        except ConvergenceError as error:
            if error.result is not None:
                _keep(error.result, case, setup, out, overwrite)
            raise
        _keep(result, case, setup, out, overwrite)


def _keep(result: CellResult, case: Case, setup: float, out: Path, overwrite: bool) -> None:
    result.seconds["setup"] += setup
    result.write(out, overwrite=overwrite, fields=case.output.fields)
    say(result.account())
