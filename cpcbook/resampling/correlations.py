"""The statistics that compare correlations and spreads, on batches of samples or deals."""

from collections.abc import Sequence

import numpy as np

from cpcbook.algebra.matrices import correlation, diagonal
from cpcbook.algebra.residuals import Residuals
from cpcbook.arrays import Array
from cpcbook.resampling.cells import Deal
from cpcbook.resampling.familywise import scatter_about_mean
from cpcbook.resampling.noise import LEAST_NOISE, unexplained

TINY = 1e-12  # keeps a dealt group with a constant or a repeated column finite


def jennrich(matrices: Array, sizes: Array) -> Array:
    """Return Jennrich's (1970) J for correlation matrices (b, k, p, p)."""
    mean, identity = np.average(matrices, axis=1, weights=sizes), np.eye(matrices.shape[-1])
    inverse = np.linalg.inv(mean + TINY * identity)
    gaps = np.sqrt(sizes)[:, None, None] * inverse[:, None] @ (matrices - mean[:, None])
    along = diagonal(gaps).mT
    lost = np.sum(along * np.linalg.solve(identity + mean * inverse, along), axis=(1, 2))
    return np.maximum(0, np.einsum("bhij,bhji->b", gaps, gaps) / 2 - lost)


def statistics(groups: Sequence[Residuals], sizes: Array, deal: Deal | None) -> list[Array]:
    """Return J over its noise (b, 1), and Q for each correlation and for each spread."""
    matrices = np.stack([group.covariance for group in groups], axis=1)
    p, k = matrices.shape[-1], len(groups)
    matrices = matrices + TINY * np.eye(p)
    pairs, spreads, matrices = np.triu_indices(p, 1), diagonal(matrices), correlation(matrices)
    r = matrices[..., *pairs].clip(TINY - 1, 1 - TINY)
    # Each group's columns get a mean square of 1.
    z = [
        g.counted / np.sqrt(spreads[:, h] * (g.df / g.size)[:, None])[:, None]
        for h, g in enumerate(groups)
    ]
    estimates = np.arctanh(r), np.log(spreads)
    if deal is None:
        each = [_variances(rows, r[:, h], sizes[h]) for h, rows in enumerate(z)]
        variances = [np.stack(family, axis=1) for family in zip(*each)]
        families = list(map(scatter_about_mean, estimates, variances))
        noise = (variances[0].mean(axis=-1) * sizes) @ (1 - sizes / sizes.sum()) / (k - 1)
    else:
        noises = _cluster_noises(z, r, deal, sizes)
        alike = 1 / sizes[None, :, None]
        families = [scatter_about_mean(x, alike) / own for x, own in zip(estimates, noises)]
        noise = noises[0].mean(axis=-1)
    return [(jennrich(matrices, sizes) / np.maximum(noise, LEAST_NOISE))[:, None], *families]


def _variances(z: Array, r: Array, size: float) -> tuple[Array, Array]:
    """Return those of atanh r and of the log variances, from the rows' squared influences.

    A row's influences are (z_j z_l − r(z_j² + z_l²)/2)/(1 − r²) and z_j² − 1.
    """
    (_, n, p), squares = z.shape, z**2
    j, m = np.triu_indices(p, 1)
    even, odd = squares.mT @ squares, (squares * z).mT @ z
    fourth = diagonal(even)
    sums = (1 + r**2 / 2) * even[:, j, m] - r * (odd[:, j, m] + odd[:, m, j])
    sums += r**2 / 4 * (fourth[:, j] + fourth[:, m])
    divisor = n * max(1, size - 3)
    return sums / (1 - r**2) ** 2 / divisor, (fourth - n) / divisor


def _cluster_noises(z: Sequence[Array], r: Array, deal: Deal, sizes: Array) -> list[Array]:
    """Return n times those variances, pooled over the groups, from whole cells' influences."""
    rows, counts = deal.in_row_order(z), deal.counts
    j, m = np.triu_indices(rows.shape[-1], 1)
    squares = deal.cells.cell_sums(rows**2)
    products = deal.cells.cell_sums(rows.take(j, axis=-1) * rows.take(m, axis=-1))
    own = r[np.arange(len(r)), deal.groups.T]
    influences = (products - own * (squares[..., j] + squares[..., m]) / 2) / (1 - own**2)
    common = np.sqrt(sizes)[None, :, None]
    noises = (unexplained(scores, counts, deal, sizes, common) for scores in (influences, squares))
    return [np.maximum(noise / (len(sizes) - 1), LEAST_NOISE) for noise in noises]
