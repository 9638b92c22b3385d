"""Stahel–Donoho with Huber weights at the standard normal: consistency, influence, efficiency."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import integrate, special, stats

from cpcbook.algebra.projections import QUARTILE
from cpcbook.arrays import Array


def radial_mean(function: Callable[[Array], Array], p: int, *kinks: float) -> float:
    """Return E f(R) for R ~ χ_p, integrating between the points where f has a kink."""
    top = np.sqrt(p) + 12
    edges = np.unique(np.clip([0, *kinks, np.sqrt(p), top], 0, top))
    parts = integrate.tanhsinh(
        lambda r: function(r) * stats.chi.pdf(r, p), edges[:-1], edges[1:], atol=1e-13
    )
    return float(parts.integral.sum())


def weight(r: Array, cutoff: float) -> Array:
    """Return min(1, (c/r)²)."""
    return (cutoff / np.maximum(r, cutoff)) ** 2


@cache
def _moments(p: int, cutoff: float) -> tuple[float, float, float, float]:
    """Return E w(R), E w(R)R², E w′(R)R and E w′(R)R³."""
    c0 = radial_mean(lambda r: weight(r, cutoff), p, cutoff)
    c1 = radial_mean(lambda r: weight(r, cutoff) * r**2, p, cutoff)
    beyond = float(stats.chi.sf(cutoff, p))
    return c0, c1, -2 * (c0 - (1 - beyond)), -2 * cutoff**2 * beyond


def consistency_factor(p: int, cutoff: float) -> float:
    """Return the factor that makes the weighted covariance consistent at the normal."""
    c0, c1, _, _ = _moments(p, cutoff)
    return p * c0 / c1


def radial_influence(r: Array, p: int, cutoff: float) -> tuple[Array, Array]:
    """Return α(r) and the trace τ(r) of the influence function α uu′ − (α − τ) I / p."""
    c0, c1, slope1, slope3 = _moments(p, cutoff)
    # A coordinate t of a uniform unit vector has t² ~ Beta(1/2, (p − 1)/2).
    threshold = (QUARTILE / np.maximum(r, QUARTILE)) ** 2
    share = special.betaincc(0.5, (p - 1) / 2, threshold)
    weighted_share = special.betaincc(1.5, (p - 1) / 2, threshold)
    jump = 1 / (4 * QUARTILE * stats.norm.pdf(QUARTILE))
    mad_effect = jump * (2 * share - 1)
    tilt = jump * 2 * (weighted_share - share) / (p - 1)
    w = weight(r, cutoff)
    alpha = p / c1 * (w * r**2 - slope3 * tilt)
    trace = p / c1 * (w * r**2 - slope3 * mad_effect) - p / c0 * (w - slope1 * mad_effect)
    return alpha, trace


@cache
def limiting_constants(p: int, cutoff: float) -> tuple[float, float]:
    """Return σ₁ and σ₂."""
    alpha2 = radial_mean(lambda r: radial_influence(r, p, cutoff)[0] ** 2, p, QUARTILE, cutoff)
    trace2 = radial_mean(lambda r: radial_influence(r, p, cutoff)[1] ** 2, p, QUARTILE, cutoff)
    sigma1 = alpha2 / (p * (p + 2))
    return sigma1, (trace2 / (2 * p) - sigma1) * 2 / p
