"""Two-scale solid mechanics: scikit-fem structures on FFT-solved voxel microstructures.

The public names load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fe2fft._version import __version__
from fe2fft.errors import ConvergenceError, Error, InputError, InputWarning, Stopped

if TYPE_CHECKING:
    from fe2fft.api.public import *  # noqa: F403

_HOMES = {
    "Anisotropic": "materials.elastic",
    "Boundary": "macro.structure",
    "CellResult": "api.cell_result",
    "Elastic": "materials.elastic",
    "HardeningTable": "materials.hardening",
    "J2": "materials.plastic",
    "Law": "materials.user",
    "Load": "micro.path",
    "MaterialPoints": "api.material_points",
    "Mesh": "macro.mesh",
    "MicroSolver": "api.micro_solver",
    "Microstructure": "microstructure.voxels",
    "PowerLaw": "materials.hardening",
    "Probe": "macro.structure",
    "RVE": "micro.rve",
    "Result": "api.result",
    "Structure": "macro.structure",
    "Voce": "materials.hardening",
    "Void": "materials.elastic",
    "compare": "api.comparison",
    "effective_stiffness": "api.cell",
    "read_case": "api.case",
    "read_mesh": "io.meshes",
    "read_microstructure": "io.microstructures",
    "shapes": "microstructure",
    "solve": "api.run",
    "solve_cell": "api.cell",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'fe2fft' has no attribute {name!r}")
    home = f"fe2fft.{_HOMES[name]}"
    if name == "shapes":
        return import_module(f"{home}.shapes")
    return getattr(import_module(home), name)
