"""What is written about a cell, whether it was solved alone or stands at a probe.

A material here is a law, an RVE, or a solver that has an `rve`, `settings` and a `mask`.
"""

import time
from typing import Any

import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.output.folder import Folder
from fe2fft.io.output.paraview import series_index, write_vti
from fe2fft.io.output.pictures import curves, voxels
from fe2fft.io.output.pictures.drawings import Map, strongest_components
from fe2fft.io.output.pictures.png import png
from fe2fft.io.output.report import report
from fe2fft.io.output.spreadsheet import history_csv
from fe2fft.io.output.summary import Summary, plain, to_json, with_output_time
from fe2fft.micro.fields import Fields
from fe2fft.micro.rve import RVE


def rve_of(material: Any) -> RVE | None:
    return material if isinstance(material, RVE) else getattr(material, "rve", None)


def digest(material: Any) -> dict[str, Any]:
    """The few facts about a material that the account needs."""
    rve = rve_of(material)
    if rve is None:
        return {"law": material.describe().get("law", type(material).__name__)}
    facts = {"shape": rve.shape, "size": rve.size, "phases": len(rve.laws)}
    if rve is not material:
        facts |= material.describe()
    return plain(facts)


def phase_map(material: Any, normal: str | None, position: float) -> Map:
    rve = _required_rve(material)
    return voxels.phase_maps(rve, [voxels.section(rve.shape, normal, position)])[0]


def pattern_map(material: Any, normal: str | None) -> Map:
    rve = _required_rve(material)
    mask = np.ones(rve.shape, bool) if material is rve else material.mask
    if mask is None:
        raise InputError("this solver keeps no pattern of frequencies")
    return voxels.pattern_map(mask, voxels.section(rve.shape, normal, 0.0))


def microstructure_picture(material: Any) -> tuple[bytes, str] | None:
    """The phases of a cell beside the frequencies that its solver keeps, with a caption."""
    rve = rve_of(material)
    if rve is None:
        return None
    planes = voxels.sections(rve.shape)
    maps = voxels.phase_maps(rve, planes)
    caption = "The phases, with their laws and volume fractions"
    mask = getattr(material, "mask", None)
    if mask is not None and not mask.all():
        maps += [voxels.pattern_map(mask, plane) for plane in planes]
        caption += ", and the frequencies that are kept"
    return png(maps, max(2, len(planes))), f"{caption}."


def fields_picture(fields: Fields) -> bytes:
    planes = voxels.sections(fields.plastic_strain.shape)
    other = "plastic_strain"
    if not fields.plastic_strain.any():
        strain = planes[0].cut(fields.strain, fields.plastic_strain.ndim)
        other = f"strain_{strongest_components(strain)[0]}"
    maps = voxels.field_maps(fields, "von_mises", planes) + voxels.field_maps(fields, other, planes)
    return png(maps, max(2, len(planes)))


def write_fields(folder: Folder, stem: str, fields: Fields, rve: RVE | None) -> bytes:
    """Write `stem`.vti and `stem`.png, and give the picture."""
    with folder.replace(f"{stem}.vti") as path:
        write_vti(path, fields, None if rve is None else rve.microstructure.labels)
    picture = fields_picture(fields)
    folder.write(f"{stem}.png", picture)
    return picture


def _fields_caption(micro: Summary, fields: Fields) -> str:
    reduced = micro["frequencies"] != fields.plastic_strain.size
    if not reduced or micro.get("recovery", "none") != "none":
        return "At the last step."
    return (
        "At the last step. A reduced solver's fields err far more than its mean stress, most of "
        'all at interfaces: for peak values use recovery or pattern = "full".'
    )


def write_cell(folder: Folder, summary: Summary, material: Any, fields: Fields | None) -> float:
    """Write all the results of a cell, and give the time that it took."""
    start = time.perf_counter()
    steps = summary["steps"]
    # The summary is first as well as last: a full disk must not cost the numbers.
    folder.write("summary.json", to_json(summary))
    folder.write("history.csv", history_csv(steps))
    figures = {}
    if steps:
        curve = png([curves.stress_strain_chart(steps), curves.stress_chart(steps)])
        folder.write("load_curve.png", curve)
        figures["Load curve"] = [(curve, "Mean stress and strain. Shears are tensor components.")]
    if fields is not None:
        picture = write_fields(folder, "fields", fields, rve_of(material))
        folder.write("fields.pvd", series_index({len(steps): "fields.vti"}))
        figures["Fields"] = [(picture, _fields_caption(summary["micro"], fields))]
    if phases := microstructure_picture(material):
        figures["Microstructure"] = [phases]
        if fields is not None:
            folder.write("microstructure.png", phases[0])
    seconds = time.perf_counter() - start
    summary = with_output_time(summary, seconds)
    folder.write("report.html", report(summary, figures))
    folder.write("summary.json", to_json(summary))
    return seconds


def _required_rve(material: Any) -> RVE:
    rve = rve_of(material)
    if rve is None:
        raise InputError("this material is a plain law, without a microstructure")
    return rve
