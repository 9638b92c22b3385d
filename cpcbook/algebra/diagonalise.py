"""Losses that measure how far axes are from diagonalising several matrices together."""

from dataclasses import dataclass

import numpy as np

from cpcbook.algebra.isotonic import decreasing
from cpcbook.algebra.matrices import diagonal, geometric_mean
from cpcbook.algebra.stacks import TINY, product
from cpcbook.arrays import Array


@dataclass(frozen=True)
class DiagonalLoss:
    """The weighted mean log-determinant of the best diagonal matrices on given axes."""

    weights: Array
    ordered: bool = False
    equal_volume: bool = False

    def __call__(self, rotated: Array) -> tuple[Array, Array, Array]:
        variances = decreasing(diagonal(rotated)) if self.ordered else diagonal(rotated).copy("K")
        if self.equal_volume:
            shares = geometric_mean(variances) * self.weights
            volume = np.einsum("bh->b", shares)
            value, weights = rotated.shape[-1] * np.log(volume), shares / volume[:, None]
        else:
            value, weights = np.einsum("bhj,h->b", np.log(variances), self.weights), self.weights
        precisions = weights[..., None] / variances
        curvature = product(precisions.mT, variances, tiny=rotated.shape[-1] <= TINY) - 1
        return value, np.einsum("bhj,bhjl->bjl", precisions, rotated), curvature


@dataclass(frozen=True)
class PartialLoss:
    """The same when only the first `common` axes are shared and the rest is left free."""

    weights: Array
    common: int

    def __call__(self, rotated: Array) -> tuple[Array, Array, Array]:
        q = self.common
        blocks = rotated * np.eye(rotated.shape[-1])
        blocks[..., q:, q:] = rotated[..., q:, q:]
        precisions = self.weights[:, None, None] * np.linalg.inv(blocks)
        slope = (precisions @ rotated).sum(axis=1)
        slope[:, q:, q:] = 0
        curvature = diagonal(precisions).mT @ diagonal(rotated) - 1
        return np.linalg.slogdet(blocks).logabsdet @ self.weights, slope, curvature
