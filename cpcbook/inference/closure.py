"""The closure principle over the eight models, on batches of p-values.

Each function takes the local p-values of the models along the last axis, in the order of MODELS.
"""

import numpy as np

from cpcbook.arrays import Array
from cpcbook.estimate.models import MODELS, implies

# The elementary hypotheses: equal volume, equal shape and equal orientation.
ELEMENTARY = ("EVV", "VEV", "VVE")

_IMPLIED_BY = np.array([[implies(strict, loose) for strict in MODELS] for loose in MODELS])
_BY_LETTERS = np.argsort(MODELS)  # alphabetical order counts in binary, with E = 0 and V = 1


def adjust(pvalues: Array) -> Array:
    """Give each model the largest p-value among itself and all models that imply it."""
    return (pvalues[..., None, :] * _IMPLIED_BY).max(axis=-1)


def select(pvalues: Array, alpha: float) -> Array:
    """Return the position in MODELS of the model that lets just the rejected features differ."""
    rejected = adjust(pvalues)[..., [MODELS.index(model) for model in ELEMENTARY]] <= alpha
    return _BY_LETTERS[rejected @ np.array([4, 2, 1])]
