"""Notice what the design may hide: undeclared clusters, serial correlation, and confounding.

These checks are our own heuristics. They work on normal scores, which no outlier can sway.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from cpcbook.arrays import Array
from cpcbook.notes import Note, alert
from cpcbook.text import listed

# The Type I error rates of the two checks. They are low, because a needless caution in the first
# lines teaches users to ignore cautions. That for clusters covers all unused columns together.
CLUSTER_LEVEL = 0.01
SERIAL_LEVEL = 0.002
# In a large sample a negligible dependence is significant too, so each check also needs an effect
# of some size. A lag-one autocorrelation of 0.2 raises a variance's sampling variance by 8%.
MIN_INTRACLASS_CORRELATION = 0.02
MIN_AUTOCORRELATION = 0.2
# A column with so few levels, in all or within each group, is a fixed factor such as sex. It
# should be regressed out, because there are too few levels to permute as clusters.
MAX_FACTOR_LEVELS = 5
MAX_FACTOR_LEVELS_IN_A_GROUP = 3
# So many observations, in all and in each group, show any dependence that matters.
ENOUGH_OBSERVATIONS = 50_000
ENOUGH_IN_A_GROUP = 500
# A cubic trend is fitted to a numeric column only if it has this many values, and else a line.
MIN_LEVELS_FOR_CUBIC = 20
# A column that changes value fewer times than this within a group was used to sort the file.
MAX_RUNS = 10
# Shorter runs have too few observations left once a cubic trend is removed.
MIN_RUN_LENGTH = 12
# A covariate is called confounded if both of its tests are significant at this level. A factor
# with more levels is a set of clusters, and a numeric covariate is cut into so many classes.
CONFOUNDING_LEVEL = 0.01
MAX_CONFOUNDED_LEVELS = 10
N_CLASSES = 4


class Grouping(NamedTuple):
    """An unused column whose levels explain a significant part of the variation within groups."""

    name: str
    pvalue: float
    intraclass_correlation: float
    n_levels: int
    is_fixed_factor: bool


def on_dependence(
    values: Array, group_codes: Array, unused: pd.DataFrame, covariates: Sequence[str]
) -> list[Note]:
    """Return cautions about dependent observations, which offer clusters or covariates.

    Parameters
    ----------
    values : (N, p) array
        The observations, sorted by group and otherwise in the order of the source.
    group_codes : (N,) array
    unused : DataFrame
        Other columns of the source, as floats or factors.
    covariates : list of str
        Those that are already regressed out, which an offer must repeat.
    """
    n_groups = int(group_codes.max()) + 1
    limit = max(ENOUGH_IN_A_GROUP, ENOUGH_OBSERVATIONS // n_groups)
    place_in_group = np.arange(len(group_codes)) - np.searchsorted(group_codes, group_codes)
    examined = place_in_group < limit
    values, group_codes, unused = values[examined], group_codes[examined], unused[examined]

    groupings = _groupings(values, group_codes, unused)
    clusters = [grouping for grouping in groupings if not grouping.is_fixed_factor]
    factors = [grouping.name for grouping in groupings if grouping.is_fixed_factor][:3]
    if clusters:
        notes = [_on_clusters(clusters)]
    else:
        notes = _on_serial_correlation(values, group_codes, unused)
    if factors:
        text = (
            f"Within the groups, the means depend on {listed(factors)}, and those differences "
            "count as part of each group's covariance matrix. They can be regressed out"
        )
        notes.append(alert(text, covariates=[*covariates, *factors]))
    return notes


def is_confounded(covariate: pd.Series, distances: Array, group_codes: Array) -> bool:
    """Tell whether the variation changes with a covariate that is unevenly spread over the groups.

    Regression adjusts only the means, so such a covariate makes the covariance matrices differ.
    The `distances` (N,) measure how far each observation lies from its group's regression.
    Comparing their ranks between the covariate's levels is a form of Levene's test.
    """
    if isinstance(covariate.dtype, pd.CategoricalDtype) or covariate.nunique() <= N_CLASSES:
        levels, _ = pd.factorize(covariate)
    else:
        levels, _ = pd.factorize(pd.qcut(covariate, N_CLASSES, duplicates="drop"))
    if not 1 <= levels.max() < MAX_CONFOUNDED_LEVELS:
        return False
    observed = np.zeros((group_codes.max() + 1, levels.max() + 1))
    np.add.at(observed, (group_codes, levels), 1)
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / len(levels)
    df = (observed.shape[0] - 1) * (observed.shape[1] - 1)
    if special.chdtrc(df, np.sum((observed - expected) ** 2 / expected)) > CONFOUNDING_LEVEL:
        return False
    pvalue, _ = _pillai_test(_scores_by_group(distances[:, None], group_codes), levels, group_codes)
    return pvalue <= CONFOUNDING_LEVEL


def _on_clusters(groupings: list[Grouping]) -> Note:
    clearest, others = groupings[0], [grouping.name for grouping in groupings[1:]]
    also = f", as are those that share their {listed(others, 3)}" if others else ""
    return alert(
        f"Observations that share their {clearest.name!r} ({clearest.n_levels:,} values) are "
        f"correlated{also}. The p-values assume independent observations, and can be far off "
        "unless the clusters are declared",
        cluster=clearest.name,
    )


def _groupings(values: Array, group_codes: Array, unused: pd.DataFrame) -> list[Grouping]:
    """Test every unused column, with Bonferroni's correction. The clearest come first."""
    if unused.empty:
        return []
    scores = _scores_by_group(values, group_codes)
    level = CLUSTER_LEVEL / unused.shape[1]
    tested = [_test_column(column, scores, group_codes, level) for _, column in unused.items()]
    significant = [grouping for grouping in tested if grouping is not None]
    return sorted(significant, key=lambda g: (g.pvalue, -g.intraclass_correlation))


