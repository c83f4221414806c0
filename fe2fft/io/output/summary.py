"""`summary.json`: the keys that all commands share, as strict JSON."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from fe2fft._version import __version__

FORMAT = 1
PHASES = ("setup", "solve", "verify", "output")

Summary = dict[str, Any]


def heading(
    command: str, status: str, settings: Mapping[str, Any], seconds: Mapping[str, float]
) -> Summary:
    """The keys that every summary starts with."""
    return {
        "format": FORMAT,
        "version": __version__,
        "command": command,
        "status": status,
        "settings": plain(settings),
        "seconds": plain(dict.fromkeys(PHASES, 0.0) | dict(seconds)),
    }


def with_output_time(summary: Summary, seconds: float) -> Summary:
    spent = summary["seconds"]
    return summary | {"seconds": spent | {"output": spent["output"] + seconds}}


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def to_json(summary: Summary) -> str:
    """Indented, but with a line for each entry of a list, such as a step."""
    entries = []
    for key, value in summary.items():
        if isinstance(value, list) and value:
            text = "[\n" + ",\n".join(f"  {_line(item)}" for item in value) + "\n]"
        else:
            text = json.dumps(plain(value), indent=2)
        entries.append(f"{json.dumps(key)}: {text}")
    return "{\n  " + ",\n".join(entries).replace("\n", "\n  ") + "\n}\n"


def _line(value: Any) -> str:
    # All steps are written anew after each step, so spare them the walk where it is needless.
    try:
        return json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return json.dumps(plain(value))
