"""The discrete problem of one RVE: built once, read-only, shared by all its points."""

import numpy as np

from fe2fft.materials.table import LawTable
from fe2fft.micro.green import green_table, reference_medium
from fe2fft.micro.quadrature import quadrature
from fe2fft.micro.rve import RVE
from fe2fft.micro.transforms import spectrum_length
from fe2fft.tensors import GRADIENT_COMPONENTS, Array

_SINGLE_PRECISION_CONTRAST = 500.0


class Problem:
    """The modes and the points of `rve` on `grid`, in `dim` dimensions.

    A 2D cell with `dim` 3 is one voxel thick.
    """

    def __init__(
        self, rve: RVE, mask: Array, grid: tuple[int, ...], derivative: str, dim: int
    ) -> None:
        self.rve, self.dim = rve, dim
        phase, size = rve.phase, rve.size
        if dim > rve.dim:
            phase, mask, grid = phase[..., None], mask[..., None], (*grid, 1)
            size = np.append(size, size.min())
        self.grid, self.image = grid, phase
        self.points = points = quadrature(phase, size, grid)
        self.cells = points.cells
        self.laws = LawTable(rve.laws, points.phase, dim, points.weights)
        self.rows = GRADIENT_COMPONENTS[dim]
        lam, self.reference_shear = reference_medium(self.laws.stiffnesses)
        self.coupling = (lam + self.reference_shear) / (lam + 2 * self.reference_shear)

        table = green_table(mask, size, grid, derivative)
        index, normal, paired = table.index, table.normal, table.paired
        spectrum, jumps = spectrum_length(grid), len(points.parent)
        self.gaps = _gaps(index, spectrum)
        tail = max(spectrum, len(points.phase) + len(points.phase) % 2)
        self.row_length = tail + 2 * jumps
        if jumps:
            index = np.concatenate([index, tail // 2 + np.arange(jumps, dtype=index.dtype)])
            normal = np.vstack([normal, points.normal])
            paired = np.concatenate([paired, np.zeros(jumps, dtype=bool)])
        self.modes = (index, normal, paired, self.coupling, self.rows)
        self.splits = (points.parent, points.shares, self.cells, tail)
        self.unknowns = 2 * normal.size

        moduli = np.linalg.eigvalsh(self.laws.stiffnesses)
        self.contrast = float(moduli.max() / moduli[moduli > 0].min())
        single = self.contrast <= _SINGLE_PRECISION_CONTRAST
        self.dtype: type = np.float32 if single else np.float64
        """Of the linear solves. Residuals are always found in double precision."""


def _gaps(index: Array, length: int) -> Array:
    """Ranges of reals that cover what no mode writes; neighbours are joined, as that is faster."""
    edges = np.concatenate([[-1], index, [length // 2]])
    before = np.flatnonzero(np.diff(edges) > 1)
    start, stop = 2 * (edges[before] + 1), 2 * edges[before + 1]
    apart = (start[1:] - stop[:-1] > 128) | (start[1:] // 65536 > start[:-1] // 65536)
    gaps = np.column_stack([start[np.append(True, apart)], stop[np.append(apart, True)]])
    return gaps.astype(np.uint64)