def _test_column(
    column: pd.Series, scores: Array, group_codes: Array, level: float
) -> Grouping | None:
    """Test whether observations with the same value in this column resemble each other."""
    n_levels = column.nunique()
    # An observation that shares its value with no other says nothing about that.
    shared = (column.notna() & column.duplicated(keep=False)).to_numpy()
    if not shared.any():
        return None
    labels, scores = _as_numbers(column)[shared], scores[shared]
    group_codes, _ = pd.factorize(group_codes[shared])
    pvalue, correlation = _pillai_test(scores, labels, group_codes)
    if pvalue > level or correlation < MIN_INTRACLASS_CORRELATION:
        return None

    levels_in_a_group = int(pd.Series(labels).groupby(group_codes).nunique().max())
    is_fixed_factor = (
        n_levels <= MAX_FACTOR_LEVELS or levels_in_a_group <= MAX_FACTOR_LEVELS_IN_A_GROUP
    )
    if not isinstance(column.dtype, pd.CategoricalDtype) and not is_fixed_factor:
        # A rounded measurement that is correlated with the variables would pass the test too.
        # Only true labels still pass it once a smooth trend in the column is removed.
        degree = 3 if levels_in_a_group >= MIN_LEVELS_FOR_CUBIC else 1
        for h in np.unique(group_codes):
            members = group_codes == h
            scores[members] = _detrended(scores[members], labels[members], degree)
        pvalue_left, correlation_left = _pillai_test(scores, labels, group_codes)
        if pvalue_left > CLUSTER_LEVEL or correlation_left < MIN_INTRACLASS_CORRELATION:
            return None
    return Grouping(str(column.name), pvalue, correlation, n_levels, is_fixed_factor)


