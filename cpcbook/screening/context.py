"""Evidence from comparing a column with the other columns of its table.

Variables that were measured on the same subjects tend to be correlated, and to be named and
recorded alike. An identifier or a category code tends to be unrelated to them.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from cpcbook.arrays import Array
from cpcbook.screening.names import series_prefix
from cpcbook.screening.patterns import Column

# With this many rows a correlation has a standard error of 0.014, far below the bounds that follow.
SAMPLED_ROWS = 5000
# A column is much less correlated than the variables if it reaches less than this share of theirs.
MUCH_WEAKER = 0.6


class Bound(NamedTuple):
    """A bound on a correlation: a fixed value, or some standard errors if that is more.

    The standard errors keep a small sample from passing the bound by chance, and the fixed value
    keeps a large sample from passing it with a negligible correlation.
    """

    correlation: float
    standard_errors: float

    def at(self, standard_error: float) -> float:
        return max(self.correlation, self.standard_errors * standard_error)


# The evidence against a column may cost the user a variable, so it needs more standard errors than
# the evidence in its favour.
CORRELATED = Bound(0.3, 2.5)  # a column above this is related to the variables
NEGLIGIBLE = Bound(0.1, 3.0)  # a column below this shows no relation to them
VARIABLES_RELATED = Bound(0.0, 2.5)  # above this, the variables are related to each other at all
VARIABLES_CLOSELY_RELATED = Bound(0.25, 3.5)

MIN_SERIES_LENGTH = 3  # two columns may share a prefix or a range of values by coincidence

# A column is of another kind than the rest if there are enough of them to set a standard, and it
# has several times the dispersion of any other, with fewer decimals than all.
MIN_COLUMNS_OF_ONE_KIND = 10
DISPERSION_RATIO = 4
FEWER_DECIMALS = 2


class Association(NamedTuple):
    """How closely a column is correlated with the variables, compared with how closely they are.

    Attributes
    ----------
    correlated : bool
        It is clearly correlated with some variable, and about as closely as they are.
    much_weaker : bool
        The variables are closely correlated with each other, and it is much less so.
    unrelated : bool
        It is either much weaker, or has a negligible correlation although the variables don't.
    """

    correlated: bool
    much_weaker: bool
    unrelated: bool


def associations(
    columns: Sequence[Column], suspects: Collection[Column]
) -> dict[Column, Association]:
    """Judge each column by its largest absolute within-group correlation with a variable.

    Every column that is not among the `suspects` counts as a variable. The standard of comparison
    is the median of that largest correlation over the other variables.
    """
    step = 1 + len(columns[0].cells) // SAMPLED_ROWS
    correlations = np.abs(_within_group_correlations(columns, step))
    np.fill_diagonal(correlations, 0)
    is_variable = np.array([column not in suspects for column in columns])
    largest = correlations[:, is_variable].max(axis=1, initial=0)

    result = {}
    for j, column in enumerate(columns):
        of_other_variables = np.delete(largest, j)[np.delete(is_variable, j)]
        typical = np.median(of_other_variables) if len(of_other_variables) else 0
        standard_error = np.sqrt(step / column.n)  # of a correlation whose true value is 0

        falls_short = largest[j] < MUCH_WEAKER * typical
        correlated = not falls_short and largest[j] > CORRELATED.at(standard_error)
        much_weaker = falls_short and typical > VARIABLES_CLOSELY_RELATED.at(standard_error)
        negligible = largest[j] < min(typical, NEGLIGIBLE.at(standard_error))
        variables_related = typical > VARIABLES_RELATED.at(standard_error)
        result[column] = Association(
            correlated=bool(correlated),
            much_weaker=bool(much_weaker),
            unrelated=bool(much_weaker or (negligible and variables_related)),
        )
    return result


def _within_group_correlations(columns: Sequence[Column], step: int) -> Array:
    """Correlate the residuals in every `step`-th row. A missing value counts as a residual of 0."""
    unit_vectors = []
    for column in columns:
        residuals = np.zeros(len(column.cells))
        residuals[column.observed] = column.residuals
        sample = residuals[::step]
        unit_vectors.append(sample / (np.linalg.norm(sample) or 1))
    matrix = np.array(unit_vectors)
    return matrix @ matrix.T


def numbered_series(columns: Sequence[Column]) -> set[Column]:
    """Return the columns whose names form a series, such as Q1, Q2 and Q3."""
    prefixes = {column: series_prefix(column.name) for column in columns}
    series_lengths = Counter(prefix for prefix in prefixes.values() if prefix)
    needed = MIN_SERIES_LENGTH if len(columns) >= MIN_SERIES_LENGTH else 2
    return {column for column in columns if series_lengths[prefixes[column]] >= needed}


def ratings_on_one_scale(columns: Sequence[Column]) -> set[Column]:
    """Return the columns of a few integers that share their range with others, as ratings do."""
    candidates = [column for column in columns if column.has_few_integers]
    columns_per_range = Counter(column.span for column in candidates)
    return {column for column in candidates if columns_per_range[column.span] >= MIN_SERIES_LENGTH}


def quantity_of_another_kind(columns: Sequence[Column]) -> Column | None:
    """Find a column such as body weight among many finely recorded measurements of one kind."""
    if len(columns) < MIN_COLUMNS_OF_ONE_KIND:
        return None
    dispersions = [np.median(np.abs(column.residuals)) * column.scale for column in columns]
    widest = columns[int(np.argmax(dispersions))]
    others = [column for column in columns if column is not widest]

    *_, second_largest, largest = sorted(dispersions)
    prefix = series_prefix(widest.name)
    in_same_series = prefix != "" and prefix == series_prefix(others[0].name)
    if largest < DISPERSION_RATIO * second_largest or in_same_series:
        return None
    is_coarsest = all(column.decimals >= widest.decimals + FEWER_DECIMALS for column in others)
    return widest if is_coarsest else None
