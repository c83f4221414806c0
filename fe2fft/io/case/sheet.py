"""Tables of numbers in CSV files, as a spreadsheet saves them in any locale."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fe2fft.errors import InputError, suggestion
from fe2fft.io.case.text import read_text

MOST_BYTES = 32 * 2**20

_DELIMITERS = (";", "\t", ",", "|", " ")
_MOST_TITLE_LINES = 50
_UNIT = re.compile(r"(.*?)\s*(?:[\[(]([^\[(]*)[\])]|(?: in |/)(.*)|(%))")
_LONE_UNIT = re.compile(r"\[.*\]|\([^\d]*\)|[-%s°]?|[kmg]?pa|[pk]si|n/mm2|m?m/m?m|deg|rad")
_ONLY_NUMBERS = re.compile(r"[\d\s.,;|\"eE+\-%]+")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?(?:e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Row:
    """The numbers on one line, by column. An empty cell is left out."""

    line: int
    values: dict[str, float]


def read_sheet(
    path: Path,
    columns: Sequence[str],
    *,
    alias: Callable[[str], str] = str,
    ignored: Sequence[str] = (),
    complete: bool = False,
) -> list[Row]:
    """The rows of a table whose header names some of `columns`.

    `alias` maps a heading, in lower case and without separators or unit, to a column's name. A
    `complete` table has every column in every row, and may do without a header. In any other,
    numbers under a heading that is neither known nor `ignored` are a mistake.
    """
    try:
        names = {_bare(name): name for name in (*columns, *ignored)}
        lines = [
            (number, line)
            for number, line in enumerate(read_text(path, MOST_BYTES).split("\n"), start=1)
            if line.strip(' \t\xa0;,|"')
        ]
        layout = _find_header(lines, lambda heading: names.get(_bare(alias(heading))), columns)
        if layout is None and complete:
            layout = _without_header(lines, columns)
        if layout is None:
            raise InputError(f"no header line names a known column: {', '.join(columns)}")
        rows = _rows(lines, layout, columns, complete)
        for row in rows if complete else ():
            if missing := [name for name in columns if name not in row.values]:
                raise InputError(f"line {row.line} has no {missing[0]}")
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return rows


@dataclass(frozen=True)
class _Layout:
    start: int
    delimiter: str
    headings: Sequence[str]
    names: Sequence[str | None]
    scales: list[float]


def _find_header(
    lines: list[tuple[int, str]], name_of: Callable[[str], str | None], columns: Sequence[str]
) -> _Layout | None:
    """The line and delimiter that give the most known headings, above the first row of numbers."""
    best, found = (1, 0), None
    for index, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        if found and _ONLY_NUMBERS.fullmatch(line):
            break
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("# "), delimiter)
            names = [name_of(_heading(cell)[0]) for cell in cells]
            rank = (sum(name in columns for name in names), index + 1)
            title = delimiter == " " and not all(names)
            if rank > best and not title:
                best, found = rank, (delimiter, cells, names)
    if found is None:
        return None
    start, (delimiter, headings, names) = best[1], found
    for name in columns:
        if names.count(name) > 1:
            raise InputError(f"the column {name} is given twice")
    units = [_heading(heading)[1] for heading in headings]
    below = _split(lines[start][1].lower(), delimiter) if start < len(lines) else []
    if len(below) == len(headings) and all(map(_LONE_UNIT.fullmatch, below)):
        units = [own or cell.strip("[]()") for own, cell in zip(units, below, strict=True)]
        start += 1
    return _Layout(start, delimiter, headings, names, list(map(_scale, names, units)))


def _without_header(lines: list[tuple[int, str]], columns: Sequence[str]) -> _Layout | None:
    data = [index for index, (_, line) in enumerate(lines) if not line.startswith("#")]
    for delimiter in _DELIMITERS if data else ():
        cells = _split(lines[data[0]][1], delimiter)
        if len(cells) == len(columns) and all(map(_is_number, cells)):
            return _Layout(data[0], delimiter, columns, columns, [1.0] * len(columns))
    return None


def _rows(
    lines: list[tuple[int, str]], layout: _Layout, columns: Sequence[str], complete: bool
) -> list[Row]:
    cells: list[tuple[int, str, str, float]] = []
    for number, line in lines[layout.start :]:
        if line.lstrip().startswith("#") and not re.match(r"\s*#[A-Z/0]+[!?A]", line):
            continue  # a comment, but not a spreadsheet's #DIV/0! or #N/A
        texts = _split(line, layout.delimiter)
        if any(texts[len(layout.names) :]):
            raise InputError(
                f"line {number} has {len(texts)} cells under {len(layout.names)} headings; "
                "with decimal commas, separate the cells by semicolons"
            )
        for index, text in enumerate(texts[: len(layout.names)]):
            name, heading = layout.names[index], layout.headings[index][:80]
            if text and name is not None and name in columns:
                scale = 0.01 if text.endswith("%") else layout.scales[index]
                cells.append((number, name, text, scale))
            elif name is None and not complete and _is_number(text):  # perhaps meant to count
                if heading:
                    hint = suggestion(heading, columns)
                    raise InputError(f"the column {heading!r} is unknown; {hint}")
                if index > 0:  # the first may number the rows
                    raise InputError(f"line {number} has {text!r} in a column without a heading")
    if not cells:
        raise InputError("the table has no rows")
    rows: dict[int, Row] = {}
    for (number, name, _, scale), value in zip(cells, _values(cells, layout), strict=True):
        rows.setdefault(number, Row(number, {})).values[name] = value * scale
    return list(rows.values())


def _values(cells: list[tuple[int, str, str, float]], layout: _Layout) -> list[float]:
    """The numbers under the one decimal mark that reads them all."""
    point, comma = ([_value(text, mark) for _, _, text, _ in cells] for mark in ".,")
    if None in point and None in comma:
        neither = [index for index, cell in enumerate(cells) if not _is_number(cell[2])]
        number, name, text, _ = cells[(neither or [max(point.index(None), comma.index(None))])[0]]
        cause = "is no finite number" if neither else "has another decimal mark than those above"
        raise InputError(f"line {number}, {name}: {text!r} {cause}")
    if None not in point and None not in comma:
        for (number, name, text, _), one, other in zip(cells, point, comma, strict=True):
            if one != other and ("," in text or layout.delimiter == ";"):
                raise InputError(
                    f"line {number}, {name}: {text!r} may mean {one:g} or {other:g}; save the "
                    "numbers without thousands separators, and not with exactly three decimals"
                )
    return [value for value in (comma if None in point else point) if value is not None]


def _is_number(text: str) -> bool:
    return _value(text, ".") is not None or _value(text, ",") is not None


def _value(text: str, mark: str) -> float | None:
    text = text.lower().removesuffix("%").strip().replace("−", "-").replace("–", "-")
    if not _NUMBERS[mark].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^\d{mark}e+-]", "", text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _split(line: str, delimiter: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line)
    try:
        text = line.strip() if delimiter == " " else line
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        raise InputError("a cell is far too long for a number") from None
    return [cell.strip() for cell in cells]


def _heading(cell: str) -> tuple[str, str]:
    """A heading's bare name and its unit."""
    parts = _UNIT.fullmatch(cell[:200])
    name, unit = (parts[1], parts[2] or parts[3] or parts[4] or "") if parts else (cell, "")
    return _bare(name), unit.strip().lower()


def _bare(name: str) -> str:
    return re.sub(r"[\s_.\-]", "", name).lower()


def _scale(name: str | None, unit: str) -> float:
    """The factor that a heading's unit puts on a strain or an angle. Stresses keep their unit."""
    if name is not None and name.lower().startswith("phi"):
        return 180 / math.pi if unit.startswith("rad") else 1.0
    if name is None or "strain" not in name:
        return 1.0
    above, _, below = unit.partition("/")
    if unit in ("", "-", "1") or above == below:
        return 1.0
    if unit in ("%", "percent", "per cent"):
        return 0.01
    raise InputError(f"the unit {unit!r} of {name} is unknown; give plain ratios or per cent")
