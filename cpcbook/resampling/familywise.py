"""P-values that hold the chance of any false finding in a family of tests."""

from collections.abc import Callable

import numpy as np

from cpcbook.arrays import Array
from cpcbook.resampling.sequential import BLOCK, TIE


def holm(pvalues: Array) -> Array:
    """Apply Holm's correction. (statsmodels' is slow: it collects garbage at each call.)"""
    order, adjusted = np.argsort(pvalues), np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(1, adjusted)


def against_the_largest(
    observed: list[Array], draw: Callable[[int], list[Array]], count: int, width: int
) -> list[Array]:
    """Refer each statistic to the largest of its family in a resample (Westfall and Young 1993).

    `draw(b)` returns each family's statistics (b, size), as `observed` holds them for b = 1. One
    resample takes `width` numbers. A resample that failed counts against rejection.
    """
    room = max(1, BLOCK // width)
    batches = (draw(min(room, count - done)) for done in range(0, count, room))
    largest = np.hstack([[family.max(axis=1) for family in batch] for batch in batches])
    # NaN sorts last, above every statistic.
    below = [
        np.searchsorted(np.sort(own), x[0] * (1 - TIE) - TIE) for own, x in zip(largest, observed)
    ]
    return [(count - smaller + 1) / (count + 1) for smaller in below]


def scatter_about_mean(estimates: Array, variances: Array) -> Array:
    """Return Q = Σ (θ − θ̄)²/v over the groups (b, k, q), about the mean weighted by 1/v."""
    weights = 1 / np.maximum(variances, 1e-12)
    centre = np.sum(weights * estimates, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return np.sum(weights * (estimates - centre) ** 2, axis=1)
