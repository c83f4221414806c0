"""[micro] and [[variant]]: the keywords of micro-solvers."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from fe2fft.io.case import schema
from fe2fft.io.case.place import Place, folded, with_folded_keys
from fe2fft.io.case.table import as_list, as_number
from fe2fft.micro.settings import Settings


def read_micro(place: Place, value: Any, regions: Collection[str | None]) -> dict[str, Any] | None:
    """The keys of [micro], or None without that table. `load` becomes a path for each RVE."""
    entry = place.only(value, "micro")
    if entry is None:
        return None
    at, table = entry
    return _checked(at, at.read(schema.MicroKeys, table).given(), regions)


def read_variants(
    place: Place, value: Any, regions: Collection[str | None]
) -> list[dict[str, Any]]:
    """Each variant's name and keys. A list under `fraction` is a sweep."""
    variants: list[dict[str, Any]] = []
    for at, table in place.entries(value, "variant"):
        keys = at.read(schema.VariantKeys, table)
        given = keys.given(without=("name", "fraction"))
        if keys.fraction is None:
            given = _checked(at, given, regions)
        else:
            numbers = [at.attempt(as_number, "fraction", item) for item in as_list(keys.fraction)]
            if not numbers:
                at.mistake("fraction is an empty list")
            for fraction in numbers:
                if fraction is not None:
                    given = _checked(at, given | {"fraction": fraction}, regions)
            if isinstance(keys.fraction, list):
                given["fraction"] = numbers
        name = keys.name or given.get("pattern") or f"variant {len(variants) + 1}"
        variants.append({"name": name} | given)
    return variants


def _checked(
    place: Place, given: dict[str, Any], regions: Collection[str | None]
) -> dict[str, Any]:
    """The keys, with names in their proper spelling."""
    if "load" in given:
        free = {key: given[key] for key in ("verify", "threads") if key in given}
        if others := [key for key in given if key not in ("load", *free)]:
            place.mistake(f"a saved solver brings its own settings; remove {', '.join(others)}")
        place.attempt(Settings, **free)
        return {"load": _saved_solvers(place, given["load"], regions)} | free
    settings = place.attempt(Settings, **given)
    if settings is None:
        _check_without_the_culprit(place, given)
        return given
    return {
        key: getattr(settings, key) if isinstance(value, str) else value
        for key, value in given.items()
    }


def _check_without_the_culprit(place: Place, given: dict[str, Any]) -> None:
    """Settings stops at its first mistake; leaving that key out shows the next."""
    cause = place.mistakes[-1].removeprefix(f"{place.name}: ")
    while (culprit := cause.split()[0]) in given:
        given = {key: value for key, value in given.items() if key != culprit}
        trial = Place(place.path)
        if trial.attempt(Settings, **given) is not None:
            return
        cause = trial.mistakes[0]
        place.mistake(cause)


def _saved_solvers(
    place: Place, value: Any, regions: Collection[str | None]
) -> dict[str | None, Path | None]:
    if isinstance(value, str) and len(regions) <= 1:
        return dict.fromkeys(regions, place.file("load", value))
    given = with_folded_keys(value) if isinstance(value, dict) else {}
    names: dict[str | None, Any] = {
        region: given.get(folded(region or "rest")) for region in regions
    }
    if len(given) != len(names) or not all(isinstance(name, str) for name in names.values()):
        place.mistake(
            "load must name the file of a saved solver, or with several RVEs one for each region, "
            'as in load = { skin = "skin.h5", rest = "core.h5" }'
        )
        return {}
    return {region: place.file("load", name) for region, name in names.items()}
