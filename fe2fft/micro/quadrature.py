"""Where the laws are evaluated: at the voxels, or on a coarser grid with laminate cells.

A coarse cell has one point for each phase in it. Its phases form a laminate: each in turn is split
off from the rest, and their strains differ by sym(m ⊗ b) across the interface normal m. The jumps
b are unknowns of the cell problem, beside the amplitudes of the frequencies, so a laminate needs
nothing of a law but its stress and tangent.

Cells that hold a pore get no jumps: a laminate with a void is a crack, and would cost the solid a
layer of cells around every pore.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from fe2fft.tensors import DEVIATOR, Array

_REACH = 2.9  # of the neighbourhood from which an interface normal is found, in voxels
_PORE_CONTRAST = 90.0
_ROUND = 0.5  # an interface whose second direction has this share of the first is no laminate


@dataclass(frozen=True)
class Quadrature:
    """The first point of every cell in grid order, then one more point for each split."""

    grid: tuple[int, ...]
    phase: Array
    weights: Array | None
    """Each point's share of its cell; None where all are whole voxels."""
    parent: Array
    """The cell of each split."""
    normal: Array
    """(splits, dim)"""
    shares: Array
    """(splits, 2): the multiples of the jump that the new point gains and the rest loses."""

    @property
    def cells(self) -> int:
        return len(self.phase) - len(self.parent)

    def point_of_voxels(self, phase: Array) -> Array:
        """For each voxel of the image, the point of its phase in the cell that holds its centre."""
        axes = [
            (2 * np.arange(n) + 1) * m // (2 * n)
            for n, m in zip(phase.shape, self.grid, strict=True)
        ]
        point = np.ravel_multi_index(np.ix_(*axes), self.grid).ravel()
        other = np.flatnonzero(self.phase[point] != phase.ravel())
        phases = int(self.phase.max()) + 1
        keys = self.parent.astype(np.int64) * phases + self.phase[self.cells :]
        order = np.argsort(keys)
        found = np.searchsorted(keys, point[other] * phases + phase.ravel()[other], sorter=order)
        point[other] = self.cells + order[found]
        return point


def pores(phase: Array, stiffnesses: Array) -> Array:
    """Which phases act as pores: voids, and very soft ones within a connected stiff skeleton."""
    shear = np.einsum("pij,ij->p", stiffnesses, DEVIATOR)
    soft = shear < shear.max() / _PORE_CONTRAST
    if not shear[soft].any():
        return soft
    from scipy.ndimage import label

    parts = label(~soft[phase])[0]
    faces = ((parts.take(0, axis), parts.take(-1, axis)) for axis in range(phase.ndim))
    connected = all(((first == last) & (first > 0)).any() for first, last in faces)
    return soft if connected else shear == 0


def quadrature(phase: Array, size: Array, grid: tuple[int, ...], is_pore: Array) -> Quadrature:
    dim = phase.ndim
    if grid == phase.shape:
        none = np.zeros(0, dtype=np.uint32)
        return Quadrature(grid, phase.ravel(), None, none, np.zeros((0, dim)), np.zeros((0, 2)))
    phases = int(phase.max()) + 1
    keys, volume, structure = _contents(phase, size, grid, phases)

    # In each cell the smallest phase is split off first, and the largest keeps the cell's point.
    order = np.lexsort((volume.round(12), keys // phases))
    keys, volume, structure = keys[order], volume[order], structure[order]
    cell = keys // phases
    largest = np.append(cell[1:] != cell[:-1], True)
    split = np.flatnonzero(~largest)
    rest = volume[split + 1]
    for ahead in range(2, np.bincount(cell).max()):
        later = np.minimum(split + ahead, len(cell) - 1)
        rest = rest + volume[later] * ((cell[later] == cell[split]) & (split + ahead == later))

    interface = structure[split] + structure[split + 1] * largest[split + 1, None, None]
    values, vectors = np.linalg.eigh(interface)
    layered = values[:, -2] < _ROUND * values[:, -1]
    layered &= ~np.isin(cell[split], cell[is_pore[keys % phases]])
    own = volume[split]
    # Scaled so that a jump has the mean square strain of a frequency with the same amplitude.
    scale = layered * np.sqrt(largest.sum() / (own * rest * (own + rest)))
    points = np.concatenate([np.flatnonzero(largest), split])
    return Quadrature(
        grid,
        keys[points] % phases,
        volume[points],
        cell[split].astype(np.uint32),
        vectors[:, :, -1].copy(),
        np.column_stack([rest * scale, own * scale]),
    )


def _contents(
    phase: Array, size: Array, grid: tuple[int, ...], phases: int
) -> tuple[Array, Array, Array]:
    """For each phase of each cell: cell × phases + phase, its share, its interface's Σ g ⊗ g."""
    voxel, cell, length = zip(*map(_pieces, phase.shape, grid), strict=True)
    gradients, row_of_voxel = _interface_gradients(phase, size)
    parts = []
    for layer in range(grid[0]):  # one layer of cells at a time bounds the memory
        own = cell[0] == layer
        voxels = np.ix_(voxel[0][own], *voxel[1:])
        cells = np.ravel_multi_index(np.ix_(cell[0][own], *cell[1:]), grid)
        share = np.prod(np.broadcast_arrays(*np.ix_(length[0][own], *length[1:])), axis=0).ravel()
        keys, member = np.unique((cells * phases + phase[voxels]).ravel(), return_inverse=True)
        rows = row_of_voxel[voxels].ravel()
        near = np.flatnonzero(rows >= 0)
        g = gradients[rows[near]]
        structure = np.zeros((len(keys), phase.ndim, phase.ndim))
        np.add.at(structure, member[near], share[near, None, None] * g[:, :, None] * g[:, None, :])
        parts.append((keys, np.bincount(member, share), structure))
    keys, volume, structure = map(np.concatenate, zip(*parts, strict=True))
    return keys, volume, structure


def _pieces(fine: int, coarse: int) -> tuple[Array, Array, Array]:
    """An axis cut at the faces of both grids: each piece's voxel, cell, and share of that cell."""
    cuts = np.union1d(np.arange(fine + 1) * coarse, np.arange(coarse + 1) * fine)
    return cuts[:-1] // coarse, cuts[:-1] // fine, np.diff(cuts) / fine


def _interface_gradients(phase: Array, size: Array) -> tuple[Array, Array]:
    """At each voxel beside another phase, the smoothed gradient of its own phase's indicator.

    Also each voxel's row among them, or −1.
    """
    beside = np.zeros(phase.shape, dtype=bool)
    for axis, shift in itertools.product(range(phase.ndim), (-1, 1)):
        beside |= phase != np.roll(phase, shift, axis)
    reach = int(_REACH)
    padded = np.pad(phase, reach, mode="wrap")
    at = np.ravel_multi_index([k + reach for k in np.nonzero(beside)], padded.shape)
    strides, flat = np.array(padded.strides) // padded.itemsize, padded.ravel()
    own, gradients = flat[at], np.zeros((phase.ndim, len(at)))
    for offset in itertools.product(
        range(reach + 1), *[range(-reach, reach + 1)] * (phase.ndim - 1)
    ):
        weight = _REACH**2 - np.dot(offset, offset)
        if weight > 0 and offset > (0,) * phase.ndim:
            shift = strides @ offset
            change = (flat[at + shift] == own).astype(np.int8) - (flat[at - shift] == own)
            gradients += np.outer(weight * np.array(offset), change)
    rows = np.full(phase.shape, -1, dtype=np.int32)
    rows[beside] = np.arange(len(at))
    voxel = size / phase.shape
    return gradients.T * (voxel.min() / voxel), rows
