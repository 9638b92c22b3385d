"""The asymptotic theory of the Stahel–Donoho estimator with Huber weights, at the standard normal.

In a large normal sample, an observation's outlyingness tends to its length R, which has the χ
distribution on p degrees of freedom. Everything here is therefore an integral over R. The
influence function is that of Gervini (2002), which Boente, Pires and Rodrigues (2009) use.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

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
    pieces = scipy.integrate.tanhsinh(
        lambda r: function(r) * scipy.stats.chi.pdf(r, p),
        edges[:-1],
        edges[1:],
        atol=INTEGRAL_TOLERANCE,
    )
    return float(pieces.integral.sum())


def weight(r: Array, cutoff: float) -> Array:
    """Return Huber's weight w(r) = min(1, (c/r)²), where c is the cutoff."""
    return (cutoff / np.maximum(r, cutoff)) ** 2


@cache
def _weight_moments(p: int, cutoff: float) -> _WeightMoments:
    """Return the means of the weight and of its derivative, in closed form.

    Let F_p be the distribution function of R² ~ χ²_p, and c the cutoff. Beyond the cutoff,
    w(r) = c²/r² and w′(r) r = −2 w(r). With t = E[w(R); R > c], therefore,

        c₀ = F_p(c²) + t,                           d₀ = −2t,
        c₁ = p F_{p+2}(c²) + c² (1 − F_p(c²)),      d₁ = −2c² (1 − F_p(c²)).
    """
    square = cutoff**2
    beyond = float(special.chdtrc(p, square))
    tail_weight = square * _tail_mean_of_inverse(p, square)
    return _WeightMoments(
        c0=float(special.chdtr(p, square)) + tail_weight,
        c1=p * float(special.chdtr(p + 2, square)) + square * beyond,
        d0=-2 * tail_weight,
        d1=-2 * square * beyond,
    )


def _tail_mean_of_inverse(p: int, y: float) -> float:
    """Return E[1/Y; Y > y] for Y ~ χ²_p.

    For p > 2, the density of χ²_p divided by its argument is that of χ²_{p−2} divided by p − 2.
    For p = 2 the integral is E₁(y/2)/2, with the exponential integral E₁.
    """
    if p == 2:
        return float(special.exp1(y / 2) / 2)
    return float(special.chdtrc(p - 2, y) / (p - 2))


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
    abs_g = 1 / (4 * QUARTILE * scipy.stats.norm.pdf(QUARTILE))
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
