"""The asymptotic theory of the Stahel–Donoho estimator with Huber weights, at the standard normal.

In a large normal sample, an observation's outlyingness tends to its length R, which has the χ
distribution on p degrees of freedom. Everything here is therefore an integral over R. The
influence function is that of Gervini (2002), which Boente, Pires and Rodrigues (2009) use.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from cpcbook.algebra.projections import QUARTILE
from cpcbook.arrays import Array

# Integrals end this far beyond √p, where the remaining probability is below exp(−72).
TAIL_LENGTH = 12
# Their absolute tolerance is close to rounding error. A relative one can't be met by a piece
# whose integral is almost zero.
INTEGRAL_TOLERANCE = 1e-13


class _WeightMoments(NamedTuple):
    c0: float  # E w(R)
    c1: float  # E w(R) R²
    d0: float  # E w′(R) R
    d1: float  # E w′(R) R³


def radial_mean(function: Callable[[Array], Array], p: int, *kinks: float) -> float:
    """Return E f(R) for R ~ χ_p, by integrating piecewise between the kinks of f."""
    end = np.sqrt(p) + TAIL_LENGTH
    edges = np.unique(np.clip([0, *kinks, np.sqrt(p), end], 0, end))
    pieces = integrate.tanhsinh(
        lambda r: function(r) * stats.chi.pdf(r, p), edges[:-1], edges[1:], atol=INTEGRAL_TOLERANCE
    )
    return float(pieces.integral.sum())


def weight(r: Array, cutoff: float) -> Array:
    """Return Huber's weight w(r) = min(1, (c/r)²), where c is the cutoff."""
    return (cutoff / np.maximum(r, cutoff)) ** 2


@cache
def _weight_moments(p: int, cutoff: float) -> _WeightMoments:
    """Integrate the weight and its derivative, using w′(r) r = −2 w(r) beyond the cutoff."""
    c0 = radial_mean(lambda r: weight(r, cutoff), p, cutoff)
    c1 = radial_mean(lambda r: weight(r, cutoff) * r**2, p, cutoff)
    beyond = float(stats.chi.sf(cutoff, p))
    return _WeightMoments(c0, c1, d0=-2 * (c0 - (1 - beyond)), d1=-2 * cutoff**2 * beyond)


def consistency_factor(p: int, cutoff: float) -> float:
    """Return p · E w(R) / E w(R)R², which makes the weighted covariance matrix consistent."""
    moments = _weight_moments(p, cutoff)
    return p * moments.c0 / moments.c1


def radial_influence(r: Array, p: int, cutoff: float) -> tuple[Array, Array]:
    """Return α(r) and τ(r) of the influence function α uu′ − (α − τ) I/p, at the point r·u.

    The point acts directly through its weight. It also changes the MAD in each direction, and
    therefore the weights of all other observations. In a direction whose cosine with u is t, its
    influence on the MAD is g = sign(|rt| − q) / (4q φ(q)), where q is the normal's upper quartile.
    With expectations over uniformly distributed directions, and the moments of `_WeightMoments`,

        b(r) = (p E[g t²] − E[g]) / (p − 1),
        α(r) = (p/c₁) (w(r) r² − d₁ b(r)),
        τ(r) = (p/c₁) (w(r) r² − d₁ E[g]) − (p/c₀) (w(r) − d₀ E[g]).
    """
    c0, c1, d0, d1 = _weight_moments(p, cutoff)
    # The sign is positive where t² exceeds a threshold, and t² ~ Beta(1/2, (p − 1)/2).
    threshold = (QUARTILE / np.maximum(r, QUARTILE)) ** 2
    positive = special.betaincc(0.5, (p - 1) / 2, threshold)  # P(g > 0)
    weighted_positive = special.betaincc(1.5, (p - 1) / 2, threshold)  # p E[t²; g > 0]
    abs_g = 1 / (4 * QUARTILE * stats.norm.pdf(QUARTILE))
    mean_g = abs_g * (2 * positive - 1)
    b = abs_g * 2 * (weighted_positive - positive) / (p - 1)

    w = weight(r, cutoff)
    alpha = p / c1 * (w * r**2 - d1 * b)
    tau = p / c1 * (w * r**2 - d1 * mean_g) - p / c0 * (w - d0 * mean_g)
    return alpha, tau


@cache
def limiting_constants(p: int, cutoff: float) -> tuple[float, float]:
    """Return σ₁ and σ₂, from σ₁ = E α(R)² / (p(p + 2)) and σ₁ + pσ₂/2 = E τ(R)² / (2p)."""
    kinks = QUARTILE, cutoff
    mean_alpha_squared = radial_mean(lambda r: radial_influence(r, p, cutoff)[0] ** 2, p, *kinks)
    mean_tau_squared = radial_mean(lambda r: radial_influence(r, p, cutoff)[1] ** 2, p, *kinks)
    sigma1 = mean_alpha_squared / (p * (p + 2))
    volume_constant = mean_tau_squared / (2 * p)
    return sigma1, (volume_constant - sigma1) * 2 / p
