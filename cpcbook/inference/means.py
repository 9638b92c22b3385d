"""Test whether the groups' means differ, without assuming equal covariance matrices."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from cpcbook.algebra.matrices import diagonal, is_definite, whitening_matrix
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import InputError, check_resamples
from cpcbook.inference.families import Comparison, by_group
from cpcbook.inputs.groups import Groups, observations_of, raw_data, unreduced
from cpcbook.resampling.familywise import heterogeneity, max_statistic_pvalues
from cpcbook.resampling.null_distributions import wishart_footprint, wishart_roots
from cpcbook.results import record
from cpcbook.text import listed

# Directions of a group's design whose relative singular value is below this are rounding error.
DESIGN_RANK_TOLERANCE = 1e-9
# A point that a group's design can't reproduce to this relative error lies outside its span.
ESTIMABILITY_TOLERANCE = 1e-6


@record
class Means(Comparison):
    """The result of `compare_means`.

    Attributes
    ----------
    conclusion : str
        The findings in words.
    statistic : float
        Wald's statistic W.
    pvalue : float
        The p-value of the hypothesis that all groups have the same mean vector.
    table : DataFrame
        One row for each variable. It holds each group's mean, adjusted for any covariates, and the
        `adjusted_pvalue` of the hypothesis that these are equal.
    alpha : float
        The level of the overall test, and the familywise error rate of the table.
    n_resamples : int
        The number of parametric bootstrap samples.
    ignored : tuple
        The labels of any outliers that `analyze` left out of the estimates.
    notes : tuple of str
        How the p-values were computed, and which means were compared.

    References
    ----------
    Krishnamoorthy, K. and Lu, F. (2010). A parametric bootstrap solution to the MANOVA under
    heteroscedasticity. Journal of Statistical Computation and Simulation 80, 873–887.

    Examples
    --------
    >>> round(cb.compare_means(iris).statistic, 2)
    6142.29
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(conclusion=self._finding("means", "variables"))


class MeanEstimate(NamedTuple):
    """A group's mean (p,), that mean's estimated covariance matrix, and its degrees of freedom."""

    mean: Array
    covariance: Array
    df: int


class MeanBatch(NamedTuple):
    """The groups' means (b, k, p), and roots L (b, k, p, p) of their covariance matrices LL′."""

    means: Array
    roots: Array


class NormalMeansNull:
    """The parametric bootstrap: normal groups with equal means, and each its own covariances.

    If a group's mean has the estimated covariance matrix V = LL′, a resampled mean is N(0, V).
    Its estimated covariance matrix is drawn independently, as Wishart(V, df)/df.
    """

    def __init__(self, roots: Array, df: Array) -> None:
        self._roots = roots
        self._df = df

    def draw(self, sources: Array, rng: Generator) -> MeanBatch:
        b = len(sources)
        k, p, _ = self._roots.shape
        means = self._roots @ rng.standard_normal((b, k, p, 1))
        roots = self._roots @ wishart_roots(b, self._df, p, rng) / np.sqrt(self._df)[:, None, None]
        return MeanBatch(means[..., 0], roots)


def compare_means(
    groups: Groups, *, alpha: float = 0.05, n_resamples: int = 999, rng: Seed = 0
) -> Means:
    """Test whether the groups' means differ, and for which variables.

    Unlike MANOVA, the test allows unequal covariance matrices: this is the multivariate
    Behrens–Fisher problem. Wald's statistic is referred to a parametric bootstrap, which draws
    normal samples with each group's own covariance matrix (Krishnamoorthy and Lu 2010).

    Parameters
    ----------
    groups : Groups
        They must hold the observations. If they were reduced to components, the original
        variables are compared where the groups are large enough.
    alpha : float
        The level of the overall test, and the familywise error rate for the single variables.
    n_resamples : int
        The number of parametric bootstrap samples.
    rng : int or Generator
        Seeds those samples.

    Returns
    -------
    Means
        The overall `statistic` and `pvalue`, and a `table` of the means with adjusted p-values.

    Raises
    ------
    InputError
        If only matrices were given, if clusters span groups, or if a group's mean or its
        covariance matrix can't be estimated.

    Notes
    -----
    If the mean x̄_h has the estimated covariance matrix V_h = S_h/n_h, Wald's statistic is

        W = Σ_h (x̄_h − c)′ V_h⁻¹ (x̄_h − c),   where   c = (Σ V_h⁻¹)⁻¹ Σ V_h⁻¹ x̄_h.

    For two groups of equal size it is Hotelling's T². Each variable has the same statistic in one
    dimension, whose p-value is adjusted by the max-T method of Westfall and Young (1993). The
    tests can reject too often for small groups of strongly skewed data.

    With covariates, each group's regression is evaluated at the covariates' overall mean. Clusters
    that lie within groups are replaced by their means. These two extensions are our own, and their
    error rates rest on simulation.

    References
    ----------
    Krishnamoorthy, K. and Lu, F. (2010). A parametric bootstrap solution to the MANOVA under
    heteroscedasticity. Journal of Statistical Computation and Simulation 80, 873–887.

    Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. Wiley.

    Examples
    --------
    >>> print(cb.compare_means(iris).conclusion)
    The means differ (p-value 0.001 or less). Separate tests, ... for all 4 variables.
    """
    raw_data(groups, "Comparing means")
    check_resamples(n_resamples, alpha)
    generator = np.random.default_rng(integer_seed(rng))
    # If the original variables are too many, the components are compared, and a note says so.
    with contextlib.suppress(InputError):
        groups = unreduced(groups, "The means")
    estimates = _estimate_means(groups)
    statistic, pvalue, adjusted_pvalues = _wald_tests(estimates, n_resamples, generator)

    means = np.array([estimate.mean for estimate in estimates])
    variables = pd.Index(groups.variables, name="variable")
    return Means(
        table=by_group(means, adjusted_pvalues, groups.names, variables),
        notes=_notes(groups, n_resamples),
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        n_resamples=n_resamples,
    )


