"""Readers of labelled voxels: arrays, pictures, stacks, VTK, HDF5, MATLAB and MetaImage files."""

from fe2fft.io.microstructures.formats import SUFFIXES, holds_voxels
from fe2fft.io.microstructures.reading import read_microstructure

__all__ = ["SUFFIXES", "holds_voxels", "read_microstructure"]
