"""What `fe2fft run` says: its progress, its closing account, and the findings of a dry run."""

from pathlib import Path
from typing import Self

from fe2fft.api.forecast import forecast
from fe2fft.api.memory import memory_need, size
from fe2fft.api.result import Result
from fe2fft.api.run import Run, Watcher
from fe2fft.cli.console import duration, say
from fe2fft.cli.progress import Progress
from fe2fft.macro.stepping import Step


class Narrator(Watcher):
    def __init__(self, out: Path) -> None:
        self._out = out
        self._progress = Progress("step")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._progress.__exit__(*exception)

    def starting(self, done: int, total: int) -> None:
        if done:
            say(f"Resuming after step {done} of {total}.")
        self._progress(done, total)

    def stepped(self, done: int, total: int, step: Step) -> None:
        note = _counted(step.iterations, "iteration")
        self._progress(done, total, note + (f", {_counted(step.cuts, 'cut')}" if step.cuts else ""))

    def working(self, message: str) -> None:
        self._progress.__exit__()
        say(message)

    def nothing_to_resume(self, message: str) -> None:
        say(f"{message}.")

    def nothing_to_do(self) -> None:
        say(f"The run in {self._out} is already finished; there is nothing to do.")

    def conclude(self, result: Result) -> None:
        self._progress.__exit__()
        say(result.account())


def say_dry_run(run: Run) -> None:
    """Check all that the run would, and write nothing."""
    job, team, folder = run.job, run.team, run.folder
    assert folder is not None
    folder.check()
    run.accuracy.recall(run.options.resume)
    if assumed := run.accuracy.assume_sizes():
        say(f"Sizes    are chosen when the run starts; these figures assume {assumed}")
    need = memory_need(job, team)
    points, steps = len(job.region), len(job.load_factors) - folder.steps_done
    ranks = _counted(team.size, "rank")
    resumed = f", after the {folder.steps_done} of the checkpoint" if folder.steps_done else ""
    say(
        f"Points   {points:,}, or {-(-points // team.size):,} a rank on {ranks}\n"
        f"Steps    {steps}{resumed}\n"
        f"Memory   up to {size(need.rank)} a rank, and {size(need.factorisation)} more on rank 0; "
        f"the ranks share {size(need.state)} of state"
    )
    need.require()
    if steps:
        time = forecast(job, team, folder.steps_done)
        say(
            f"Time     roughly {duration(time.seconds(min(team.size, points)))} on {ranks}: "
            f"the ranks share {duration(time.cells)} at the points, and the structure takes "
            f"{duration(time.structure)}"
        )
    say("The case is ready to run. Nothing was written.")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
