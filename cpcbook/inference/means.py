"""Do the means differ, whatever the covariance matrices?"""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import is_definite, whiten
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import InputError, check_resamples
from cpcbook.inference.families import Comparison, by_group, differing
from cpcbook.inputs.groups import Groups, observations_of, raw_data, unreduced
from cpcbook.resampling.familywise import against_the_largest, scatter_about_mean
from cpcbook.resampling.permutation import wishart_roots
from cpcbook.results import record
from cpcbook.text import listed


@record
class Means(Comparison):
    """The outcome of `compare_means`.

    Attributes
    ----------
    statistic, pvalue : float
        Wald's W, and the p-value of equal means.
    table : DataFrame
        One row to a variable: each group's mean, and the `adjusted_pvalue`.

    Examples
    --------
    >>> round(cb.compare_means(iris).statistic, 2)
    6142.29
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        named = differing(self.table, self.alpha)
        vars(self).update(conclusion=self._finding("means", named, "variables"))


class Estimate(NamedTuple):
    """A group's mean (p,), that mean's own covariance matrix, and its degrees of freedom."""

    mean: Array
    covariance: Array
    df: int


def compare_means(
    groups: Groups, *, alpha: float = 0.05, n_resamples: int = 999, rng: Seed = 0
) -> Means:
    """Test whether the groups' means differ, and name the variables in which they do.

    Unlike MANOVA, this allows unequal covariance matrices: Wald's statistic is referred to normal
    samples with each group's own matrix (Krishnamoorthy and Lu 2010). `alpha` bounds the chance
    of naming any equal variable.

    With covariates, each group's regression is read at the covariates' overall mean. Clusters
    within groups count once each, by their own means; clusters that span groups are refused.

    Examples
    --------
    >>> print(cb.compare_means(iris).conclusion)
    The means differ (p-value 0.001 or less), in all 4 variables.
    """
    raw_data(groups, "Comparing means")
    check_resamples(n_resamples, alpha)
    generator = np.random.default_rng(integer_seed(rng))
    with contextlib.suppress(InputError):
        groups = unreduced(groups, "The means")
    means, covariances, df = map(np.array, zip(*_estimates(groups)))
    k, p = means.shape
    # In these units no variable is large or small, and W is computed where all are white.
    pooled = covariances.mean(axis=0)
    units = np.sqrt(np.diag(pooled))
    roots = np.linalg.cholesky(covariances / np.outer(units, units))
    whitener = whiten(np.diag(units), pooled)

    def statistics(x: Array, factors: Array) -> list[Array]:
        white = whitener.T @ factors
        overall = _wald(x @ whitener, white @ white.mT)
        return [overall[:, None], scatter_about_mean(x, np.sum(factors**2, axis=-1))]

    def draw(b: int) -> list[Array]:
        x = (roots @ generator.standard_normal((b, k, p, 1)))[..., 0]
        return statistics(
            x, roots @ wishart_roots(b, df, p, generator) / np.sqrt(df)[:, None, None]
        )

    observed = statistics((means - means[0])[None] / units, roots[None])
    overall, each = against_the_largest(observed, draw, n_resamples, 4 * k * p**2)
    return Means(
        table=by_group(means, each, groups.names, pd.Index(groups.variables, name="variable")),
        notes=_notes(groups, n_resamples),
        statistic=float(observed[0][0, 0]),
        pvalue=float(overall[0]),
        alpha=alpha,
        n_resamples=n_resamples,
    )


def _wald(means: Array, covariances: Array) -> Array:
    """Add up the squared distances of means (b, k, p) from their precision-weighted centre."""
    precisions = np.linalg.inv(covariances)
    pull = (precisions @ means[..., None]).sum(axis=1)
    gaps = means - np.linalg.solve(precisions.sum(axis=1), pull).mT
    return np.sum(gaps * (precisions @ gaps[..., None])[..., 0], axis=(1, 2))


def _estimates(groups: Groups) -> list[Estimate]:
    table = observations_of(groups, "Comparing means")
    if groups.reduction is not None:
        table = table.project(groups.reduction.axes)
    design = np.ones((len(table), 1)) if table.common_design is None else table.common_design
    if table.clusters is not None and table.clusters.n_spanning:
        raise InputError(
            f"The clusters by {listed(table.clusters.columns)} span groups, which ties the groups' "
            "means together. Test the differences within clusters, or fit a mixed model."
        )
    pieces, values = table.by_group(design), table.by_group(table.values)
    codes = [] if table.clusters is None else table.by_group(table.clusters.codes)
    if codes:
        pieces, values = (
            [_cluster_means(x, own) for x, own in zip(each, codes)] for each in (pieces, values)
        )
    point, unit = np.concatenate(pieces).mean(axis=0), "clusters" if codes else "rows"
    return [_at(point, x, y, name, unit) for x, y, name in zip(pieces, values, groups.names)]


def _cluster_means(values: Array, clusters: Array) -> Array:
    return pd.DataFrame(values).groupby(clusters).mean().to_numpy()


def _at(point: Array, design: Array, values: Array, name: str, unit: str) -> Estimate:
    """Read a group's regression at one point. Without covariates, that gives its mean."""
    inverse, (n, p) = np.linalg.pinv(design, rcond=1e-9), values.shape
    weights = point @ inverse
    if np.linalg.norm(weights @ design - point) > 1e-6 * np.linalg.norm(point):
        raise InputError(
            f"Group {name!r} lacks a level of a covariate, or has one value of it, so its mean "
            "can't be adjusted to where the other groups lie."
        )
    centred = values - values[0]
    left, df = centred - design @ (inverse @ centred), n - round(np.sum(design * inverse.T))
    if df < p or not is_definite(left.T @ left):
        raise InputError(f"Group {name!r} has too few {unit} ({n}) for the means of {p} variables.")
    return Estimate(values[0] + weights @ centred, left.T @ left / df * (weights @ weights), df)


def _notes(groups: Groups, count: int) -> tuple[str, ...]:
    notes = [f"P-values from {count} normal samples with each group's own covariance matrix."]
    if groups.log:
        notes.append("The means are those of the logarithms.")
    if groups.covariates:
        notes.append(f"The means are adjusted to the overall mean of {listed(groups.covariates)}.")
    if groups.clusters:
        notes.append("Each cluster counts once, by its own mean.")
    if groups.reduction is not None:
        notes.append("The means are those of the components: a gap off their axes goes unseen.")
    return tuple(notes)
