"""A quick way to the statistics of EEE, VEE and EVV.

These don't change when all groups are transformed alike. So their resamples can stay white, and
need no eigenvalues: Cholesky factors give the determinants and the distances.
"""

from collections.abc import Sequence

import numpy as np

from cpcbook.algebra.matrices import diagonal
from cpcbook.algebra.proportional import proportional
from cpcbook.algebra.residuals import Residuals
from cpcbook.arrays import Array
from cpcbook.resampling.studentised import LEAST_NOISE, jackknife, radial_moment

INVARIANT = ("EEE", "VEE", "EVV")
RIDGE = 1e-13  # lets a singular matrix be factored, and so be recognised


def invariant_statistic(
    model: str, groups: Sequence[Residuals], weights: Array, against: Array | None = None
) -> Array:
    """Return what `studentised` does, for groups whose rows are roughly white.

    If the statistics are only to be set `against` others, one that is plainly smaller may be
    replaced by an upper bound.
    """
    matrices = np.stack([group.covariance for group in groups], axis=1)
    _, k, p, _ = matrices.shape
    shares = weights / weights.sum()
    logdets, sound = log_determinants(matrices)
    matrices[~sound], logdets[~sound] = np.eye(p), 0

    def pooled(noises: Sequence[Array]) -> Array:
        each = [noise * m / group.df for noise, m, group in zip(noises, weights, groups)]
        return np.maximum((1 - shares) / (k - 1) @ np.array(each), LEAST_NOISE)

    if model == "EVV":
        lengths = map(_lengths, groups, np.linalg.inv(matrices).swapaxes(0, 1))
        biases, noises = zip(*(jackknife(d / g.df[:, None], g) for d, g in zip(lengths, groups)))
        logdets -= np.column_stack(biases)
        lr = p * weights.sum() * np.log(np.exp(logdets / p) @ shares) - logdets @ weights
        return np.where(sound, np.maximum(0, lr) / pooled(noises), np.inf)

    def against_proportional(some: Array | slice) -> tuple[Array, Array]:
        factors, common, _ = proportional(matrices[some], shares, logdets[some] / p)
        fitted = p * np.log(factors) + np.linalg.slogdet(common).logabsdet[:, None]
        return np.maximum(0, (fitted - logdets[some]) @ weights), common

    if model == "VEE":
        rest, common = against_proportional(slice(None))
    else:
        common = np.einsum("h,bhij->bij", shares, matrices)
    precision = np.linalg.inv(common)
    radials = [radial_moment(_lengths(group, precision), group, p) for group in groups]
    noise = pooled([radial / (p * (p + 2)) for radial in radials])
    if model == "VEE":
        return np.where(sound, rest / noise, np.inf)

    of_volume = pooled([(radial - p**2) / (2 * p) for radial in radials])
    whole = np.maximum(0, (np.linalg.slogdet(common).logabsdet[:, None] - logdets) @ weights)
    statistic = whole / np.minimum(noise, of_volume)
    # Splitting the ratio costs more than all the rest, and can only lower that bound.
    near = np.flatnonzero(statistic >= (0 if against is None else 0.99 * against))
    if len(near):
        rest, _ = against_proportional(near)
        statistic[near] = (whole[near] - rest) / of_volume[near] + rest / noise[near]
    return np.where(sound, statistic, np.inf)


def log_determinants(matrices: Array) -> tuple[Array, Array]:
    """Return those of roughly white matrices (b, k, p, p), and whether all k are definite."""
    ridge = RIDGE * np.maximum(diagonal(matrices).mean(axis=-1), 1)[..., None]
    pivots = diagonal(np.linalg.cholesky(matrices + ridge[..., None] * np.eye(matrices.shape[-1])))
    return 2 * np.log(pivots).sum(axis=-1), (pivots**2 > 100 * ridge).all(axis=(1, 2))


def _lengths(group: Residuals, precision: Array) -> Array:
    """Return each counted row's squared Mahalanobis distance."""
    return np.vecdot(group.counted @ precision, group.counted)
