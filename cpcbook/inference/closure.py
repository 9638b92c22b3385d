"""The closure principle over the eight models, on batches of p-values.

Each function takes the local p-values of the models along the last axis, in the order of MODELS.
"""

from typing import Literal, TypeAlias

import numpy as np

from cpcbook.arrays import Array
from cpcbook.estimate.models import MODELS, implies

# The elementary hypotheses: equal volume, equal shape and equal orientation.
ELEMENTARY = ("EVV", "VEV", "VVE")

# How an intersection hypothesis is tested: by its own likelihood ratio, or by Simes' combination.
Intersections: TypeAlias = Literal["lr", "simes"]
# Simes' closure makes no use of these models' own tests.
UNUSED_BY_SIMES = ("EVE", "EEV")
# It combines up to so many p-values, so the smallest must be able to reach alpha over this.
MAX_COMBINED = 4

_IMPLIED_BY = np.array([[implies(strict, loose) for strict in MODELS] for loose in MODELS])
_BY_LETTERS = np.argsort(MODELS)  # alphabetical order counts in binary, with E = 0 and V = 1


def adjust(pvalues: Array) -> Array:
    """Give each model the largest p-value among itself and all models that imply it."""
    return (pvalues[..., None, :] * _IMPLIED_BY).max(axis=-1)


def select(pvalues: Array, alpha: float) -> Array:
    """Return the position in MODELS of the model that lets just the rejected features differ."""
    rejected = adjust(pvalues)[..., [MODELS.index(model) for model in ELEMENTARY]] <= alpha
    return _BY_LETTERS[rejected @ np.array([4, 2, 1])]


def simes(*pvalues: Array) -> Array:
    """Return Simes' (1986) p-value for the intersection of m hypotheses, min_i m p₍ᵢ₎ / i.

    It is valid for independent or positively dependent tests.
    """
    increasing = np.sort(np.stack(pvalues, axis=-1), axis=-1)
    m = len(pvalues)
    return np.min(m * increasing / np.arange(1, m + 1), axis=-1)


def simes_intersections(pvalues: Array) -> Array:
    """Replace the p-value of each intersection hypothesis by a combination of elementary ones.

    With many variables, the likelihood ratio of an intersection has so many degrees of freedom
    that a difference in volume, which has only k − 1, is lost in it. A combination gives each
    feature the same share of the level instead. That of EEE also includes its own omnibus test, so
    that a difference can be found even if no single feature shows it.

    The permutation test of VVE rejects too often for strongly skewed data. So where it would decide
    VEE or EEE, that model's own test must give it some support: the p-value of VVE is raised to
    that model's p-value divided by m. This can only make the test more conservative.

    The three elementary tests are nearly independent. That the omnibus test may join them rests on
    our simulations.
    """
    p = dict(zip(MODELS, np.moveaxis(pvalues, -1, 0)))
    volume, shape, orientation = p["EVV"], p["VEV"], p["VVE"]
    local = p | {
        "EEV": simes(volume, shape),
        "EVE": simes(volume, orientation),
        "VEE": simes(shape, np.maximum(orientation, p["VEE"] / 2)),
        "EEE": simes(volume, shape, p["EEE"], np.maximum(orientation, p["EEE"] / 4)),
    }
    return np.stack([local[model] for model in MODELS], axis=-1)
