"""Mardia's multivariate skewness and kurtosis."""

import numpy as np

from cpcbook.algebra.matrices import covariance, whiten
from cpcbook.arrays import Array


def kurtosis(rows: Array) -> Array:
    """Return Mardia's kurtosis of samples (..., n, p): the mean squared Mahalanobis square."""
    z = _standardise(rows)
    return (np.einsum("...j,...j->...", z, z) ** 2).mean(axis=-1)


def skewness(rows: Array) -> float:
    """Return Mardia's skewness of one sample, with memory linear in n."""
    z = _standardise(rows)
    n, p = z.shape
    if n < p * p:
        blocks = np.array_split(z, 1 + n // 500)
        return float(sum(np.einsum("ij,ij,ij->", *[block @ z.T] * 3) for block in blocks)) / n**2
    return float(sum((((z * column[:, None]).T @ z) ** 2).sum() for column in z.T)) / n**2


def _standardise(rows: Array) -> Array:
    z = whiten(rows - rows[..., :1, :], covariance(rows))
    return z - z.mean(axis=-2, keepdims=True)