def _wald_tests(
    estimates: Sequence[MeanEstimate], n_resamples: int, rng: Generator
) -> tuple[float, float, Array]:
    """Return W, its p-value, and the adjusted p-value of each variable."""
    means, covariances, df = (np.array(column) for column in zip(*estimates))
    k, p = means.shape
    # No statistic depends on the origin or the units, so we choose those that lose fewest digits.
    units = np.sqrt(diagonal(covariances).mean(axis=0))
    means = (means - means[0]) / units
    covariances = covariances / np.outer(units, units)
    roots = np.linalg.cholesky(covariances)
    # W is affine invariant, and its inverses are most accurate where the variables are white.
    whitener = whitening_matrix(covariances.mean(axis=0))

    def statistics(batch: MeanBatch) -> list[Array]:
        white_roots = whitener.T @ batch.roots
        overall = _wald_statistic(batch.means @ whitener, white_roots @ white_roots.mT)
        sampling_variances = np.sum(batch.roots**2, axis=-1)
        return [overall[:, None], heterogeneity(batch.means, sampling_variances)]

    observed = statistics(MeanBatch(means[None], roots[None]))
    overall_pvalue, adjusted_pvalues = max_statistic_pvalues(
        observed, NormalMeansNull(roots, df), statistics, n_resamples, wishart_footprint(k, p), rng
    )
    return observed[0].item(), overall_pvalue.item(), adjusted_pvalues


def _wald_statistic(means: Array, covariances: Array) -> Array:
    """Return W (b,) for means (b, k, p) with the covariance matrices V_h (b, k, p, p)."""
    precisions = np.linalg.inv(covariances)
    weighted_sum = (precisions @ means[..., None]).sum(axis=1)
    common_mean = np.linalg.solve(precisions.sum(axis=1), weighted_sum)  # (b, p, 1)
    deviations = means - common_mean.mT
    weighted_deviations = (precisions @ deviations[..., None])[..., 0]
    return np.sum(deviations * weighted_deviations, axis=(1, 2))


def _estimate_means(groups: Groups) -> list[MeanEstimate]:
    """Estimate each group's mean from its independent units: observations, or clusters' means."""
    table = observations_of(groups, "Comparing means")
    if groups.reduction is not None:
        table = table.project(groups.reduction.axes)
    design = np.ones((len(table), 1)) if table.common_design is None else table.common_design
    designs, values = table.by_group(design), table.by_group(table.values)

    units = "observations"
    if table.clusters is not None:
        if table.clusters.n_spanning:
            raise InputError(
                f"The clusters by {listed(table.clusters.columns)} span groups, so the groups' "
                "means are not independent, as this test requires. Test the differences within "
                "clusters, or fit a mixed model."
            )
        units = "clusters"
        codes = table.by_group(table.clusters.codes)
        designs = list(map(_cluster_means, designs, codes))
        values = list(map(_cluster_means, values, codes))

    overall_mean = np.concatenate(designs).mean(axis=0)
    return [
        _adjusted_mean(group_design, group_values, overall_mean, name, units)
        for group_design, group_values, name in zip(designs, values, groups.names)
    ]


def _cluster_means(values: Array, clusters: Array) -> Array:
    return pd.DataFrame(values).groupby(clusters).mean().to_numpy()


def _adjusted_mean(
    design: Array, values: Array, point: Array, name: str, units: str
) -> MeanEstimate:
    """Evaluate a group's regression of Y (n, p) on X (n, r) at the point x (r,).

    The prediction is w′Y, with the weights w′ = x′X⁺, where X⁺ is the pseudoinverse. Its
    covariance matrix is |w|² times that of the residuals. Without covariates, X is a column of
    ones, and these are the mean and S/n. `name` and `units` are for the messages.
    """
    n, p = values.shape
    pseudoinverse = np.linalg.pinv(design, rcond=DESIGN_RANK_TOLERANCE)
    weights = point @ pseudoinverse
    if np.linalg.norm(weights @ design - point) > ESTIMABILITY_TOLERANCE * np.linalg.norm(point):
        raise InputError(
            f"Group {name!r} lacks a level of a covariate, or a covariate is constant in it, so "
            "its means can't be adjusted to the overall mean of the covariates."
        )

    # Subtracting one observation first removes a large offset exactly.
    shifted = values - values[0]
    residuals = shifted - design @ (pseudoinverse @ shifted)
    sums_of_products = residuals.T @ residuals
    rank = round(np.sum(design * pseudoinverse.T))  # the trace of the hat matrix
    df = n - rank
    if df < p or not is_definite(sums_of_products):
        raise InputError(
            f"Group {name!r} has too few {units} ({n}) to compare the means of {p} variables: "
            "their covariance matrix is singular."
        )
    return MeanEstimate(
        mean=values[0] + weights @ shifted,
        covariance=sums_of_products / df * (weights @ weights),
        df=df,
    )


def _notes(groups: Groups, n_resamples: int) -> tuple[str, ...]:
    notes = [
        f"The p-values come from a parametric bootstrap of {n_resamples} normal samples, in which "
        "each group has its own covariance matrix."
    ]
    if groups.log:
        notes.append("The means are those of the logarithms.")
    if groups.covariates:
        notes.append(f"The means are adjusted to the overall mean of {listed(groups.covariates)}.")
    if groups.clusters:
        notes.append("Each cluster was replaced by its mean, and counts as one observation.")
    if groups.reduction is not None:
        notes.append(
            "The means are those of the principal components, so a difference in any other "
            "direction can't be detected."
        )
    return tuple(notes)
