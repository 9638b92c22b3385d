"""Checks on one group's rows or matrix. Each error names the culprit and a remedy."""

import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import correlation, is_definite
from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.text import label, listed


def check_labels(names: Sequence[str], variables: Sequence[str]) -> None:
    """Demand two groups, two variables, and distinct labels."""
    if len(names) < 2:
        found = f"there is only {listed(names)}" if names else "there is none"
        raise InputError(f"At least two groups are needed, but {found}. Check the group labels.")
    if len(variables) < 2:
        found = f"there is only {listed(variables)}" if variables else "there is none"
        raise InputError(f"At least two numeric variables are needed, but {found}.")
    for kind, labels in ("group", names), ("column", variables):
        index = pd.Index(labels)
        if index.has_duplicates:
            twice = listed(index[index.duplicated()].unique())
            raise InputError(f"The {kind} name {twice} occurs twice. Give each its own name.")


def positions(wanted: Iterable[object], names: Sequence[str]) -> list[int]:
    """Return the positions of some groups, each of which must exist and be named once."""
    labels = [_spelt_as(label(name), names) for name in wanted]
    if unknown := [name for name in labels if name not in names]:
        raise InputError(f"There is no group {listed(unknown)}. The groups are {listed(names)}.")
    if len(set(labels)) < len(labels):
        raise InputError(f"A group is named twice in {listed(labels)}.")
    return [list(names).index(name) for name in labels]


def _spelt_as(name: str, names: Sequence[str]) -> str:
    """Find the one name that differs from this in letter case, width or spaces at most."""

    def plain(text: str) -> list[str]:
        return unicodedata.normalize("NFKC", text).casefold().split()

    matches = [other for other in names if plain(other) == plain(name)]
    return matches[0] if len(matches) == 1 else name


def checked_matrix(name: str, matrix: Array, variables: Sequence[str]) -> Array:
    """Return a published matrix, if it is symmetric but for rounding, and positive definite."""
    where = f"The matrix of group {name!r}"
    if not np.isfinite(matrix).all():
        raise InputError(f"{where} holds a missing or infinite value. Fill in every entry.")
    for variable, variance in zip(variables, np.diag(matrix)):
        if variance <= 0:
            raise InputError(
                f"{where} is not positive definite: the variance of {variable!r} is {variance:g}."
            )
    gaps = np.abs(correlation(matrix) - correlation(matrix).T)
    for i, j in np.argwhere(gaps > 1e-8):
        if gaps[i, j] < 0.01 and _agree_but_for_rounding(matrix[i, j], matrix[j, i]):
            gaps[i, j] = 0
    if gaps.max() > 1e-6:
        pair = listed(variables[int(j)] for j in np.unravel_index(gaps.argmax(), gaps.shape))
        raise InputError(f"{where} is not symmetric: check the two entries for {pair}.")
    if not is_definite(matrix):
        raise InputError(
            f"{where} is not positive definite: check the entries for "
            f"{listed(dependent(matrix, variables))}, or give more digits."
        )
    return (matrix + matrix.T) / 2


def _agree_but_for_rounding(first: float, second: float) -> bool:
    """Tell whether one number is the other with fewer digits, be it rounded or cut short."""
    last_digits = (Decimal(repr(float(x))).normalize().as_tuple().exponent for x in (first, second))
    coarse, fine = sorted(map(int, last_digits), reverse=True)
    return coarse > fine and abs(first - second) < 10.0**coarse


def dependent(matrix: Array, variables: Sequence[str]) -> list[str]:
    """Name the variables in a singular matrix's weakest direction."""
    loadings = np.abs(np.linalg.eigh(correlation(matrix)).eigenvectors[:, 0])
    return [variable for variable, loading in zip(variables, loadings) if loading > 1e-5]
