"""Progress with the time remaining: a bar on a terminal, plain lines in a log."""

import sys
from time import monotonic
from typing import Any, Self

from fe2fft.cli.console import duration, speaks, write

_FEW_STEPS = 20
_SECONDS_BETWEEN_LINES = 2.0
_BAR = "{desc} {n}/{total} |{bar}| {elapsed}, {remaining} remaining{postfix}"


class Progress:
    """A context manager to call with (done, total) whenever a step is finished.

    The pace is measured from the first call, so set-up and the steps of an earlier run do not
    enter the time remaining.
    """

    def __init__(self, unit: str = "step") -> None:
        self._unit = unit.capitalize()
        self._bar: Any = None
        self._first: tuple[int, float] | None = None
        self._done = 0
        self._printed = -float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close()

    def __call__(self, done: int, total: int, note: str = "") -> None:
        if not speaks():
            return
        if done < self._done:  # the steps start again, as after refining the micro-solver
            self._close()
        self._done = done
        if sys.stderr.isatty():
            self._draw(done, total, note)
        else:
            self._log(done, total, note)

    def _draw(self, done: int, total: int, note: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._unit, initial=done, total=total, bar_format=_BAR, dynamic_ncols=True
            )
        self._bar.total = total
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def _log(self, done: int, total: int, note: str) -> None:
        now = monotonic()
        self._first = first_done, first_time = self._first or (done, now)
        due = total <= _FEW_STEPS or done == total or now - self._printed >= _SECONDS_BETWEEN_LINES
        if done == 0 or not due:
            return
        self._printed = now if done > first_done else self._printed  # the next brings an estimate
        parts = [f"{self._unit} {done}/{total}", note]
        if first_done < done < total:
            pace = (now - first_time) / (done - first_done)
            parts.append(f"about {duration(pace * (total - done))} remaining")
        write(", ".join(filter(None, parts)), sys.stderr)

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._first = None
