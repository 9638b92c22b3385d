"""The constants σ₁ and σ₂, which give the sampling variance of a scatter estimator.

For an affine equivariant estimator V and n standard normal observations,

    n var(V_jl) = σ₁,    n cov(V_jj, V_ll) = σ₂,    n var(V_jj) = 2σ₁ + σ₂    (j ≠ l).

So σ₁ measures the variance of the estimated shape and orientation, and the *volume constant*
σ₁ + pσ₂/2 that of the estimated volume. For the sample covariance matrix both tend to 1.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpcbook.algebra.matrices import covariance
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.costs import simulation_plan
from cpcbook.errors import check_count

# The sample size that stands for the limit. The excess over the limit falls as 1/n, and here it is
# typically less than the error of the simulation.
LARGE_SAMPLE = 2000
# Fewer simulated samples than this say next to nothing about a variance.
MIN_REPLICATIONS = 10
# The default number of directions of Stahel–Donoho, and so the cost of a start from that estimate.
DEFAULT_DIRECTIONS = 1000
# An estimator that iterates from that start is slower still, so it gets at most this many samples.
MAX_ITERATED_REPLICATIONS = 500


def simulated_constants(
    fit: Callable[[Array], Any],
    p: int,
    n: int | None = None,
    *,
    replications: int = 1000,
    rng: Seed = 0,
) -> tuple[float, float]:
    """Estimate the variance constants σ₁ and σ₂ of a scatter estimator by simulation.

    For n standard normal observations, σ₁ is n times the variance of an off-diagonal entry of the
    estimate, and σ₂ is n times the covariance of two diagonal entries. The robust tests divide
    their statistics by these constants. Use this function as the body of the `constants` method of
    your own estimator.

    The constants are those of Boente, Pires and Rodrigues. The simulation is our own: it rescales
    the estimates to be unbiased, and uses the sample covariance matrix as a control variate.

    Parameters
    ----------
    fit : callable
        The `fit` method of an affine equivariant estimator. It takes observations of shape (n, p),
        and returns an object whose attribute `scatter` is a p × p matrix.
    p : int
        The number of variables.
    n : int, optional
        The number of observations. The default stands for the large-sample limit, and uses 2,000.
    replications : int
        The number of simulated samples.
    rng : int, Generator or SeedSequence
        The source of the samples.

    Returns
    -------
    sigma1, sigma2 : float
        For the sample covariance matrix, their limits are 1 and 0.

    References
    ----------
    Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal
    components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.

    Examples
    --------
    An estimator that discards half of the observations has twice the variance:

    >>> from types import SimpleNamespace
    >>> half = lambda x: SimpleNamespace(scatter=np.cov(x[::2].T))
    >>> sigma1, sigma2 = cb.simulated_constants(half, p=3, n=200)
    >>> round(sigma1, 1)
    2.0
    """
    n = LARGE_SAMPLE if n is None else n
    check_count("p", p, 2)
    check_count("n", n, p + 1)
    check_count("replications", replications, MIN_REPLICATIONS)
    generator = np.random.default_rng(integer_seed(rng))
    estimates, covariances = np.empty((2, replications, p, p))
    for i in range(replications):
        sample = generator.standard_normal((n, p))
        covariances[i] = covariance(sample) * n / (n - 1)
        estimates[i] = fit(sample).scatter

    # The sample covariance S is the best unbiased estimate, so it is uncorrelated with D = V − S
    # for any unbiased V. Both of its constants are n/(n − 1), and only the small variance of D
    # needs simulating:
    #     σ₁ = n/(n − 1) + n E[tr D² − (tr D)²/p] / ((p − 1)(p + 2)),
    #     σ₁ + pσ₂/2 = n/(n − 1) + n E[(tr D)²] / (2p).
    unbiased = estimates * np.einsum("bjj->", covariances) / np.einsum("bjj->", estimates)
    differences = unbiased - covariances
    squared_trace = np.mean(np.einsum("bjj->b", differences) ** 2)
    squared_norm = np.mean(np.einsum("bij,bij->b", differences, differences))
    sigma1 = n / (n - 1) + n * (squared_norm - squared_trace / p) / ((p - 1) * (p + 2))
    volume_constant = n / (n - 1) + n * squared_trace / (2 * p)
    return float(sigma1), float((volume_constant - sigma1) * 2 / p)


def constants_at_size(
    estimator: Any, p: int, n: int, limit: tuple[float, float]
) -> tuple[float, float]:
    """Return σ₁ and σ₂ for n observations, of an estimator that iterates from Stahel–Donoho."""
    size, replications = simulation_plan(p, n, DEFAULT_DIRECTIONS)
    simulated = _cached_constants(estimator, p, size, min(replications, MAX_ITERATED_REPLICATIONS))
    return toward_limit(simulated, limit, size / n)


@cache
def _cached_constants(estimator: Any, p: int, n: int, replications: int) -> tuple[float, float]:
    # Warnings about the simulated samples would be mistaken for warnings about the user's data.
    with warnings.catch_warnings(action="ignore"):
        return simulated_constants(estimator.fit, p, n, replications=replications)


def toward_limit(
    simulated: tuple[float, float], limit: tuple[float, float], share: float
) -> tuple[float, float]:
    """Extrapolate constants simulated for m observations to n ≥ m, where `share` is m/n.

    Their excess over the limit is taken to fall as 1/n: σ(n) = σ(∞) + (σ(m) − σ(∞)) · m/n.
    """
    sigma1 = limit[0] + (simulated[0] - limit[0]) * share
    sigma2 = limit[1] + (simulated[1] - limit[1]) * share
    return sigma1, sigma2
