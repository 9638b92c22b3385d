"""Isotonic regression on many short vectors at once (scipy's takes one at a time)."""

import numpy as np

from cpcbook.arrays import Array


def decreasing(values: Array) -> Array:
    """Return the closest non-increasing sequence along the last axis.

    Entry j is the minimum over starts s ≤ j of the largest mean of values[s:t] with t > j.
    """
    columns = np.ascontiguousarray(values.T).reshape(values.shape[-1], -1)
    p = len(columns)
    fitted = np.empty_like(columns)
    # Summing each block afresh keeps tiny entries exact beside huge ones.
    means = np.empty((p, *columns.shape))
    sums = np.zeros_like(columns)
    for end in range(p):
        sums[: end + 1] += columns[end]
        means[end, : end + 1] = sums[: end + 1] / np.arange(end + 1, 0, -1)[:, None]
    largest = np.full_like(columns, -np.inf)
    for j in reversed(range(p)):
        largest = np.maximum(largest[: j + 1], means[j, : j + 1])
        fitted[j] = largest.min(axis=0)
    return fitted.reshape(values.T.shape).T
