"""A quick way to the statistics of EEE, VEE and EVV.

These don't change when all groups are transformed alike. So their resamples can stay white, and
need no eigenvalues: Cholesky factors give the determinants and the distances.
"""

from collections.abc import Sequence

import numpy as np

from cpcbook.algebra.matrices import diagonal, is_definite, whiten
from cpcbook.algebra.proportional import proportional
from cpcbook.algebra.residuals import Residuals
from cpcbook.arrays import Array
from cpcbook.resampling.cells import Deal
from cpcbook.resampling.noise import cluster_noise, jackknife, pooled, radial_moment

INVARIANT = ("EEE", "VEE", "EVV")
RIDGE = 1e-13  # lets a singular matrix be factored, and so be recognised
DOUBTFUL = 1e-4  # a singular matrix's least pivot can lie far above the ridge


def invariant_statistic(
    model: str,
    groups: Sequence[Residuals],
    weights: Array,
    against: Array | None = None,
    deal: Deal | None = None,
) -> Array:
    """Return what `studentised` does, for groups whose rows are roughly white.

    If the statistics are only to be set `against` others, one that is plainly smaller may be
    replaced by an upper bound.
    """
    matrices = np.stack([group.covariance for group in groups], axis=1)
    p, shares = matrices.shape[-1], weights / weights.sum()
    logdets, sound = log_determinants(matrices)
    matrices[~sound], logdets[~sound] = np.eye(p), 0

    def against_proportional(some: Array | slice) -> tuple[Array, Array]:
        factors, common, _ = proportional(matrices[some], shares, logdets[some] / p)
        fitted = p * np.log(factors) + np.linalg.slogdet(common).logabsdet[:, None]
        return np.maximum(0, (fitted - logdets[some]) @ weights), common

    if model == "EVV":
        biases, of_volume = _volume_noise(groups, matrices, weights, deal)
        logdets -= biases
        lr = p * weights.sum() * np.log(np.exp(logdets / p) @ shares) - logdets @ weights
        statistic = np.maximum(0, lr) / of_volume
    elif model == "VEE":
        rest, common = against_proportional(slice(None))
        statistic = rest / _noises(model, groups, common, weights, deal)[1]
    else:
        common = np.einsum("h,bhij->bij", shares, matrices)
        of_volume, of_rest = _noises(model, groups, common, weights, deal)
        whole = np.maximum(0, (np.linalg.slogdet(common).logabsdet[:, None] - logdets) @ weights)
        statistic = whole / np.minimum(of_volume, of_rest)
        # Splitting the ratio costs more than all the rest, and can only lower that bound.
        near = np.flatnonzero(statistic >= (0 if against is None else 0.99 * against))
        if len(near):
            rest, _ = against_proportional(near)
            statistic[near] = (whole[near] - rest) / of_volume[near] + rest / of_rest[near]
    return np.where(sound, statistic, np.inf)


def log_determinants(matrices: Array) -> tuple[Array, Array]:
    """Return those of roughly white matrices (b, k, p, p), and whether all k are definite."""
    ridge = RIDGE * np.maximum(diagonal(matrices).mean(axis=-1), 1)[..., None]
    pivots = diagonal(np.linalg.cholesky(matrices + ridge[..., None] * np.eye(matrices.shape[-1])))
    least = np.min(pivots**2 / ridge, axis=(1, 2))
    sound, doubtful = least > 100, least < DOUBTFUL / RIDGE
    sound[doubtful] &= is_definite(matrices[doubtful]).all(axis=1)
    return 2 * np.log(pivots).sum(axis=-1), sound


def _noises(
    model: str, groups: Sequence[Residuals], common: Array, weights: Array, deal: Deal | None
) -> tuple[Array, Array]:
    """Return the noise of the volume, and that of shape and orientation together."""
    p = common.shape[-1]
    if deal is not None:
        whitener = np.linalg.inv(np.linalg.cholesky(common)).mT
        noise = cluster_noise(model, [group.counted @ whitener for group in groups], deal, weights)
        return noise.volume, (2 * noise.shape + p * noise.orientation) / (p + 2)
    precision = np.linalg.inv(common)
    radials = np.array([radial_moment(_lengths(group, precision), group, p) for group in groups])
    volume, rest = (radials - p**2) / (2 * p), radials / (p * (p + 2))
    return pooled(volume, groups, weights), pooled(rest, groups, weights)


def _volume_noise(
    groups: Sequence[Residuals], matrices: Array, weights: Array, deal: Deal | None
) -> tuple[Array | float, Array]:
    """Return the biases (b, k) of the log determinants, and their noise."""
    if deal is not None:
        white = [whiten(group.counted, matrices[:, h]) for h, group in enumerate(groups)]
        return 0, cluster_noise("EVV", white, deal, weights).volume
    lengths = map(_lengths, groups, np.linalg.inv(matrices).swapaxes(0, 1))
    biases, noises = zip(*(jackknife(d / g.df[:, None], g) for d, g in zip(lengths, groups)))
    return np.column_stack(biases), pooled(noises, groups, weights)


def _lengths(group: Residuals, precision: Array) -> Array:
    """Return each counted row's squared Mahalanobis distance."""
    return np.vecdot(group.counted @ precision, group.counted)
