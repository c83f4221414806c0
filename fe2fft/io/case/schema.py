"""The tables of a case file, their keys, and the kind of value that each key takes.

Ranges and consistency are checked by the objects that the tables describe. A key typed `Any` goes
to such an object as it is, or holds further tables.
"""

from typing import Annotated, Any

from pydantic import Field

from fe2fft.io.case.table import Flag, Number, Numbers, Table, Text, Texts, Whole


class CaseKeys(Table):
    title = "the top of the file"
    rve: Any = None
    material: Any = None
    micro: Any = None
    load: Any = None
    macro: Any = None
    variant: Any = None
    output: Any = None


class RegionKeys(Table):
    title = "[material]"
    region: Texts | None = None


class RveKeys(RegionKeys):
    title = "[rve]"
    microstructure: Any
    size: Any = None
    dataset: Text | None = None
    threshold: Any = None
    colours: Texts | None = None
    crop: Any = None
    orientation: Any = None
    phase: Any


class PhaseKeys(Table):
    title = "[[rve.phase]]"
    label: Any = None
    orientations: Any = None


class LawKeys(Table):
    title = "[[rve.phase]] or [material]"
    law: Text


class ElasticKeys(LawKeys):
    young: Number | None = None
    poisson: Number | None = None
    lam: Number | None = None
    mu: Number | None = None
    bulk: Number | None = None


class J2Keys(ElasticKeys):
    yield_stress: Number | None = None
    hardening: Any = None
    kinematic_hardening: Number | None = None


class OrientedKeys(LawKeys):
    orientation: Any = None


class AnisotropicKeys(OrientedKeys):
    stiffness: Any


class CubicKeys(OrientedKeys):
    c11: Number
    c12: Number
    c44: Number


class TransverselyIsotropicKeys(OrientedKeys):
    young_axial: Number
    young_transverse: Number
    poisson_axial: Number
    poisson_transverse: Number
    shear_axial: Number


class OrthotropicKeys(OrientedKeys):
    young: Numbers
    poisson: Numbers
    shear: Numbers


class HardeningKeys(Table):
    title = "hardening = { ... }"
    law: Text


class VoceKeys(HardeningKeys):
    saturation: Number
    rate: Number
    linear: Number | None = None


class PowerKeys(HardeningKeys):
    coefficient: Number
    exponent: Number


class CurveKeys(HardeningKeys):
    plastic_strain: Numbers | None = None
    stress: Numbers | None = None
    file: Text | None = None


class MicroKeys(Table):
    title = "[micro]"
    pattern: Text | None = None
    fraction: Number | None = None
    grid: Any = None
    accuracy: Number | None = None
    scheme: Text | None = None
    derivative: Text | None = None
    tangent: Text | None = None
    recovery: Text | None = None
    tolerance: Number | None = None
    verify: Whole | None = None
    threads: Whole | None = None
    load: Any = None


class VariantKeys(MicroKeys):
    title = "[[variant]]"
    name: Text | None = None
    fraction: Any = None


class LoadKeys(Table):
    title = "[[load]]"
    strain: Any = None
    stress: Any = None
    steps: Whole | None = None
    file: Text | None = None


class MacroKeys(Table):
    title = "[macro]"
    mesh: Text | None = None
    model: Text | None = None
    parameters: Any = None
    analysis: Text | None = None
    thickness: Number | None = None
    order: Whole | None = None
    steps: Whole | None = None
    load_factors: Numbers | None = None
    boundary: Any = None
    probe: Any = None


class BoundaryKeys(Table):
    title = "[[macro.boundary]]"
    on: Any = None
    name: Text | None = None
    displacement: Any = None
    traction: Any = None
    pressure: Number | None = None
    force: Any = None
    body_force: Any = None
    load_factors: Numbers | None = None


class ProbeKeys(Table):
    title = "[[macro.probe]]"
    name: Text
    at: Numbers
    micro_fields: Flag = False


class OutputKeys(Table):
    title = "[output]"
    checkpoint_seconds: Annotated[Number, Field(ge=0)] = 300.0
    fields: Flag = True
    tangent: Flag = True
