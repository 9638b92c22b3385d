"""Monte Carlo p-values that stop once they are plainly large (Besag and Clifford 1991)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpcbook.arrays import Array

PLAINLY_LARGE = 50  # exceedances, which give a p-value to about 14%
BLOCK = 2**19  # numbers in one batch of resamples
TIE = 1e-9

# Once it has freed an array this large, glibc keeps the memory of smaller ones, where it would
# otherwise map that anew for each batch. With many variables this halves a test's time.
np.empty(7 * BLOCK)


class Sequential(NamedTuple):
    """Each observed statistic, its p-value, the draws behind that, and those that failed."""

    statistics: Array
    pvalues: Array
    draws: Array
    failures: Array


def sequential_pvalues(
    observed: Array,
    draw: Callable[[Array], Array],
    most: int,
    alpha: float,
    width: int,
    advance: Callable[[int], object],
) -> Sequential:
    """Refer each statistic to at most `most` resampled ones.

    `draw(owners)` returns one resampled statistic for each position in `observed` that it is
    given, infinite if it failed. One resample holds `width` numbers. `advance` is told how many
    resamples have been drawn or spared.
    """
    # With this many exceedances, all the resamples together could not reject either.
    enough = max(PLAINLY_LARGE, math.ceil(alpha * (most + 1)))
    counts, draws, failures = np.zeros((3, len(observed)), dtype=int)
    active, done, room = np.arange(len(observed)), 0, max(1, BLOCK // width)
    while len(active) and done < most:
        size = min(most - done, max(2 * enough, 3 * done), max(1, room // len(active)))
        owners = active.repeat(size)
        parts = [draw(owners[first : first + room]) for first in range(0, len(owners), room)]
        resampled = np.concatenate(parts).reshape(len(active), size)
        exceeds = ~(resampled < observed[active, None] * (1 - TIE) - TIE)
        needed = counts[active, None] + exceeds.cumsum(axis=1) - exceeds < enough
        counts[active] += (exceeds & needed).sum(axis=1)
        failures[active] += (~np.isfinite(resampled) & needed).sum(axis=1)
        draws[active] += needed.sum(axis=1)
        done += size
        stopped = counts[active] >= enough
        advance(len(owners) + int(stopped.sum()) * (most - done))
        active = active[~stopped]
    pvalues = np.where(counts >= enough, counts / draws, (counts + 1) / (most + 1))
    return Sequential(observed, pvalues, draws, failures)
