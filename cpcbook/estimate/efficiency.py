"""The constants σ₁ and σ₂ of a scatter estimator, by simulation at the normal."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpcbook.algebra.matrices import covariance
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.costs import simulation_plan
from cpcbook.errors import check_count


def simulated_constants(
    fit: Callable[[Array], Any],
    p: int,
    n: int | None = None,
    *,
    replications: int = 1000,
    rng: Seed = 0,
) -> tuple[float, float]:
    """Simulate (σ₁, σ₂) for an affine equivariant estimator, given its `fit` method.

    `fit(x).scatter` is computed on normal samples of n rows; `n=None` stands for the limit, and
    uses 2,000. Use it as the body of your own estimator's `constants` method.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> half = lambda x: SimpleNamespace(scatter=np.cov(x[::2].T))  # wastes half of the rows
    >>> sigma1, sigma2 = cb.simulated_constants(half, p=3, n=200)
    >>> round(sigma1, 1)
    2.0
    """
    n = 2000 if n is None else n
    check_count("p", p, 2)
    check_count("n", n, p + 1)
    check_count("replications", replications, 10)
    generator = np.random.default_rng(integer_seed(rng))
    estimates, unbiased = np.empty((2, replications, p, p))
    for i in range(replications):
        rows = generator.standard_normal((n, p))
        unbiased[i] = covariance(rows) * n / (n - 1)
        estimates[i] = fit(rows).scatter
    # The sample covariance is the best unbiased estimate, so it is uncorrelated with the
    # difference, and only that small excess variance needs simulating.
    excess = estimates * np.einsum("bjj->", unbiased) / np.einsum("bjj->", estimates) - unbiased
    trace = np.mean(np.einsum("bjj->b", excess) ** 2)
    traceless = np.mean(np.einsum("bij,bij->b", excess, excess)) - trace / p
    sigma1 = n / (n - 1) + n * traceless / ((p - 1) * (p + 2))
    volume = n / (n - 1) + n * trace / (2 * p)
    return float(sigma1), float((volume - sigma1) * 2 / p)


def constants_at_size(
    estimator: Any, p: int, n: int, limit: tuple[float, float]
) -> tuple[float, float]:
    """Return the constants for n rows, of an estimator that starts from Stahel–Donoho."""
    size, replications = simulation_plan(p, n, 1000)
    return toward_limit(_remembered(estimator, p, size, min(replications, 500)), limit, size / n)


@cache
def _remembered(estimator: Any, p: int, n: int, replications: int) -> tuple[float, float]:
    with warnings.catch_warnings(action="ignore"):
        return simulated_constants(estimator.fit, p, n, replications=replications)


def toward_limit(
    simulated: tuple[float, float], limit: tuple[float, float], share: float
) -> tuple[float, float]:
    """Carry constants simulated at size m to a size n ≥ m: the excess falls as share = m/n."""
    first, second = (end + (value - end) * share for value, end in zip(simulated, limit))
    return first, second
