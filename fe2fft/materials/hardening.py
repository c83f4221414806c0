"""How the yield stress grows with the accumulated plastic strain p."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fe2fft.errors import InputError, number


@dataclass(frozen=True)
class Voce:
    """yield_stress + saturation (1 − exp(−rate p)) + linear p"""

    saturation: float
    rate: float
    linear: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "saturation", number("saturation", self.saturation, least=0.0))
        object.__setattr__(self, "rate", number("rate", self.rate, above=0.0))
        object.__setattr__(self, "linear", number("linear", self.linear, least=0.0))


@dataclass(frozen=True)
class PowerLaw:
    """yield_stress + coefficient p^exponent"""

    coefficient: float
    exponent: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficient", number("coefficient", self.coefficient, above=0.0))
        object.__setattr__(self, "exponent", number("exponent", self.exponent, above=0.0))


@dataclass(frozen=True)
class HardeningTable:
    """Measured yield stresses, joined by straight lines and constant beyond the last."""

    plastic_strain: Sequence[float]
    stress: Sequence[float]

    def __post_init__(self) -> None:
        for key in ("plastic_strain", "stress"):
            values = getattr(self, key)
            if not isinstance(values, Sequence | np.ndarray) or len(values) == 0:
                raise InputError(f"{key} must be a list of numbers, not {values!r}")
            object.__setattr__(self, key, tuple(number(key, value) for value in values))
        strain, stress = self.plastic_strain, self.stress
        if len(strain) != len(stress):
            raise InputError(f"plastic_strain has {len(strain)} values and stress {len(stress)}")
        if strain[0] != 0:
            raise InputError(
                f"plastic_strain must start at 0, not {strain[0]:g}: subtract the elastic strain"
            )
        if any(after <= before for before, after in pairwise(strain)):
            raise InputError("plastic_strain must rise from each point to the next")
        number("the table's first stress", stress[0], above=0.0)
        for before, after in pairwise(stress):
            if after < before:
                raise InputError(
                    f"stress falls from {before:g} to {after:g}; softening has no unique solution, "
                    "so end the table at its highest stress"
                )


Hardening = float | Voce | PowerLaw | HardeningTable
