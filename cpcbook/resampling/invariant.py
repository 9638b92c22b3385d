"""A faster computation of the statistic T of `studentised`, for the models EEE, VEE and EVV.

These three statistics are affine invariant: they don't change when all groups are transformed by
the same matrix. That of VEE is also unchanged if each group is multiplied by a factor of its own,
and that of EVV if each is transformed by its own matrix, as long as their determinants are equal.
Transforming back to the null fit is just such a change, so the permuted groups can stay white, and
no eigenvalues are needed. Cholesky factors give the determinants and the Mahalanobis distances.

Below, S_h is a group's unbiased covariance matrix, m_h its weight `df`, and w_h = m_h/Σm.
"""

from collections.abc import Sequence

import numpy as np

from cpcbook.algebra.matrices import diagonal, is_definite, whiten, whitening_matrix
from cpcbook.algebra.proportional import proportional
from cpcbook.algebra.residuals import Residuals
from cpcbook.arrays import Array
from cpcbook.resampling.cells import Allocation
from cpcbook.resampling.variance_ratios import (
    average_over_groups,
    cluster_ratios,
    radial_moment_ratios,
    volume_jackknife,
)

INVARIANT = ("EEE", "VEE", "EVV")

# The next three are relative to a matrix's mean variance. The ridge exceeds rounding error, so
# that a singular matrix can be factored, and is too small to change any other.
RIDGE = 1e-13
# A Cholesky pivot below this is hardly more than the ridge, so the matrix is singular.
SINGULAR_PIVOT = 100 * RIDGE
# A singular matrix's least pivot can lie far above the ridge. Below this, its eigenvalues decide.
DOUBTFUL_PIVOT = 1e-4
# An upper bound may stand in for T if it is below this share of the observed statistic. The margin
# is far wider than the tolerance for ties.
CLEARLY_SMALLER = 0.99


def invariant_statistic(
    model: str,
    groups: Sequence[Residuals],
    covariances: Array,
    df: Array,
    allocation: Allocation | None = None,
    observed: Array | None = None,
) -> Array:
    """Return T (b,) for roughly white groups. It is infinite where a matrix is singular.

    Parameters
    ----------
    model : {"EEE", "VEE", "EVV"}
    groups : list of Residuals
    covariances : (b, k, p, p) array
        The groups' matrices S_h.
    df : (k,) array
    allocation : Allocation, optional
        Given if the observations are clustered.
    observed : (b,) array, optional
        The statistics with which these will be compared. A T that is clearly smaller may then be
        replaced by an upper bound that is also smaller, which doesn't change the p-value.
    """
    logdets, definite = log_determinants(covariances)
    matrices = covariances
    if not definite.all():
        matrices = np.where(definite[:, None, None, None], matrices, np.eye(matrices.shape[-1]))
        logdets[~definite] = 0

    if model == "EVV":
        statistic = _equal_volumes(groups, matrices, logdets, definite, df, allocation)
    elif model == "VEE":
        lr, common = _proportionality_ratio(matrices, logdets, df)
        _, other_ratio = _variance_ratios("VEE", groups, whitening_matrix(common), df, allocation)
        statistic = lr / other_ratio
    else:
        statistic = _equal_matrices(groups, matrices, logdets, df, allocation, observed)
    return np.where(definite, statistic, np.inf)


def log_determinants(matrices: Array) -> tuple[Array, Array]:
    """Return log det (b, k) of roughly white matrices, and whether all k are definite (b,)."""
    p = matrices.shape[-1]
    scales = np.maximum(diagonal(matrices).mean(axis=-1), 1)[..., None]
    ridged = matrices.copy()
    ridged[..., range(p), range(p)] += RIDGE * scales
    pivots = diagonal(np.linalg.cholesky(ridged)) ** 2

    least_pivot = np.min(pivots / scales, axis=(1, 2))
    definite = least_pivot > SINGULAR_PIVOT
    doubtful = least_pivot < DOUBTFUL_PIVOT
    if doubtful.any():
        definite[doubtful] &= is_definite(matrices[doubtful]).all(axis=1)
    return np.log(pivots).sum(axis=-1), definite


