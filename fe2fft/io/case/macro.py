"""[macro]: the structure, from a mesh file or from a ready-made model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any

from fe2fft.errors import InputError, choice
from fe2fft.io.case import schema
from fe2fft.io.case.place import Place
from fe2fft.macro.structure import Boundary, Probe, Structure, load_path

MODELS = "fe2fft.models"
"""The group of entry points under which packages offer models."""


def read_macro(
    place: Place, table: Mapping[str, Any], regions: Sequence[str | None]
) -> tuple[Structure | None, list[float] | None]:
    """The structure and the load factor of each step."""
    keys = place.read(schema.MacroKeys, table)
    body = _body(place, keys)
    parts: dict[str, list[Any]] = {"boundaries": [], "probes": []}
    complete = keys.sound
    for key, entries, part_keys, build in (
        (
            "boundaries",
            place.entries(keys.boundary, "macro.boundary"),
            schema.BoundaryKeys,
            Boundary,
        ),
        ("probes", place.entries(keys.probe, "macro.probe"), schema.ProbeKeys, Probe),
    ):
        for at, entry in entries:
            given = at.read(part_keys, entry)
            part = at.attempt(build, **given.given()) if given.sound else None
            # Each part meets the mesh alone first, so that all that do not fit it are listed.
            alone = {"boundaries": [], "probes": [], key: [part]}
            if part is None or (body is not None and at.attempt(replace, body, **alone) is None):
                complete = False
            else:
                parts[key].append(part)
    if body is None:
        return None, None

    for key in ("analysis", "thickness", "order"):
        if (value := getattr(keys, key)) is not None:
            body = place.attempt(replace, body, **{key: value}) or body
    for key, own in parts.items():
        names = {part.name.lower() for part in own}
        own[:0] = [part for part in getattr(body, key) if part.name.lower() not in names]
    structure = place.attempt(replace, body, **parts)
    if structure is None:
        return None, None
    factors = place.attempt(load_path, structure, keys.steps, keys.load_factors)
    if place.mistakes and complete:
        # A run makes these checks anyway. They are made here only to join the list of mistakes.
        place.attempt(_discretise, structure, regions)
    return structure, None if factors is None else list(factors)


def _body(place: Place, keys: schema.MacroKeys) -> Structure | None:
    """The structure before the case's own boundaries and probes are added."""
    if keys.mesh is not None and keys.model is not None:
        place.mistake("give mesh or model, not both")
    elif keys.model is not None:
        return _model(place, keys.model, keys.parameters)
    elif keys.mesh is not None:
        from fe2fft.io.meshes import read_mesh

        if keys.parameters is not None:
            place.mistake("parameters belong to a model, not to a mesh")
        path = place.file("mesh", keys.mesh)
        mesh = path and place.attempt(read_mesh, path)
        return None if mesh is None else place.attempt(Structure, mesh, [])
    elif keys.sound:
        place.mistake('mesh is missing: give mesh = "file", or model = "name"')
    return None


def _model(place: Place, name: str, parameters: Any) -> Structure | None:
    offered = entry_points(group=MODELS)
    known = place.attempt(choice, "model", name, sorted(offered.names))
    if not isinstance(parameters, dict | None):
        place.mistake(f"parameters must be a table in braces, not {parameters!r}")
        return None
    if known is None:
        return None
    try:
        model = offered[known].load()
    except (ImportError, AttributeError) as error:
        place.mistake(f"the model {known!r} is installed, but does not load: {error}")
        return None
    structure = place.at("parameters").call(model, parameters or {})
    if not isinstance(structure, Structure | None):
        raise InputError(f"the model {known!r} returns no Structure, but {structure!r}")
    return structure


def _discretise(structure: Structure, regions: Sequence[str | None]) -> None:
    from fe2fft.macro.discretisation import Discretisation

    Discretisation(structure).regions(list(regions) or [None])
