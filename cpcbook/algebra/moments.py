"""Mardia's multivariate skewness and kurtosis.

Both are functions of the observations z_i, centred and whitened by the maximum likelihood
covariance matrix, and so are affine invariant.

References
----------
Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications.
Biometrika 57, 519–530.
"""

import numpy as np

from cpcbook.algebra.matrices import covariance, whiten
from cpcbook.arrays import Array

# The n × n inner products are formed for about this many observations at a time, to save memory.
OBSERVATIONS_AT_ONCE = 500


def kurtosis(observations: Array) -> Array:
    """Return the mean of |z_i|⁴ for samples (..., n, p). For normal data it tends to p(p + 2)."""
    z = _standardise(observations)
    squared_distances = np.einsum("...j,...j->...", z, z)
    return (squared_distances**2).mean(axis=-1)


def skewness(observations: Array) -> float:
    """Return the skewness of one sample (n, p). For symmetric data it tends to zero.

        Σ_i Σ_j (z_i′z_j)³ / n²   =   Σ_r Σ_s Σ_t (Σ_i z_ir z_is z_it)² / n²

    The left side takes n²p operations and the right side np³, so we compute the cheaper one.
    """
    z = _standardise(observations)
    n, p = z.shape
    total = 0.0
    if n < p * p:
        for block in np.array_split(z, 1 + n // OBSERVATIONS_AT_ONCE):
            products = block @ z.T
            total += np.einsum("ij,ij,ij->", products, products, products)
    else:
        for variable in z.T:
            third_moments = (z * variable[:, None]).T @ z
            total += np.sum(third_moments**2)
    return float(total) / n**2


def _standardise(observations: Array) -> Array:
    # Subtracting one observation first removes a large offset exactly.
    z = whiten(observations - observations[..., :1, :], covariance(observations))
    return z - z.mean(axis=-2, keepdims=True)
