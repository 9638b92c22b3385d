"""Do the correlations differ, which ones, and which spreads? Nothing here depends on units."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import special, stats

from cpcbook.algebra.matrices import correlation, diagonal
from cpcbook.algebra.residuals import residuals
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import check_resamples
from cpcbook.inference.cluster_cautions import too_few
from cpcbook.inference.families import SHOWN, Comparison, by_group, clearest, differing, some_of
from cpcbook.inputs.groups import Groups, dimensions, effective_sizes, samples_of, unreduced
from cpcbook.notes import caution
from cpcbook.resampling.correlations import jennrich, statistics
from cpcbook.resampling.dealers import dealer_of
from cpcbook.resampling.familywise import against_the_largest, holm, scatter_about_mean
from cpcbook.resampling.permutation import least_pvalue
from cpcbook.results import record
from cpcbook.tables import pairs_index


@record
class Correlations(Comparison):
    """The outcome of `compare_correlations`.

    Attributes
    ----------
    statistic, pvalue : float
        Jennrich's J, and the p-value of equal correlation matrices.
    table : DataFrame
        One row to two variables, `first` and `second`: each group's correlation, and the
        `adjusted_pvalue`.
    spreads : DataFrame
        One row to a variable: each group's standard deviation, and the `adjusted_pvalue`.

    Examples
    --------
    >>> round(cb.compare_correlations(iris).statistic, 3)
    58.71
    """

    spreads: pd.DataFrame
    _least_pvalue: float = 0
    _has_spreads: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        finding = self._finding("correlations", differing(self.table, self.alpha), "pairs")
        if named := differing(self.spreads, self.alpha):
            finding += f" The spreads differ in {some_of(named, len(self.spreads), 'variables')}."
        elif self._has_spreads:
            finding += " No spread was found to differ."
        if self._least_pvalue > self.alpha:
            finding = too_few(self._least_pvalue, self.alpha, "correlations")
        vars(self).update(conclusion=finding)

    @property
    def _pvalues(self) -> Array:
        return np.append(super()._pvalues, self.spreads["adjusted_pvalue"])

    def _with_pvalues(self, pvalues: Array) -> Self:
        spreads = self.spreads.assign(adjusted_pvalue=pvalues[-len(self.spreads) :])
        return replace(super()._with_pvalues(pvalues), spreads=spreads)

    def _tables(self) -> list[pd.DataFrame]:
        return [*super()._tables(), *([clearest(self.spreads, SHOWN)] if self._has_spreads else [])]


def compare_correlations(
    groups: Groups, *, alpha: float = 0.05, n_resamples: int = 999, rng: Seed = 0
) -> Correlations:
    """Test whether the groups' correlations differ, and name those that do, and the spreads.

    Each group is standardised, and the rows, or whole clusters, are dealt anew. `alpha` bounds the
    chance of naming any equal correlation, and separately that of naming any equal spread. Given
    only matrices, the tests assume normal data. After a reduction to components, the original
    variables are compared, if the rows allow it.

    Examples
    --------
    >>> print(cb.compare_correlations(iris).conclusion)
    The correlations differ (p-value 0.001 or less), in ... The spreads differ in ...
    """
    dimensions(groups)
    check_resamples(n_resamples, alpha)
    seed, groups = integer_seed(rng), unreduced(groups, "The correlations")
    sizes, p = effective_sizes(groups), len(groups.variables)
    matrices, variances = correlation(groups.covariances), diagonal(groups.covariances)
    variances = variances * (sizes / (sizes - 1))[:, None]
    r, j = matrices[:, *np.triu_indices(p, 1)], float(jennrich(matrices[None], sizes)[0])
    least = least_pvalue(samples_of(groups))
    if groups.data is None:
        n_resamples, (overall, each, spreads) = 0, _normal_theory(j, r, variances, sizes)
        note: str = caution("There are no rows, so the tests of correlations assume normal data.")
    else:
        overall, each, spreads = (np.maximum(x, least) for x in _dealt(groups, n_resamples, seed))
        what = groups._clusters.describe() if groups._clusters else "the rows"
        note = f"P-values from {n_resamples} deals of {what}."
    has_spreads = not groups._standardised
    index = pd.Index(groups.variables, name="variable")
    return Correlations(
        table=by_group(r, each, groups.names, pairs_index(groups.variables)),
        spreads=by_group(
            np.sqrt(variances), spreads if has_spreads else np.ones(p), groups.names, index
        ),
        notes=(note,),
        statistic=j,
        pvalue=float(overall[0]),
        alpha=alpha,
        n_resamples=n_resamples,
        _least_pvalue=least,
        _has_spreads=has_spreads,
    )


def _dealt(groups: Groups, count: int, seed: int) -> list[Array]:
    samples, sizes, rng = samples_of(groups), effective_sizes(groups), np.random.default_rng(seed)
    units = np.sqrt(np.average(diagonal(groups.covariances), axis=0, weights=sizes))
    observed = [residuals(rows._replace(values=rows.values / units)) for rows in samples]
    pool = np.hstack([g.values / np.sqrt(np.mean(g.values**2, axis=1)) for g in observed])
    dealer = dealer_of(samples)

    def draw(b: int) -> list[Array]:
        dealt, deal = dealer.deal(pool, np.zeros(b, dtype=int), rng)
        return statistics([residuals(rows) for rows in dealt], sizes, deal)

    p = pool.shape[-1]
    width = dealer.width * (p if groups.clusters else 1) + len(sizes) * p**2
    return against_the_largest(statistics(observed, sizes, dealer.observed), draw, count, width)


def _normal_theory(j: float, r: Array, variances: Array, sizes: Array) -> list[Array]:
    """Refer J and each Q to χ², with Fisher's variance for atanh r and the exact one for log s²."""
    k, df = len(sizes), (sizes[:, None] - 1) / 2
    logs = np.log(variances) - special.digamma(df) + np.log(df)
    each = [
        (np.arctanh(r), 1 / np.maximum(1, sizes[:, None] - 3)),
        (logs, special.polygamma(1, df)),
    ]
    families = [scatter_about_mean(x[None], v[None])[0] for x, v in each]
    overall = stats.chi2.sf([j], (k - 1) * r.shape[1])
    return [overall, *(holm(stats.chi2.sf(q, k - 1)) for q in families)]
