"""The robust estimators' constants, by routes other than the library's."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import cpcbook as cb
from cpcbook.estimate import huber
from cpcbook.estimate.scatter import resolve


def radial_mean(f, p, kink):
    unit = stats.chi.pdf(1, p)
    return integrate.quad(
        lambda r: f(r) * unit * r ** (p - 1) * np.exp((1 - r * r) / 2), 0, 15, points=[kink]
    )[0]


@pytest.mark.parametrize("p", [2, 3, 4, 20])
@pytest.mark.parametrize("cutoff", [0.5, 2.5, 6])
def test_the_closed_form_of_the_consistency_factor_agrees_with_integration(p, cutoff):
    mean_weight = radial_mean(lambda r: min(1, cutoff**2 / r**2), p, cutoff)
    weighted_square = radial_mean(lambda r: min(r**2, cutoff**2), p, cutoff)
    expected = p * mean_weight / weighted_square
    assert huber.consistency_factor(p, cutoff) == pytest.approx(expected, rel=1e-7)


def sandwich(weight, scale_equation, p, kink):
    """Return σ₁ and σ₂, taking each equation's slope as its covariance with the normal score."""

    def mean(f):
        return radial_mean(f, p, kink)

    spread, slope = (mean(lambda r, m=m: weight(r) ** m * r**4) for m in (2, 1))
    sigma1 = p * (p + 2) * spread / slope**2
    slope = mean(lambda r: scale_equation(r) * (r**2 - p) / 2)
    return sigma1, mean(lambda r: scale_equation(r) ** 2) / slope**2 - 2 * sigma1 / p


@pytest.mark.parametrize("p", [2, 5])
def test_the_s_estimators_limits(p):
    def centred_rho(r, c):
        return 0.5 - max(0, 1 - (r / c) ** 2) ** 3

    # The biweight is tuned so that its mean is half of its maximum.
    c = optimize.brentq(lambda c: radial_mean(lambda r: centred_rho(r, c), p, c), 1, 10)
    expected = sandwich(lambda r: max(0, 1 - (r / c) ** 2) ** 2, lambda r: centred_rho(r, c), p, c)
    assert resolve("s", 0).constants(p) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("p", [2, 5])
def test_the_reweighted_estimators_limits(p):
    c = stats.chi.ppf(0.999, p)
    inside = radial_mean(lambda r: (r < c) * r**2, p, c) / 0.999
    expected = sandwich(lambda r: r < c, lambda r: (r < c) * (r**2 - inside), p, c)
    assert resolve("reweighted", 0).constants(p) == pytest.approx(expected, abs=1e-6)


def test_simulated_constants_of_a_wishart_matrix():
    # Ten of 20 rows give a Wishart matrix on 9 degrees of freedom: σ₁ = 20/9 and σ₂ = 0. The
    # excess of about 1.2 in each variance has a standard error near 1.2·√(2/4000) = 0.03.
    sigma1, sigma2 = cb.simulated_constants(
        lambda x: SimpleNamespace(scatter=np.cov(x[:10].T)), 3, 20, replications=4000
    )
    assert (sigma1, sigma1 + 3 * sigma2 / 2) == pytest.approx((20 / 9, 20 / 9), abs=0.12)
