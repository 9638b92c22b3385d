"""The pooled bootstrap of each model's likelihood ratio, under that model."""

from collections.abc import Sequence

import numpy as np

from cpcbook.algebra.matrices import covariance, from_spectrum, is_definite
from cpcbook.arrays import Array
from cpcbook.estimate.models import MODELS, Family

BLOCK = 2**21


def resampled_ratios(
    samples: Sequence[Array], family: Family, count: int, rng: np.random.Generator
) -> Array:
    """Return ratios (b, count, 8) for each group's samples (b, n, p).

    A resample that can't be fitted gets an infinite ratio, which errs toward not rejecting.
    """
    b, _, p, _ = family.scatters.shape
    total, edges = int(family.sizes.sum()), np.cumsum(family.sizes)[:-1]
    ratios = np.zeros((b * count, len(MODELS)))
    owners = np.repeat(np.arange(b), count)
    for m, model in enumerate(MODELS[:-1]):
        values, axes, *_ = family.solve(model)
        roots = from_spectrum(np.sqrt(values), axes)
        pool = _pool(samples, from_spectrum(1 / np.sqrt(values), axes)).reshape(-1, p)
        parts = []
        for owner in np.array_split(owners, min(b * count, 1 + b * count * total * p // BLOCK)):
            picks = owner[:, None] * total + rng.integers(total, size=(len(owner), total))
            groups = np.split(pool.take(picks, axis=0), edges, axis=1)
            white = np.stack([covariance(rows) for rows in groups], axis=1)
            parts.append(roots[owner] @ white @ roots[owner])
        scatters = np.concatenate(parts)
        sound = is_definite(scatters).all(axis=1)
        scatters[~sound] = np.eye(p)
        refit = Family(scatters, family.sizes, family.seed)
        ratios[:, m] = np.where(sound & refit.solve(model).converged, refit.lr(model), np.inf)
    return ratios.reshape(b, count, -1)


def resampling_pvalues(observed: Array, resampled: Array) -> Array:
    """Return (count + 1)/(B + 1) for ratios (b, 8) against one reference sample (B, 8)."""
    below = [np.searchsorted(np.sort(ref), x - 1e-9) for x, ref in zip(observed.T, resampled.T)]
    return (len(resampled) - np.transpose(below) + 1) / (len(resampled) + 1)


def _pool(samples: Sequence[Array], inverse_roots: Array) -> Array:
    # Whitening by the null model's fit, not by each group's own covariance, keeps the tails.
    residuals = [
        (rows - rows.mean(axis=1, keepdims=True)) @ inverse_roots[:, h]
        for h, rows in enumerate(samples)
    ]
    pool = np.concatenate(residuals, axis=1)
    values, axes = np.linalg.eigh(covariance(pool))
    return pool @ from_spectrum(1 / np.sqrt(values), axes)
