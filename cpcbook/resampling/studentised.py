"""The statistic of the permutation test: a studentised likelihood ratio.

Let M be the null model, and M* the same model with the volumes allowed to differ. The likelihood
ratio against VVV then splits into LR(M*), which tests shape and orientation, and the remainder,
which tests volume. Departures from normality inflate the two parts by different factors, the
variance ratios γ and γ_v of `variance_ratios`. The statistic is

    T = LR(M*)/γ + (LR(M) − LR(M*))/γ_v.

Under EEV and EVV, heavy tails also bias each group's determinant downward. For independent
observations, the matrices are first rescaled by the jackknife's estimate of that bias. That
jackknife deletes single observations, so it doesn't apply to clusters.

Chung and Romano (2013) show that studentising lets a permutation test keep its level in large
samples when the groups' distributions differ in ways that are not being tested. This particular
statistic is our own, and its error rates rest on simulation.

References
----------
Chung, E. and Romano, J. P. (2013). Exact and asymptotically robust permutation tests. Annals of
Statistics 41, 484–507.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpcbook.algebra.matrices import Spectrum, is_definite, whiten
from cpcbook.algebra.residuals import Residuals
from cpcbook.arrays import Array
from cpcbook.estimate.models import Family
from cpcbook.resampling.cells import Allocation
from cpcbook.resampling.variance_ratios import (
    VarianceRatios,
    average_over_groups,
    cluster_ratios,
    moment_ratios,
    volume_jackknife,
)

# These models test the volumes while they fit each group's own axes: see `volume_jackknife`.
JACKKNIFED = ("EEV", "EVV")


class NullFit(NamedTuple):
    """A model's test statistic (b,), fitted eigenvalues (b, k, p) and axes (b, k or 1, p, p).

    The statistic is infinite for a data set in which a group's covariance matrix is singular.
    """

    statistic: Array
    values: Array
    axes: Array


def likelihood_ratio(model: str, covariances: Array, df: Array, start: Array) -> NullFit:
    """Return LR(M) for unbiased matrices (b, k, p, p). Normal data need no studentising.

    `df` and `start` are as in `studentised_ratio`.
    """
    matrices, definite = replace_singular(covariances)
    family = Family(matrices, df, start=start)
    fit = family.solve(model)
    return NullFit(np.where(definite, family.lr(model), np.inf), fit.values, fit.axes)


def studentised_ratio(
    model: str,
    groups: Sequence[Residuals],
    df: Array,
    start: Array,
    allocation: Allocation | None = None,
    inflation: VarianceRatios | None = None,
) -> NullFit:
    """Fit a model to the groups' unbiased covariance matrices, and compute T.

    Parameters
    ----------
    model : str
        The null model M.
    groups : list of Residuals
    df : (k,) array
        The groups' weights in the likelihood: their degrees of freedom before any trimming.
    start : (b, 1, p, p) array
        Axes from which the fits of EVE and VVE descend once, in place of a global search. In a
        resample the true axes are known, which is what makes the test fast.
    allocation : Allocation, optional
        Given if the observations are clustered.
    inflation : VarianceRatios, optional
        Further factors for the variance ratios of independent observations.
    """
    matrices, definite = replace_singular(np.stack([g.covariance for g in groups], axis=1))
    p = matrices.shape[-1]
    family = Family(matrices, df, start=start)
    fit = family.solve(model)
    axes = np.broadcast_to(fit.axes, matrices.shape)

    def whitened(h: int) -> Array:
        return whiten(groups[h].counted, Spectrum(fit.values[:, h], axes[:, h]), "principal")

    if allocation is not None:
        white = [whitened(h) for h in range(len(groups))]
        ratios = cluster_ratios(model, white, allocation, df, fit.values)
    else:
        by_group = np.array([moment_ratios(whitened(h), group) for h, group in enumerate(groups)])
        if model in JACKKNIFED:
            biases, volume_ratios = volume_jackknife(groups, matrices, definite)
            by_group[:, 0] = volume_ratios  # the axes of by_group are (k, feature, b)
            family = family.rescaled(np.exp(-biases / p))
        if inflation is not None:
            by_group *= np.array(inflation)
        ratios = VarianceRatios(*average_over_groups(by_group, groups, df))

    lr_volume_free = family.lr("V" + model[1:])
    statistic = (family.lr(model) - lr_volume_free) / ratios.volume
    if model != "EVV":  # whose M* is VVV itself
        statistic += lr_volume_free / ratios.of_shape_and_orientation(model, p)
    return NullFit(np.where(definite, statistic, np.inf), fit.values, fit.axes)


def replace_singular(covariances: Array) -> tuple[Array, Array]:
    """Make a batch (b, k, p, p) safe to fit, and tell which data sets (b,) were so already.

    In a data set with a singular matrix, all matrices are replaced by the identity.
    """
    definite = np.asarray(is_definite(covariances).all(axis=1))
    identity = np.eye(covariances.shape[-1])
    return np.where(definite[:, None, None, None], covariances, identity), definite
