"""From the table of observations to covariance matrices of full rank, or a clear refusal."""

from typing import NamedTuple

import numpy as np

from cpcbook.algebra.matrices import is_definite
from cpcbook.algebra.robust_scores import robust_scores
from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.inputs.checks import dependent
from cpcbook.inputs.observations import Observations
from cpcbook.inputs.reduction import Reduction, reduce
from cpcbook.screening import rank
from cpcbook.text import listed

# A range below this fraction of a variable's magnitude is the rounding error of a double.
MACHINE_ROUNDING = 4e-16
# A regression that leaves less than this fraction of a variable's range has fitted it exactly.
EXACT_FIT = 1e-10
# The squares of numbers between this and its reciprocal can be summed without overflow.
LARGEST_RANGE = 1e140
# An observation with such a robust z-score in two variables makes them look collinear.
ENORMOUS = 1e4


class Prepared(NamedTuple):
    """The variables that will be analysed, and the groups' matrices with divisor df + 1."""

    variables: tuple[str, ...]
    covariances: Array
    reduction: Reduction | None


def prepare(table: Observations, log: bool, n_components: int | None) -> Prepared:
    """Reduce the variables if that is asked for, and check that every matrix has full rank."""
    reduction = None
    if n_components is not None:
        reduction = reduce(table, _rounding_variances(table, log), n_components)
        table = table.project(reduction.axes)
    # Components can't be excluded by name, so there is no such remedy for them.
    can_exclude = reduction is None

    _check_ranges(table, can_exclude)
    definite = is_definite(table.sums_of_squares)
    if not definite.all():
        _check_for_an_enormous_value(table)
    total_df = int(table.df.sum())
    pooled = table.sums_of_squares.sum(axis=0) / total_df
    if reduction is None and rank.is_nearly_singular(pooled):
        rank.check_dimension(pooled, _rounding_variances(table, log), total_df, table.variables)
    if not definite.all():
        h = int(definite.argmin())
        names = dependent(table.sums_of_squares[h], table.variables)
        text = (
            f"Columns {listed(names)} are collinear in group {table.group_names[h]!r}: one "
            "follows from the others."
        )
        raise Refusal(Problem(text, {"exclude": names[-1:]} if can_exclude else {}))
    return Prepared(table.variables, table.covariances(ddof=0), reduction)


def _rounding_variances(table: Observations, log: bool) -> Array:
    """Return the variance that rounding adds to each variable, pooled over the groups."""
    variances = [rank.rounding_noise(values, log) for values in table.by_group(table.values)]
    return np.average(variances, axis=0, weights=table.df)


def _check_ranges(table: Observations, can_exclude: bool) -> None:
    """Refuse every variable that is constant in some group, or whose square can't be computed."""
    has_covariates = not table.covariates.empty
    constant_in: dict[str, list[str]] = {}
    for group, rows in zip(table.group_names, table.slices):
        adjusted = table.adjusted[rows]
        with np.errstate(over="ignore"):
            ranges = np.ptp(adjusted, axis=0)
            negligible = MACHINE_ROUNDING * np.abs(adjusted).max(axis=0)
        if has_covariates and can_exclude:
            negligible = np.maximum(negligible, EXACT_FIT * np.ptp(table.values[rows], axis=0))
        for variable, span, floor in zip(table.variables, ranges, negligible):
            if span <= floor:
                constant_in.setdefault(variable, []).append(group)
            elif not 1 / LARGEST_RANGE < span < LARGEST_RANGE:
                raise InputError(
                    f"Column {variable!r} spans {span:.3g} in group {group!r}, and its square "
                    "is beyond floating point. Change its units."
                )
    condition = ", once the covariates are removed" if has_covariates else ""
    problems = [
        Problem(
            f"Column {variable!r} is constant in group {listed(groups, 5)}{condition}.",
            {"exclude": [variable]} if can_exclude else {},
        )
        for variable, groups in constant_in.items()
    ]
    if problems:
        raise Refusal(*problems)


def _check_for_an_enormous_value(table: Observations) -> None:
    """Explain a singular matrix by one observation that dwarfs the others in two variables."""
    for rows in table.slices:
        enormous = robust_scores(table.adjusted[rows]) > ENORMOUS
        worst = enormous.sum(axis=1).argmax()
        if enormous[worst].sum() > 1:
            row = table.labels[rows][worst]
            where = listed(table.variables[j] for j in np.flatnonzero(enormous[worst]).tolist())
            raise InputError(
                f"Row {row} is an enormous outlier in {where}. Correct it, or mark it as missing."
            )
