"""Turn covariates into the design of a regression within one group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.inputs.columns import is_measurement, numbers

MOST_LEVELS = 500


class Predictor(NamedTuple):
    """A covariate's numbers, or the codes of its levels."""

    values: Array
    categorical: bool

    def take(self, rows: Array) -> "Predictor":
        return Predictor(self.values[rows], self.categorical)


def joined(pieces: Sequence[Predictor]) -> Predictor:
    """Put the groups' pieces of one column together."""
    return Predictor(np.concatenate([piece.values for piece in pieces]), pieces[0].categorical)


def encode(column: pd.Series) -> Predictor:
    """Take a numeric column as a slope, and any other as a factor."""
    if is_measurement(column):
        return Predictor(numbers(column, log=False), categorical=False)
    codes, levels = pd.factorize(column)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"The covariate {column.name!r} is not numeric, and has {len(levels)} levels. "
            "Convert it to numbers, or leave it out."
        )
    return Predictor(codes, categorical=True)


def design_of(predictors: Sequence[Predictor]) -> Array | None:
    """Return orthonormal columns that span the constant and the covariates."""
    if not predictors or not len(predictors[0].values):
        return None
    columns = [np.ones((len(predictors[0].values), 1))]
    for predictor in predictors:
        values = predictor.values[:, None]
        if predictor.categorical:
            columns.append(values == np.unique(values))
        elif np.ptp(values) > 0:
            columns.append((values - values[0]) / np.ptp(values))
    return linalg.orth(np.hstack(columns), rcond=1e-10)


def adjusted(values: Array, design: Array | None) -> Array:
    """Return the residuals of the regression, plus the group's mean."""
    if design is None:
        return np.ascontiguousarray(values)
    centred = values - values.mean(axis=0)
    return np.ascontiguousarray(values - design @ (design.T @ centred))
