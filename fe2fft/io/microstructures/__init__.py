"""Readers of labelled voxels."""

import numpy as np

from fe2fft.microstructure.voxels import Microstructure

SUFFIXES = (".npy",)


def read_microstructure(path, *, dataset=None, size=None, threshold=None, colours=None, crop=None):
    return Microstructure(np.load(path, allow_pickle=False), size)
