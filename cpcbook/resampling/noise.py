"""The noise of each feature's estimate, measured between rows or between clusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cpcbook.algebra.matrices import whiten
from cpcbook.algebra.residuals import KEPT_SHARE, Residuals
from cpcbook.arrays import Array
from cpcbook.resampling.cells import Deal

WINDOW = 0.2  # around the cutoff, as a share of it, in which rows show the density there
LEAST_NOISE = 1e-3  # p + 1 rows all lie equally far out, and so show no noise at all
MOST_PAIRS = 45  # of axes, which are plenty to average over


class Noise(NamedTuple):
    """The variance of a group's estimate of each feature, relative to that for normal data."""

    volume: Array
    shape: Array
    orientation: Array


def pooled(noises: Sequence[Array] | Array, groups: Sequence[Residuals], weights: Array) -> Array:
    """Average the groups' noises (..., b). A difference takes most from the smaller groups."""
    # A group is also noisier by the share of its rows that are ignored.
    each = [noise * m / group.df for noise, m, group in zip(noises, weights, groups)]
    return np.maximum(np.average(each, axis=0, weights=weights.sum() - weights), LEAST_NOISE)


def row_noise(squares: Array, group: Residuals) -> Noise:
    """Measure the noise by the fourth moments of whitened rows, given their squared entries."""
    p = squares.shape[-1]
    lengths = squares @ np.ones(p)
    radial = radial_moment(lengths, group, p)
    axial = _unit(lengths, group, p) * np.einsum("bij,bij->b", squares, squares)
    return Noise(
        volume=(radial - p**2) / (2 * p),
        shape=(axial - radial / p) / (2 * (p - 1)),
        orientation=(radial - axial) / (p * (p - 1)),
    )


def radial_moment(lengths: Array, group: Residuals, p: int) -> Array:
    """Return the mean fourth power of the whitened rows' lengths, given their squares."""
    return _unit(lengths, group, p) * np.vecdot(lengths, lengths)


def _unit(lengths: Array, group: Residuals, p: int) -> Array:
    # Dividing by the group's own scale keeps a difference in volume from passing for tails.
    scale = np.maximum(lengths.sum(axis=1) / (group.size * p), 1e-150)
    return (group.df + 2) / (group.df * group.size * scale**2)


def jackknife(leverages: Array, group: Residuals) -> tuple[Array, Array]:
    """Return the bias and the relative noise of log det S, from the rows' leverages."""
    p, n = group.values.shape[-1], group.size
    # Leaving a row out multiplies the determinant by 1 − leverage.
    drops = -n[:, None] * np.log1p(-np.minimum(leverages, 1 - 1e-9))
    mean = drops.sum(axis=1) / n
    variance = np.vecdot(drops, drops) / n - mean**2
    return p - mean, variance * (1 - p / n) / (2 * p)


def trimming_noise(groups: Sequence[Residuals]) -> Noise:
    """Return the factors by which trimming makes large groups noisier than their kept rows show.

    An estimate that is too large takes in more rows, which enlarges it further. The strength of
    that feedback is the density of the squared distances at the cutoff.
    """
    p = groups[0].values.shape[-1]
    cutoff = special.chdtri(p, 1 - KEPT_SHARE)
    near = np.zeros(len(groups[0].values))
    for group in groups:
        z = whiten(group.values, group.covariance)
        near += np.sum(np.abs(np.vecdot(z, z) / cutoff - 1) < WINDOW, axis=1)
    density = near / (2 * WINDOW * cutoff * sum(group.size for group in groups))
    volume = np.maximum(0.2, 1 - density * cutoff * (cutoff - p) / p) ** -2
    rest = np.maximum(0.2, 1 - 2 * density * cutoff**2 / (p * (p + 2))) ** -2
    return Noise(volume=volume, shape=rest, orientation=rest)


def cluster_noise(
    model: str, white: Sequence[Array], deal: Deal, weights: Array, values: Array | None = None
) -> Noise:
    """Measure the noise by how the clusters' sums of scores scatter.

    `white` holds each group's counted rows in the null fit's coordinates. EVE and VVE also need
    that fit's eigenvalues, `values` (b, k, p).
    """
    (b, _, p), k = white[0].shape, len(white)
    first, second = _some_pairs(p if model[2] == "E" else 0)
    scaled = []
    for rows, kept in zip(white, deal.kept):
        scale = np.sqrt(np.einsum("bij,bij->b", rows, rows) / (kept.sum(axis=1) * p))
        scaled.append(rows / np.maximum(scale, 1e-150)[:, None, None])
    z, counts = deal.in_row_order(scaled), deal.counts
    squares = deal.cells.cell_sums(z**2)
    mean = squares @ np.full((p, 1), 1 / p)

    def scatter(scores: Array, fitted: Array) -> Array:
        return unexplained(scores, counts, deal, weights, fitted).sum(axis=1) / (2 * (k - 1))

    common = np.sqrt(weights)[None, :, None]
    volume = p * scatter(mean, common) if model[0] == "E" else np.ones(b)
    shape = scatter(squares - mean, common) / (p - 1) if model[1] == "E" else np.ones(b)
    orientation = np.ones(b)
    if len(first):
        turn = common
        if model[1] == "V" and values is not None:
            # Turning the common axes moves each group's score by its gap between two variances.
            ratios = np.sqrt(values[..., first] / values[..., second])
            turn = common * (ratios - 1 / ratios)
        products = deal.cells.cell_sums(z.take(first, axis=-1) * z.take(second, axis=-1))
        orientation = 2 * scatter(products, turn) / len(first)
    return Noise(*np.maximum([volume, shape, orientation], LEAST_NOISE))


def unexplained(scores: Array, counts: Array, deal: Deal, weights: Array, fitted: Array) -> Array:
    """Return the sum of squares (b, q) of cells' scores (cells, b, q) that a model can't absorb.

    A cluster's scores form a vector over the groups, of which the direction `fitted` is absorbed.
    """
    # With the cells last, every step runs along a long axis. `@ members` spreads groups to cells.
    scores, counts = (np.ascontiguousarray(x.transpose(1, 2, 0)) for x in (scores, counts))
    members = (deal.groups[:, None] == np.arange(len(weights))[:, None]).astype(float)
    sizes = counts @ members.mT
    scores = scores - counts * (scores @ members.mT / sizes @ members)
    scores *= np.sqrt(weights) / sizes @ members
    unit = fitted / np.maximum(np.linalg.norm(fitted, axis=1, keepdims=True), 1e-150)
    absorbed = deal.cells.cluster_sums(scores * (unit.mT @ members))
    return np.vecdot(scores, scores) - np.vecdot(absorbed, absorbed)


def _some_pairs(p: int) -> tuple[Array, Array]:
    """Return all pairs of axes, or an evenly spread choice if they are many."""
    first, second = np.triu_indices(p, 1)
    chosen = np.linspace(0, len(first) - 1, min(len(first), MOST_PAIRS)).round().astype(int)
    return first[chosen], second[chosen]
