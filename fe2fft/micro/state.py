"""What a point keeps of its cell, as views into one flat array."""

import numpy as np

from fe2fft.micro.problem import Problem
from fe2fft.tensors import Array

_HEADER = 20


class Layout:
    """Where the parts of a state lie, with slopes for `components`."""

    def __init__(self, problem: Problem, components: tuple[int, ...]) -> None:
        self.dtype, self.unknowns = problem.dtype, problem.unknowns
        self.components = list(components)
        width = problem.unknowns * np.dtype(problem.dtype).itemsize
        sizes = [_HEADER, problem.unknowns, problem.laws.history_size]
        sizes += [
            0 if problem.laws.linear else (width + 7) // 8,
            (width * len(components) + 7) // 8,
        ]
        ends = np.cumsum(sizes).tolist()
        self.parts = [slice(*ends[i : i + 2]) for i in range(4)]
        self.size: int = ends[-1]


class State:
    """`strain`, `amplitudes` and `history` are the solution. The rest only predicts the next:
    `increment` and `rate` are the last changes of strain and amplitudes, and `slopes` is ∂a/∂ε̄.
    """

    __slots__ = (
        "amplitudes",
        "array",
        "history",
        "increment",
        "rate",
        "slopes",
        "strain",
        "stress",
    )

    def __init__(self, layout: Layout, array: Array | None = None) -> None:
        self.array = array = np.zeros(layout.size) if array is None else array
        amplitudes, history, rate, slopes = layout.parts
        self.strain, self.stress, self.increment = array[0:6], array[6:12], array[12:18]
        self.amplitudes, self.history = array[amplitudes], array[history]
        self.rate: Array = array[rate].view(layout.dtype)[: layout.unknowns]
        shape = (len(layout.components), layout.unknowns)
        self.slopes = array[slopes].view(layout.dtype)[: shape[0] * shape[1]].reshape(shape)

    @property
    def reach(self) -> float:
        """The largest norm of the mean strain so far."""
        return float(self.array[18])

    @property
    def plastic_strain(self) -> float:
        return float(self.array[19])

    def record(self, reach: float, plastic_strain: float) -> None:
        self.array[18], self.array[19] = reach, plastic_strain
