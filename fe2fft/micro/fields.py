"""The fields inside a cell."""

from dataclasses import dataclass

from fe2fft.tensors import Array


@dataclass(frozen=True)
class Fields:
    """Values on the image's voxels, in the cell's own axes."""

    strain: Array
    """(*shape, 6), Mandel."""
    stress: Array
    """(*shape, 6), Mandel."""
    plastic_strain: Array
    """(*shape): the accumulated plastic strain."""
    size: Array
    """The cell's edge lengths."""
