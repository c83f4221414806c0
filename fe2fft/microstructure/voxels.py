"""A periodic cell of labelled voxels."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fe2fft.tensors import Array


class Microstructure:
    """Integer `labels`, indexed [x, y] or [x, y, z], and the cell's edge lengths `size`.

    `colours` gives the colour R·65536 + G·256 + B of each label of a picture.
    """

    def __init__(
        self,
        labels: ArrayLike,
        size: ArrayLike | None = None,
        colours: Mapping[int, int] | None = None,
    ) -> None:
        self.labels: Array = np.asarray(labels)
        self.size: Array = np.array(self.labels.shape if size is None else size, dtype=float)
        self.colours = dict(colours or {})

    def labels_of(self, colour: str) -> list[int]:
        """The labels that have the colour `#rrggbb`."""
        value = int(colour[1:], 16)
        if not self.colours:
            return [value]
        return [label for label, own in self.colours.items() if own == value]
