"""CSV files that are safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep all their digits; None and NaN are empty; text is never read as a formula."""
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text = stream.getvalue()
    # Excel takes a file for UTF-8 only by its mark, which other readers keep in the first name.
    return text if text.isascii() else "\ufeff" + text


def history_csv(steps: Sequence[Mapping[str, Any]]) -> str:
    """A row for each step of a summary, with columns named by their path there: `stress.xx`."""
    rows = [dict(_flattened(step)) for step in steps]
    names = list(dict.fromkeys(name for row in rows for name in row))
    return to_csv(
        ["step", *names],
        ([number, *map(row.get, names)] for number, row in enumerate(rows, start=1)),
    )


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return None if isinstance(value, float) and not math.isfinite(value) else value
    # Where the list separator is `;` or a tab, a spreadsheet starts a new cell after one.
    text = "".join(character if character.isprintable() else " " for character in value)
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part
        for part in text.split(";")
    )
