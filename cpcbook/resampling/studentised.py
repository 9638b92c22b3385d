"""The permutation test's statistic: a likelihood ratio divided by the noise that the rows show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cpcbook.algebra.matrices import fix_signs, is_definite, whiten
from cpcbook.algebra.residuals import KEPT_SHARE, Residuals
from cpcbook.arrays import Array
from cpcbook.estimate.models import Family

WINDOW = 0.2  # around the cutoff, as a share of it, in which rows show the density there
LEAST_NOISE = 1e-3  # p + 1 rows all lie equally far out, and so show no noise at all


class NullFit(NamedTuple):
    """A model's statistic (b,), and its eigenvalues (b, k, p) and axes (b, k or 1, p, p).

    The statistic is infinite where a group's matrix is singular.
    """

    statistic: Array
    values: Array
    axes: Array


class Noise(NamedTuple):
    """The variance of a group's estimate of each feature, relative to that for normal data."""

    volume: Array
    shape: Array
    orientation: Array


def plain_statistic(model: str, matrices: Array, weights: Array, start: Array) -> NullFit:
    """Return the ratio for unbiased matrices (b, k, p, p), whose normal noise is known."""
    family, sound = _family(matrices, weights, start)
    solution = family.solve(model)
    return NullFit(np.where(sound, family.lr(model), np.inf), solution.values, solution.axes)


def studentised(
    model: str,
    groups: Sequence[Residuals],
    weights: Array,
    start: Array,
    excess: Noise | None = None,
) -> NullFit:
    """Split the ratio into a part for volume and the rest, and divide each by its noise.

    `weights` are the groups' degrees of freedom if every row is kept. EVE and VVE descend once,
    from the axes `start`. `excess` multiplies the noise.
    """
    family, sound = _family(np.stack([g.covariance for g in groups], axis=1), weights, start)
    solution = family.solve(model)
    k, p = len(groups), family.scatters.shape[-1]
    whiteners = solution.axes / np.sqrt(solution.values)[..., None, :]
    noises, biases = [], []
    for h, group in enumerate(groups):
        squares = (group.counted @ whiteners[:, h]) ** 2
        noise = _noise(squares, group)
        if model in ("EEV", "EVV"):
            # Fitted to the group alone, the axes hide its tails from the fourth moments.
            totals = np.maximum(np.einsum("bij->bj", squares), 1e-300)
            bias, variance = jackknife((squares @ (1 / totals)[..., None])[..., 0], group)
            noise = noise._replace(volume=variance)
            biases.append(bias)
        # A group is also noisier by the share of its rows that are ignored.
        noises.append(np.array(noise) * weights[h] / group.df)
    if biases:
        family = family.rescaled(np.exp(-np.column_stack(biases) / p))
    # A difference between groups takes most of its noise from the smaller ones.
    pooled = np.average(noises, axis=0, weights=(1 - family.weights) / (k - 1))
    if excess is not None:
        pooled *= np.array(excess)
    noise = Noise(*np.maximum(pooled, LEAST_NOISE))

    whole = family.lr(model)
    rest = family.lr("V" + model[1:])
    statistic = (whole - rest) / noise.volume
    counts = p - 1 if model[1] == "E" else 0, p * (p - 1) / 2 if model[2] == "E" else 0
    if sum(counts):
        statistic += rest / np.average([noise.shape, noise.orientation], axis=0, weights=counts)
    return NullFit(np.where(sound, statistic, np.inf), solution.values, solution.axes)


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


def roots(fit: NullFit) -> Array:
    """Return ΓΛ^½ (b, k, p, p), which turns white principal coordinates into the fitted groups."""
    return fix_signs(fit.axes) * np.sqrt(fit.values)[..., None, :]


def _family(matrices: Array, weights: Array, start: Array) -> tuple[Family, Array]:
    sound = np.asarray(is_definite(matrices).all(axis=1))
    cleaned = np.where(sound[:, None, None, None], matrices, np.eye(matrices.shape[-1]))
    return Family(cleaned, weights, start=start), sound


def _noise(squares: Array, group: Residuals) -> Noise:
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
