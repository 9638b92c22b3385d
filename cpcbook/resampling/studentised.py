"""The permutation test's statistic: a likelihood ratio divided by the noise that the rows show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpcbook.algebra.matrices import fix_signs, is_definite
from cpcbook.algebra.residuals import Residuals
from cpcbook.arrays import Array
from cpcbook.estimate.models import Family
from cpcbook.resampling.cells import Deal
from cpcbook.resampling.noise import Noise, cluster_noise, jackknife, pooled, row_noise


class NullFit(NamedTuple):
    """A model's statistic (b,), and its eigenvalues (b, k, p) and axes (b, k or 1, p, p).

    The statistic is infinite where a group's matrix is singular.
    """

    statistic: Array
    values: Array
    axes: Array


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
    deal: Deal | None = None,
) -> NullFit:
    """Split the ratio into a part for volume and the rest, and divide each by its noise.

    `weights` are the groups' degrees of freedom if every row is kept. EVE and VVE descend once,
    from the axes `start`. `excess` multiplies the noise. With a `deal`, the rows are related.
    """
    family, sound = _family(np.stack([g.covariance for g in groups], axis=1), weights, start)
    solution = family.solve(model)
    p = family.scatters.shape[-1]
    whiteners = solution.axes / np.sqrt(solution.values)[..., None, :]
    white = (group.counted @ whiteners[:, h] for h, group in enumerate(groups))
    if deal is not None:
        noise = cluster_noise(model, list(white), deal, weights, solution.values)
    else:
        noises, biases = [], []
        for rows, group in zip(white, groups):
            squares = rows**2
            own = row_noise(squares, group)
            if model in ("EEV", "EVV"):
                # Fitted to the group alone, the axes hide its tails from the fourth moments.
                totals = np.maximum(np.einsum("bij->bj", squares), 1e-300)
                bias, variance = jackknife((squares @ (1 / totals)[..., None])[..., 0], group)
                own = own._replace(volume=variance)
                biases.append(bias)
            noises.append(np.array(own) * (1 if excess is None else np.array(excess)))
        if biases:
            family = family.rescaled(np.exp(-np.column_stack(biases) / p))
        noise = Noise(*pooled(noises, groups, weights))

    whole = family.lr(model)
    rest = family.lr("V" + model[1:])
    statistic = (whole - rest) / noise.volume
    counts = p - 1 if model[1] == "E" else 0, p * (p - 1) / 2 if model[2] == "E" else 0
    if sum(counts):
        statistic += rest / np.average([noise.shape, noise.orientation], axis=0, weights=counts)
    return NullFit(np.where(sound, statistic, np.inf), solution.values, solution.axes)


def roots(fit: NullFit) -> Array:
    """Return ΓΛ^½ (b, k, p, p), which turns white principal coordinates into the fitted groups."""
    return fix_signs(fit.axes) * np.sqrt(fit.values)[..., None, :]


def _family(matrices: Array, weights: Array, start: Array) -> tuple[Family, Array]:
    sound = np.asarray(is_definite(matrices).all(axis=1))
    cleaned = np.where(sound[:, None, None, None], matrices, np.eye(matrices.shape[-1]))
    return Family(cleaned, weights, start=start), sound
