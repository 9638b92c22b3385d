"""Check the names of groups and variables, and covariance matrices that the user supplies."""

import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import correlation, is_definite
from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.text import label, listed

# The asymmetry of a matrix is measured as a difference between correlations. Up to the first bound
# it is floating-point error. Up to the second it is accepted if rounding explains it.
NEGLIGIBLE_ASYMMETRY = 1e-6
MAX_ASYMMETRY_FROM_ROUNDING = 0.01
MIN_LOADING = 1e-5  # a smaller element of an eigenvector is floating-point error


def check_labels(names: Sequence[str], variables: Sequence[str]) -> None:
    """Require at least two groups and two variables, each with a name of its own."""
    if len(names) < 2:
        raise InputError(
            f"At least two groups are needed, but {_only(names)}. Check the group labels."
        )
    if len(variables) < 2:
        raise InputError(f"At least two numeric variables are needed, but {_only(variables)}.")
    for kind, labels in ("group", names), ("column", variables):
        index = pd.Index(labels)
        if index.has_duplicates:
            repeated = listed(index[index.duplicated()].unique())
            raise InputError(f"The {kind} name {repeated} occurs twice. Give each its own name.")


def _only(names: Sequence[str]) -> str:
    return f"there is only {listed(names)}" if names else "there is none"


def positions(wanted: Iterable[object], names: Sequence[str]) -> list[int]:
    """Return the positions among `names` of some groups, which must exist and be distinct."""
    labels = [_matching_name(label(name), names) for name in wanted]
    unknown = [name for name in labels if name not in names]
    if unknown:
        raise InputError(f"There is no group {listed(unknown)}. The groups are {listed(names)}.")
    if len(set(labels)) < len(labels):
        raise InputError(f"A group is named twice in {listed(labels)}.")
    return [list(names).index(name) for name in labels]


def _matching_name(typed: str, names: Sequence[str]) -> str:
    """Correct the letter case, character width and spacing of a name, if that is unambiguous."""

    def normalised(text: str) -> list[str]:
        return unicodedata.normalize("NFKC", text).casefold().split()

    matches = [name for name in names if normalised(name) == normalised(typed)]
    return matches[0] if len(matches) == 1 else typed


def checked_matrix(name: str, matrix: Array, variables: Sequence[str]) -> Array:
    """Return a group's covariance matrix, made exactly symmetric.

    The matrix is refused unless it is positive definite, and symmetric except for rounding.
    """
    subject = f"The matrix of group {name!r}"
    if not np.isfinite(matrix).all():
        raise InputError(f"{subject} holds a missing or infinite value. Fill in every entry.")
    for variable, variance in zip(variables, np.diag(matrix)):
        if variance <= 0:
            raise InputError(
                f"{subject} is not positive definite: the variance of {variable!r} is {variance:g}."
            )

    correlations = correlation(matrix)
    asymmetry = np.abs(correlations - correlations.T)
    for i, j in np.argwhere(asymmetry > NEGLIGIBLE_ASYMMETRY):
        is_slight = asymmetry[i, j] < MAX_ASYMMETRY_FROM_ROUNDING
        if is_slight and _differ_by_rounding(matrix[i, j], matrix[j, i]):
            asymmetry[i, j] = 0
    if asymmetry.max() > NEGLIGIBLE_ASYMMETRY:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        pair = listed([variables[int(row)], variables[int(column)]])
        raise InputError(f"{subject} is not symmetric: check the two entries for {pair}.")

    if not is_definite(matrix):
        raise InputError(
            f"{subject} is not positive definite: check the entries for "
            f"{listed(dependent(matrix, variables))}, or give more digits."
        )
    return (matrix + matrix.T) / 2


def _differ_by_rounding(first: float, second: float) -> bool:
    """Tell whether one number is the other with fewer digits, whether rounded or truncated."""
    finer, coarser = sorted([_last_digit_exponent(first), _last_digit_exponent(second)])
    return coarser > finer and abs(first - second) < 10.0**coarser


def _last_digit_exponent(number: float) -> int:
    """Return the power of ten of a number's last significant digit, such as -2 for 11.04."""
    decimal = Decimal(repr(float(number))).normalize()
    return int(decimal.as_tuple().exponent)


def dependent(matrix: Array, variables: Sequence[str]) -> list[str]:
    """Name the variables that make a matrix singular: those in its direction of least variance."""
    eigenvectors = np.linalg.eigh(correlation(matrix)).eigenvectors
    loadings = np.abs(eigenvectors[:, 0])
    return [variable for variable, loading in zip(variables, loadings) if loading > MIN_LOADING]
