"""A folder of pictures, one for each z, in the natural order of their names."""

import re
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.microstructures.formats import stored_arrays
from fe2fft.io.microstructures.pixels import stack
from fe2fft.io.microstructures.stored import Stored, Voxels, warn

_SUFFIXES = (".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff")


def arrays(path: Path, files: ExitStack) -> list[Stored]:
    """One stack for each series of names, such as `slice_#.png`."""
    pictures = [
        file
        for file in path.iterdir()
        if file.suffix.lower() in _SUFFIXES and not file.name.startswith(".") and file.is_file()
    ]
    if not pictures:
        raise InputError(f"the folder holds no slices ({', '.join(_SUFFIXES)})")
    pictures.sort(key=_natural)
    in_two_formats = len({file.stem for file in pictures}) < len(pictures)
    series = defaultdict(list)
    for file in pictures:
        series[re.sub(r"\d+", "#", (file.name if in_two_formats else file.stem).lower())].append(
            file
        )
    if len(series) == len(pictures) and not in_two_formats:
        return [_series(path, "", pictures)]
    return [_series(path, name, members) for name, members in series.items()]


def _natural(file: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", file.stem.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _series(folder: Path, name: str, members: list[Path]) -> Stored:
    if name and len(members) > 2:
        steps = np.diff([_natural(file)[1::2] or [0] for file in members], axis=0)
        moving = steps[:, steps.any(axis=0)]
        if moving.shape[1] == 1 and np.ptp(moving):
            odd = int(np.argmax(moving[:, 0] != np.median(moving)))
            pair = f"{members[odd].name} and {members[odd + 1].name}"
            warn(
                folder, f"the slices are not evenly numbered at {pair}; is one missing or doubled?"
            )
    spacing = _slice(members[0])[1]
    planes = [(file.name, partial(_plane, file)) for file in members]
    return stack(name, planes, spacing and [*spacing, spacing[0]])


def _plane(file: Path) -> Voxels:
    return _slice(file)[0]


def _slice(file: Path) -> tuple[Voxels, list[float] | None]:
    try:
        with ExitStack() as files:
            picture, *others = (a for a in stored_arrays(file, files) if not a.minor)
            if others or len(picture.shape) != 2:
                raise InputError("it holds several pages, but a slice is one picture")
            voxels = picture.load((slice(None), slice(None)))
            return voxels, list(picture.spacing) if picture.spacing else None
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except (MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(f"{file.name} is damaged or cut short ({error})") from error
