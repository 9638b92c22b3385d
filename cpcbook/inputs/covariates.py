"""Encode columns as covariates, and regress them out."""

import numpy as np
import pandas as pd
from scipy import linalg

from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.inputs.columns import is_measurement, numbers

# A column of text with more levels than this is an identifier, or numbers stored as text.
MAX_LEVELS = 500
# Singular values below this fraction of the largest come from redundant columns of a design.
RANK_TOLERANCE = 1e-10


def encode_covariates(columns: pd.DataFrame) -> pd.DataFrame:
    """Return numeric columns as floats, to be fitted as slopes, and all others as factors."""
    encoded: dict[str, Array | pd.Categorical] = {}
    for name, column in columns.items():
        if is_measurement(column):
            encoded[str(name)] = numbers(column, log=False)
            continue
        codes, levels = pd.factorize(column)
        if len(levels) > MAX_LEVELS:
            raise InputError(
                f"The covariate {name!r} is not numeric, and has {len(levels)} levels. "
                "Convert it to numbers, or leave it out."
            )
        encoded[str(name)] = as_factor(codes, len(levels))
    return pd.DataFrame(encoded, index=pd.RangeIndex(len(columns)))


def as_factor(codes: Array, n_levels: int) -> pd.Categorical:
    """Return a factor with numbered levels. The code −1 stands for a missing value."""
    return pd.Categorical.from_codes(codes, categories=pd.RangeIndex(n_levels))


def design_matrix(covariates: pd.DataFrame, rows: slice) -> Array | None:
    """Return an orthonormal basis for the intercept and the covariates, in these rows.

    The number of its columns is the rank of the regression. The result is None if there is no
    covariate or no row.
    """
    if covariates.empty or (covariates := covariates.iloc[rows]).empty:
        return None
    terms = [np.ones((len(covariates), 1))]
    for _, column in covariates.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.codes.to_numpy()[:, None]
            terms.append(codes == np.unique(codes))
            continue
        values = column.to_numpy()[:, None]
        if np.ptp(values) > 0:
            # Scaling to a range of 1 keeps the rank from depending on the covariate's units.
            terms.append((values - values[0]) / np.ptp(values))
    return linalg.orth(np.hstack(terms), rcond=RANK_TOLERANCE)


def regress_out(values: Array, design: Array | None) -> Array:
    """Return the residuals of the least-squares regression on a design, plus the mean."""
    if design is None:
        return values
    centred = values - values.mean(axis=0)
    return values - design @ (design.T @ centred)