def _equal_volumes(
    groups: Sequence[Residuals],
    matrices: Array,
    logdets: Array,
    definite: Array,
    df: Array,
    allocation: Allocation | None,
) -> Array:
    """Return T = LR(EVV)/γ_v.

        LR(EVV) = p Σ m_h log(v̄/v_h)

    Here v_h = det(S_h)^(1/p) are the volumes, and v̄ = Σ w_h v_h. For independent observations,
    the determinants are first corrected for their bias.
    """
    p = matrices.shape[-1]
    if allocation is None:
        biases, group_ratios = volume_jackknife(groups, matrices, definite)
        logdets = logdets - biases
        volume_ratio = average_over_groups(group_ratios, groups, df)
    else:
        white = [whiten(group.counted, matrices[:, h]) for h, group in enumerate(groups)]
        volume_ratio = cluster_ratios("EVV", white, allocation, df).volume
    mean_volume = np.exp(logdets / p) @ (df / df.sum())
    lr = p * df.sum() * np.log(mean_volume) - logdets @ df
    return np.maximum(0, lr) / volume_ratio


def _equal_matrices(
    groups: Sequence[Residuals],
    matrices: Array,
    logdets: Array,
    df: Array,
    allocation: Allocation | None,
    observed: Array | None,
) -> Array:
    """Return T for EEE. With the pooled matrix S = Σ w_h S_h,

        LR(EEE) = Σ m_h (log det S − log det S_h),
        T = LR(VEE)/γ + (LR(EEE) − LR(VEE))/γ_v  ≤  LR(EEE)/min(γ, γ_v).

    Fitting VEE costs more than all the rest, so we skip it where the bound settles the comparison.
    """
    pooled = np.einsum("h,bhij->bij", df / df.sum(), matrices)
    whitener = whitening_matrix(pooled)
    volume_ratio, other_ratio = _variance_ratios("EEE", groups, whitener, df, allocation)
    # The whitener W is triangular, and det S = det(W)⁻².
    pooled_logdet = -2 * np.log(diagonal(whitener)).sum(axis=-1)
    lr = np.maximum(0, (pooled_logdet[:, None] - logdets) @ df)
    statistic = lr / np.minimum(volume_ratio, other_ratio)

    threshold = 0 if observed is None else CLEARLY_SMALLER * observed
    unsettled = np.flatnonzero(statistic >= threshold)
    if len(unsettled):
        lr_proportional, _ = _proportionality_ratio(matrices[unsettled], logdets[unsettled], df)
        volume_part = (lr[unsettled] - lr_proportional) / volume_ratio[unsettled]
        statistic[unsettled] = volume_part + lr_proportional / other_ratio[unsettled]
    return statistic


def _proportionality_ratio(matrices: Array, logdets: Array, df: Array) -> tuple[Array, Array]:
    """Fit the proportional matrices ρ_h C. Return the likelihood ratio (b,) and C (b, p, p).

        LR(VEE) = Σ m_h (log det(ρ_h C) − log det S_h)

    The traces in the likelihood cancel at its maximum.
    """
    p = matrices.shape[-1]
    factors, common, _ = proportional(matrices, df / df.sum(), logdets / p)
    fitted_logdets = p * np.log(factors) + np.linalg.slogdet(common).logabsdet[:, None]
    return np.maximum(0, (fitted_logdets - logdets) @ df), common


def _variance_ratios(
    model: str,
    groups: Sequence[Residuals],
    whitener: Array,
    df: Array,
    allocation: Allocation | None,
) -> tuple[Array, Array]:
    """Return γ_v and γ, given the whitener (b, p, p) of the matrix that the groups share."""
    if allocation is not None:
        white = [group.counted @ whitener for group in groups]
        ratios = cluster_ratios(model, white, allocation, df)
        return ratios.volume, ratios.of_shape_and_orientation(model, whitener.shape[-1])
    by_group = []
    for group in groups:
        z = group.counted @ whitener
        by_group.append(radial_moment_ratios(np.vecdot(z, z), group))
    volume_ratio, other_ratio = average_over_groups(np.array(by_group), groups, df)
    return volume_ratio, other_ratio
