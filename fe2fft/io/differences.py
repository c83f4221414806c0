"""Naming what differs between a checkpoint's description of a problem and the present one."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fe2fft.errors import InputError
from fe2fft.io.output.summary import plain

_MOST_NAMED = 8


def require_same(
    path: Path, saved: Any, present: Any, advice: str, doing: str = "resume from"
) -> None:
    """Raise InputError unless the two JSON-like descriptions agree."""
    found = list(_differences("", saved, plain(present)))
    if len(found) > _MOST_NAMED:
        found[_MOST_NAMED:] = [f"and {len(found) - _MOST_NAMED} more"]
    if found:
        raise InputError(f"cannot {doing} {path}: {'; '.join(found)}. {advice}")


def _differences(key: str, saved: Any, present: Any) -> Iterator[str]:
    if isinstance(saved, dict) and isinstance(present, dict):
        for name in saved | present:
            inner = f"{key}.{name}" if key else name
            yield from _differences(inner, saved.get(name), present.get(name))
    elif _hold_tables(saved, present):
        for number, pair in enumerate(zip(saved, present, strict=True), 1):
            yield from _differences(f"{key}[{number}]", *pair)
    elif isinstance(saved, list) and isinstance(present, list) and len(saved) != len(present):
        yield f"{key} had {len(saved)} entries and now has {len(present)}"
    elif isinstance(saved, list) and isinstance(present, list) and len(saved) > 4:
        for number, pair in enumerate(zip(saved, present, strict=True), 1):
            if pair[0] != pair[1]:
                yield f"entry {number} of {key} was {_brief(pair[0])} and is now {_brief(pair[1])}"
                break
    elif saved != present:
        yield f"{key} was {_brief(saved)} and is now {_brief(present)}"


def _hold_tables(saved: Any, present: Any) -> bool:
    lists = isinstance(saved, list) and isinstance(present, list)
    return lists and len(saved) == len(present) and any(isinstance(item, dict) for item in saved)


def _brief(value: Any) -> str:
    text = "absent" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."
