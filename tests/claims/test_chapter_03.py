"""Experiments behind the sentences of chapter 3 that its own cells don't show."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import load, real

import cpcbook as cb

PARTS = ["FL", "RW", "CL", "CW", "BD"]
CRABS = [np.log(rows[PARTS]) for _, rows in load("crabs").groupby(["species", "sex"])]


def lr_axis(u, x):
    S = np.cov(x.T)
    return (len(x) - 1) * np.log((u @ S @ u) * (u @ np.linalg.solve(S, u)))


def one_factor(x):
    """Fit (3.2) with a noise for each part, and return the loadings and the noises."""
    S = 1000 * np.cov(x.T)

    def misfit(free):
        Sigma = np.outer(free[:5], free[:5]) + np.diag(np.exp(free[5:]))
        return np.linalg.slogdet(Sigma).logabsdet + np.trace(np.linalg.solve(Sigma, S))

    best = optimize.minimize(misfit, [*np.sqrt(np.diag(S)), *np.zeros(5)]).x
    return best[:5], np.exp(best[5:])


def test_the_ratio_of_an_axis_is_that_of_a_regression_on_the_other_scores():
    x, u = CRABS[0].to_numpy(), np.ones(5) / np.sqrt(5)
    scores = (x - x.mean(axis=0)) @ np.linalg.svd([u]).Vh.T
    (left,) = np.linalg.lstsq(scores[:, 1:], scores[:, 0], rcond=None)[1]
    assert lr_axis(u, x) == pytest.approx(-49 * np.log(left / np.sum(scores[:, 0] ** 2)))


@pytest.mark.parametrize("x", CRABS)
def test_the_crabs_unequal_noise_spoils_neither_their_rates_nor_the_test(x):
    loadings, noise = one_factor(x)
    first = np.abs(np.linalg.eigh(np.cov(x.T)).eigenvectors[:, -1])
    assert first == pytest.approx(loadings / np.linalg.norm(loadings), rel=0.01)

    isometric = np.mean(loadings**2) + np.diag(noise)
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(5), isometric, (400, 50))
    ratios = [lr_axis(np.ones(5) / np.sqrt(5), sample) for sample in samples]
    assert np.mean(stats.chi2.sf(ratios, 4) <= 0.05) < 0.12


@pytest.mark.parametrize("x", CRABS)
def test_half_the_crabs_can_hide_a_change_in_slope_of_a_tenth(x):
    halves = [half for _, half in x.groupby(x["CL"] <= x["CL"].median())]
    error = np.hypot(*(stats.linregress(half["CL"], half["RW"]).stderr for half in halves))
    assert stats.norm.cdf(1.96 - 0.1 / error) > 0.5


def test_the_ranges_of_size():
    assert all(2 < np.exp(np.ptp(x["CL"])) < 3 for x in CRABS)
    voles = real("microtus", ["palatal_bone", "rostrum"], "species != 'unknown'", "species")
    for x in voles.data:
        assert x.max(axis=0) / x.min(axis=0) == pytest.approx(1.3, abs=0.07)


def test_the_voles_first_axes_differ_by_more_than_small_groups_explain():
    voles = real("microtus", where="species != 'unknown'", by="species", log=True)
    ladder = cb.flury_hierarchy(voles)
    u = ladder.common_axes["CPC(1)"].to_numpy()[:, 0]
    along, across = np.outer(u, u), np.eye(8) - np.outer(u, u)
    null = [along @ S @ along + across @ S @ across for S in voles.covariances]
    rng = np.random.default_rng(0)
    # The ratio at the true axis is an upper bound for its minimum.
    bounds = [
        sum(lr_axis(u, rng.multivariate_normal(0 * u, S, n)) for S, n in zip(null, voles.sizes))
        for _ in range(300)
    ]
    assert np.quantile(bounds, 0.9) < ladder.table.loc["CPC(1)", "lr"]
    assert np.mean(bounds) < 1.2 * 14  # on 14 df, so χ² is only a little too eager


def test_the_shift_of_the_women_alone_makes_no_heavy_tails():
    heads = load("swiss_soldiers")
    men, women = np.split(np.log(heads[["MFB", "TFH", "LTG"]].to_numpy()[59:]), [141])
    rng = np.random.default_rng(0)
    mixtures = {
        name: np.vstack(
            [
                rng.multivariate_normal(men.mean(axis=0), np.cov(men.T), 1410),
                rng.multivariate_normal(centre.mean(axis=0), np.cov(spread.T), 590),
            ]
        )
        for name, centre, spread in [("shift", women, men), ("spread", men, women)]
    }
    excess = cb.mardia_test(cb.Groups.from_arrays(mixtures)).table["excess_kurtosis"]
    assert excess["shift"] < 0.5 and excess["spread"] > 1.5
