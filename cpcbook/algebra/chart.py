"""One chart of the PLR decomposition: free entries to axes, and gradients back."""

from collections.abc import Callable

import numpy as np

from cpcbook.algebra.matrices import orthogonal_factor
from cpcbook.arrays import Array


class Chart:
    """The matrices `origin` · L R⁻¹. The origin is a permutation, or any orthogonal matrix."""

    def __init__(self, origin: Array) -> None:
        self.origin = origin
        self.below = np.tri(len(origin), k=-1, dtype=bool)

    def lower(self, entries: Array) -> Array:
        """Return L."""
        matrix = np.eye(len(self.origin))
        matrix[self.below] = entries
        return matrix

    def at(self, entries: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the axes, and a map from a gradient by the axes to one by the entries."""
        lower = self.lower(entries)
        turn = orthogonal_factor(lower)
        axes = self.origin @ turn

        def pull_back(gradient: Array) -> Array:
            inner = axes.T @ gradient
            skew = (inner - inner.T) * self.below
            return np.linalg.solve(turn.T @ lower, (turn @ skew).T).T[self.below]

        return axes, pull_back
