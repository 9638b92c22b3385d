"""The pooled bootstrap of each model's likelihood ratio, under that model."""

from collections.abc import Sequence

import numpy as np

from cpcbook.algebra.matrices import covariance, from_spectrum, is_definite
from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.estimate.models import MODELS, Family
from cpcbook.resampling.sequential import TIE

BLOCK = 2**21
MAX_REDRAWS = 200


def resampled_ratios(
    samples: Sequence[Array], family: Family, count: int, rng: np.random.Generator
) -> Array:
    """Return ratios (b, count, 8) for each group's samples (b, n, p).

    A resample whose fit doesn't converge gets an infinite ratio, which errs toward not rejecting.
    """
    b = len(family.scatters)
    ratios = np.zeros((b * count, len(MODELS)))
    for m, model in enumerate(MODELS[:-1]):
        solution = family.solve(model)
        values, axes = solution.values, solution.axes
        roots = from_spectrum(np.sqrt(values), axes).repeat(count, axis=0)
        pool = _pool(samples, from_spectrum(1 / np.sqrt(values), axes))
        white = np.stack([_draw(pool, n, count, rng) for n in family.sizes], axis=1)
        scatters = roots @ white @ roots
        sound = is_definite(scatters).all(axis=1)
        scatters[~sound] = np.eye(scatters.shape[-1])
        refit = Family(scatters, family.sizes, family.seed)
        ratios[:, m] = np.where(sound & refit.solve(model).converged, refit.lr(model), np.inf)
    return ratios.reshape(b, count, -1)


def _draw(pool: Array, n: int, count: int, rng: np.random.Generator) -> Array:
    """Return the covariances of `count` groups of n rows from each pool (b, N, p).

    The observed groups have full rank, so a resample that repeats too many rows is drawn again.
    """
    b, total, p = pool.shape
    matrices, pending = np.empty((b * count, p, p)), np.arange(b * count)
    for _ in range(MAX_REDRAWS):
        for part in np.array_split(pending, min(len(pending), 1 + len(pending) * n * p // BLOCK)):
            picks = part[:, None] // count * total + rng.integers(total, size=(len(part), n))
            matrices[part] = covariance(pool.reshape(-1, p).take(picks, axis=0))
        pending = pending[~is_definite(matrices[pending])]
        if not len(pending):
            return matrices
    raise InputError(
        f"A group of {n} rows is too small to resample with {p} variables: its resamples are "
        "singular. Use fewer variables."
    )


def resampling_pvalues(observed: Array, resampled: Array) -> Array:
    """Return (count + 1)/(B + 1) for ratios (b, 8) against one reference sample (B, 8)."""
    thresholds = observed * (1 - TIE) - TIE
    below = [np.searchsorted(np.sort(ref), x) for x, ref in zip(thresholds.T, resampled.T)]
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
