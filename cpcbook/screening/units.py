"""Notice a variable whose unit of measurement decides the principal axes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpcbook.algebra.robust_scores import robust_deviations
from cpcbook.arrays import Array

# With this ratio of standard deviations, one variance is some thousand times another, and the
# first principal axis is that variable whatever the correlations.
DOMINANT_RATIO = 30
# A standard deviation this many times the robust estimate has been inflated by an outlier.
INFLATED = 3


class Dominance(NamedTuple):
    """The variable with the largest standard deviation, one with a small one, and their ratio."""

    wide: str
    narrow: str
    ratio: float


def resistant_deviations(values: Array) -> Array:
    """Return one group's standard deviations, or their robust estimates if they are inflated."""
    deviations, robust = values.std(axis=0), robust_deviations(values)
    return np.where(deviations > INFLATED * robust, robust, deviations)


def find_dominance(deviations: Array, variables: Sequence[str], *, many: bool) -> Dominance | None:
    """Compare the largest standard deviation with the smallest.

    Among `many` variables, such as coordinates or a spectrum, some always hardly vary. There the
    comparison is with the median instead.
    """
    increasing = np.argsort(deviations)
    narrow, wide = increasing[len(deviations) // 2 if many else 0], increasing[-1]
    if not 0 < DOMINANT_RATIO * deviations[narrow] <= deviations[wide]:
        return None
    ratio = float(deviations[wide] / deviations[narrow])
    return Dominance(variables[wide], variables[narrow], ratio)
