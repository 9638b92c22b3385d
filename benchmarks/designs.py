"""The simulated designs of the level and power benchmarks."""

import numpy as np
from scipy import stats

import cpcbook as cb
from cpcbook.algebra.matrices import from_spectrum
from cpcbook.arrays import Array

RESAMPLES = 239  # with which a p-value can be exactly 0.05/4, as Simes' test needs
SIZES = {
    "20, 40": ([20, 40], 2),
    "10, 10": ([10, 10], 4),
    "3 × 30": ([30] * 3, 4),
    "10 × 12": ([12] * 10, 3),
    "3 × 25": ([25] * 3, 10),
}
DISTRIBUTIONS = ("normal", "t₅", "skewed", "unequal tails")


def true_matrices(model: str, k: int, p: int, rng: np.random.Generator) -> Array:
    """Return k matrices that differ in just what the model leaves free."""
    steps = np.linspace(0, 1, k)[:, None]
    values = np.tile(np.geomspace(4, 1 / 4, p), (k, 1))
    axes = stats.ortho_group.rvs(p, k, random_state=rng)
    if model[1] == "V":
        values **= 1 + 0.6 * steps
    if model[0] == "V":
        values *= 3**steps
    return from_spectrum(values, axes if model[2] == "V" else axes[:1])


def draw(
    matrices: Array, sizes: list[int], distribution: str, count: int, rng: np.random.Generator
) -> list[Array]:
    """Return each group's samples (count, n, p), which have these covariance matrices."""
    values, axes = np.linalg.eigh(matrices)
    samples = []
    for h, root in enumerate(from_spectrum(np.sqrt(values), axes)):
        shape = count, sizes[h], len(root)
        if distribution == "skewed":
            rows = (rng.gamma(2, size=shape) - 2) / np.sqrt(2)
        else:
            rows = rng.standard_normal(shape)
        df = {"t₅": 5, "t₈": 8, "unequal tails": 5 if h == 0 else None}.get(distribution)
        if df is not None:
            rows *= np.sqrt((df - 2) / rng.chisquare(df, (count, sizes[h], 1)))
        samples.append(rows @ root)
    return samples


def quick_answer(groups: cb.Groups, rng: np.random.Generator) -> cb.Summary:
    """Return what a user gets, but with fewer resamples of the closed test than the usual 999."""
    if hasattr(cb.analysis, "plan"):
        cb.analysis.plan.USUAL_RESAMPLES = RESAMPLES
    else:  # the release that the benchmarks compare with
        cb.analysis.advice.USUAL = RESAMPLES
    return cb.analyze(groups, rng=rng)
