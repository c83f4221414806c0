"""`fe2fft new`: a starter case with its picture and its mesh."""

import os
import shlex
from importlib.resources import files
from pathlib import Path

from fe2fft.cli.console import say
from fe2fft.errors import InputError

_FILES = ("case.toml", "fibres.png", "plate.msh")


def new(folder: Path) -> None:
    for name in _FILES:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (folder / name).write_bytes((files(__package__) / "starter" / name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    case = shlex.quote((folder / "case.toml").as_posix())
    say(f"Wrote {', '.join(_FILES)} to {folder}. Run it with\n\n    fe2fft run {case}")