def _pillai_test(scores: Array, labels: Array, group_codes: Array) -> tuple[float, float]:
    """Test for differences between the labels' means, after removing the groups' means.

    Pillai's trace divided by the number of variables p is the mean share R² of variance that the
    labels explain. With b degrees of freedom between the labels, out of t in all, it is
    approximately Beta(pb/2, p(t − b)/2) under independence. Return its p-value, and the adjusted
    share 1 − (1 − R²) t/(t − b), which estimates the intraclass correlation.
    """
    levels, _ = pd.factorize(labels)
    group_sizes, level_sizes = np.bincount(group_codes), np.bincount(levels)
    k = len(group_sizes)
    crossed, crossed_sizes = np.unique(levels * k + group_codes, return_counts=True)
    level_of, group_of = np.divmod(crossed, k)
    # The groups' means use up Σ n_lh² / (n_l n_h) of the levels' degrees of freedom.
    overlap = np.sum(crossed_sizes**2 / level_sizes[level_of] / group_sizes[group_of])
    df_between, df_total = len(level_sizes) - overlap, len(scores) - k

    frame = pd.DataFrame(scores)
    basis = linalg.orth(frame - frame.groupby(group_codes).transform("mean"), rcond=1e-8)
    p = basis.shape[1]
    if p == 0 or df_between < 0.5 or df_total - df_between < 2:
        return 1, 0  # there is nothing to test
    level_sums = pd.DataFrame(basis).groupby(levels).sum().to_numpy()
    explained = np.sum(level_sums**2 / level_sizes[:, None]) / p
    df_within = df_total - df_between
    pvalue = special.betaincc(p * df_between / 2, p * df_within / 2, min(explained, 1))
    return float(pvalue), float(1 - (1 - explained) * df_total / df_within)


def _on_serial_correlation(values: Array, group_codes: Array, unused: pd.DataFrame) -> list[Note]:
    """Test the lag-one autocorrelation, pooled over the variables, without effects of sorting."""
    lagged_products = sum_of_squares = null_variance = 0.0
    for run in _runs(values, group_codes, unused):
        steps = np.diff(run, axis=0)
        # A variable that only rises or only falls was used to sort the file.
        unsorted = (steps > 0).any(axis=0) & (steps < 0).any(axis=0)
        z = _detrended(_normal_scores(run[:, unsorted]), np.arange(len(run)), degree=3)
        lagged_products += np.sum(z[1:] * z[:-1])
        sum_of_squares += np.sum(z**2)
        null_variance += np.sum((z.T @ z) ** 2) / len(z)
    critical_value = -special.ndtri(SERIAL_LEVEL) * null_variance**0.5
    if lagged_products <= max(MIN_AUTOCORRELATION * sum_of_squares, critical_value):
        return []
    text = (
        f"Successive rows are correlated (autocorrelation {lagged_products / sum_of_squares:.2f}), "
        "as in a time series or in repeated recordings. The tests assume independent "
        "observations, so the p-values are too small. Add a column that names each subject or "
        "each long stretch of rows"
    )
    return [alert(text, cluster=...)]


def _runs(values: Array, group_codes: Array, unused: pd.DataFrame) -> list[Array]:
    """Cut each group wherever a column changes by which its rows seem to be sorted."""
    columns = [np.nan_to_num(_as_numbers(column)) for _, column in unused.items()]
    runs = []
    for h in np.unique(group_codes):
        members = group_codes == h
        cuts: set[int] = set()
        for column in columns:
            changes = np.flatnonzero(np.diff(column[members])) + 1
            if len(changes) < MAX_RUNS:
                cuts.update(changes.tolist())
        runs += np.split(values[members], sorted(cuts))
    return [run for run in runs if len(run) >= MIN_RUN_LENGTH]


def _as_numbers(column: pd.Series) -> Array:
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    return (column.cat.codes if is_factor else column).to_numpy()


def _scores_by_group(values: Array, group_codes: Array) -> Array:
    """Replace the values (N, p), which are sorted by group, by their normal scores in the group."""
    groups = np.split(values, np.flatnonzero(np.diff(group_codes)) + 1)
    return np.concatenate([_normal_scores(group) for group in groups])


def _normal_scores(values: Array) -> Array:
    """Replace each column by van der Waerden's scores, Φ⁻¹(rank / (n + 1))."""
    ranks = pd.DataFrame(values).rank().to_numpy().reshape(values.shape)
    return special.ndtri(ranks / (len(values) + 1))


def _detrended(scores: Array, positions: Array, degree: int) -> Array:
    """Return the residuals from a polynomial in the normal scores of the positions."""
    basis = linalg.orth(np.vander(_normal_scores(positions), degree + 1))
    return scores - basis @ (basis.T @ scores)
