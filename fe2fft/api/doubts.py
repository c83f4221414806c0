"""Warning a Python caller of slips of units, as the reader of case files does."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from fe2fft.api.micro_solver import MicroSolver
from fe2fft.errors import InputWarning
from fe2fft.io.doubts import boundary_doubts, contrast_doubts, law_doubts, load_doubts
from fe2fft.macro.structure import Structure
from fe2fft.micro.path import Load
from fe2fft.micro.rve import RVE


def warn_of_slips(
    materials: Iterable[Any],
    *,
    loads: Sequence[Load] = (),
    structure: Structure | None = None,
    load_factors: Sequence[float] = (),
    aloud: bool = True,
) -> None:
    """Call it from a public function: the warnings point at that function's caller."""
    given = [one.rve if isinstance(one, MicroSolver) else one for one in materials]
    laws = [law for one in given for law in (one.laws if isinstance(one, RVE) else [one])]
    texts = [
        *(text for law in laws for text in law_doubts(law)),
        *(text for one in given if isinstance(one, RVE) for text in contrast_doubts(one)),
        *load_doubts(loads, laws),
        *(() if structure is None else boundary_doubts(structure, load_factors, laws)),
    ]
    for text in dict.fromkeys(texts) if aloud else ():
        warnings.warn(text, InputWarning, stacklevel=3)
