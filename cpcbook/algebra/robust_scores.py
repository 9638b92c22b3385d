"""Standardise single variables by their median and median absolute deviation (MAD)."""

import numpy as np
from scipy import special

from cpcbook.arrays import Array

# The MAD of a normal variable is this multiple of its standard deviation.
NORMAL_MAD = float(special.ndtri(0.75))


def robust_deviations(values: Array) -> Array:
    """Estimate the standard deviation of each column of (n, p) by its MAD / Φ⁻¹(3/4).

    If most values of a column are tied, its MAD is 0, and the MAD of the other values is used.
    The result is 0 only for a constant column.
    """
    deviations = np.abs(values - np.median(values, axis=0))
    mads = np.median(deviations, axis=0)
    for j in np.flatnonzero(mads == 0):
        untied = deviations[deviations[:, j] > 0, j]
        if len(untied):
            mads[j] = np.quantile(untied, 0.5, method="lower")
    return mads / NORMAL_MAD


def robust_scores(values: Array) -> Array:
    """Return the absolute robust z-scores |x − median| / (robust standard deviation), (n, p)."""
    scales = robust_deviations(values)
    return np.abs(values - np.median(values, axis=0)) / np.where(scales > 0, scales, np.inf)
