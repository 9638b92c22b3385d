"""Checks on one group's rows or matrix. Each error names the culprit and a remedy."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import correlation, covariance, is_definite
from cpcbook.arrays import Array
from cpcbook.errors import InputError

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(ids?|idx|serial)($|[\W_])|(^|[\W_])(row|no|nr)\W?$|^unnamed|^#?$)"
    r"|(?i:^(index|rownames?|obs|specimen|sample|subject)$)|[a-z]I[Dd]$"
)
_YEAR = re.compile(r"(^|[\W_])(year|yr)($|[\W_])", re.IGNORECASE)


def listed(items: Iterable[object], most: int = 30) -> str:
    """Quote items for a message, cutting a long list short."""
    quoted = [str(item) if isinstance(item, int) else repr(str(item)) for item in items]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" * (len(quoted) > most))


def check_layout(names: Sequence[str], variables: Sequence[str], sizes: Sequence[int]) -> None:
    """Demand two groups, two variables, distinct labels, and more rows than variables."""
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
    p = len(variables)
    for name, size in zip(names, sizes):
        if size <= p:
            raise InputError(
                f"Group {name!r} has {size} complete row{'s' * (size != 1)}, but {p} variables "
                f"need at least {p + 1}. Leave the group out, or use fewer variables."
            )


def checked_covariance(name: str, rows: Array, variables: Sequence[str]) -> Array:
    """Return the covariance of a group's rows, if it has full rank."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    for variable, a, b in zip(variables, low.tolist(), high.tolist()):
        where = f"Column {variable!r}"
        if b - a <= 4e-16 * max(abs(a), abs(b)):
            raise InputError(f"{where} is constant in group {name!r}. Leave one of them out.")
        if not 1e-140 < b - a < 1e140:
            raise InputError(
                f"{where} spans {b - a:.3g} in group {name!r}, and its square is beyond "
                "floating point. Change its units."
            )
    matrix = covariance(rows)
    if not is_definite(matrix):
        raise InputError(
            f"Columns {_dependent(matrix, variables)} are collinear in group {name!r}: one "
            "follows from the others. Leave one out, or look for an enormous outlier."
        )
    return matrix


def checked_matrix(name: str, matrix: Array, variables: Sequence[str]) -> Array:
    """Return a published matrix, if it is symmetric and positive definite."""
    where = f"The matrix of group {name!r}"
    if not np.isfinite(matrix).all():
        raise InputError(f"{where} holds a missing or infinite value. Fill in every entry.")
    for variable, variance in zip(variables, np.diag(matrix)):
        if variance <= 0:
            raise InputError(
                f"{where} is not positive definite: the variance of {variable!r} is {variance:g}."
            )
    gaps = np.abs(correlation(matrix) - correlation(matrix).T)
    if gaps.max() > 1e-8:
        pair = listed(variables[int(j)] for j in np.unravel_index(gaps.argmax(), gaps.shape))
        raise InputError(f"{where} is not symmetric: check the two entries for {pair}.")
    if not is_definite(matrix):
        raise InputError(
            f"{where} is not positive definite: check the entries for "
            f"{_dependent(matrix, variables)}, or give more digits."
        )
    return (matrix + matrix.T) / 2


def _dependent(matrix: Array, variables: Sequence[str]) -> str:
    loadings = np.abs(np.linalg.eigh(correlation(matrix)).eigenvectors[:, 0])
    return listed(v for v, loading in zip(variables, loadings) if loading > 1e-5)


def suspicion(name: str, values: Array) -> str | None:
    """Say what a column looks like, if that is not a measurement."""
    if not len(values) or (values != np.round(values)).any():
        return None
    low, high = values.min(), values.max()
    named = name.lower() in ("year", "yr") or (_YEAR.search(name) and low >= 1000 and high <= 2100)
    if named or (low >= 1950 and high <= 2050):
        return "a year"
    if low >= 19000101 and high <= 21001231 and (values % 100 <= 31).all():
        return "a date"
    steps = np.diff(values)
    # Each test lets through what the last one misses: counters that restart in every group,
    # have gaps, or were shuffled.
    counter = len(values) > 5 and (
        np.mean(steps == 1) > 0.7
        or (steps > 0).all()
        or (np.ptp(values) + 1 == len(values) and len(np.unique(values)) == len(values))
    )
    if counter or _IDENTIFIER.search(name):
        return "a row number or an identifier"
    return None
