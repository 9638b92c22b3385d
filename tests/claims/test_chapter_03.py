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
    """Fit (3.2) by maximum likelihood, and return the loadings and the error variances."""
    S = 1000 * np.cov(x.T)

    def criterion(parameters):
        Sigma = np.outer(parameters[:5], parameters[:5]) + np.diag(np.exp(parameters[5:]))
        return np.linalg.slogdet(Sigma).logabsdet + np.trace(np.linalg.solve(Sigma, S))

    best = optimize.minimize(criterion, [*np.sqrt(np.diag(S)), *np.zeros(5)]).x
    return best[:5], np.exp(best[5:])


def test_the_ratio_of_an_axis_is_that_of_a_regression_on_the_other_scores():
    x, u = CRABS[0].to_numpy(), np.ones(5) / np.sqrt(5)
    scores = (x - x.mean(axis=0)) @ np.linalg.svd([u]).Vh.T
    (left,) = np.linalg.lstsq(scores[:, 1:], scores[:, 0], rcond=None)[1]
    assert lr_axis(u, x) == pytest.approx(-49 * np.log(left / np.sum(scores[:, 0] ** 2)))


@pytest.mark.parametrize("x", CRABS)
def test_the_crabs_unequal_error_variances_spoil_neither_their_rates_nor_the_test(x):
    loadings, error_variances = one_factor(x)
    first = np.abs(np.linalg.eigh(np.cov(x.T)).eigenvectors[:, -1])
    assert first == pytest.approx(loadings / np.linalg.norm(loadings), rel=0.01)

    isometric = np.mean(loadings**2) + np.diag(error_variances)
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(5), isometric, (400, 50))
    ratios = [lr_axis(np.ones(5) / np.sqrt(5), sample) for sample in samples]
    assert np.mean(stats.chi2.sf(ratios, 4) <= 0.05) < 0.12


@pytest.mark.parametrize("x", CRABS)
def test_half_the_crabs_can_hide_a_change_in_slope_of_a_tenth(x):
    halves = [half for _, half in x.groupby(x["CL"] <= x["CL"].median())]
    error = np.hypot(*(stats.linregress(half["CL"], half["RW"]).stderr for half in halves))
    assert stats.norm.cdf(1.96 - 0.1 / error) > 0.5


def test_small_unequal_errors_leave_the_first_axes_within_a_degree_but_not_the_second():
    first = np.linalg.eigh(0.04 + np.diag([0.002, 0.0002, 0.0002])).eigenvectors
    second = np.linalg.eigh(0.025 + np.diag([0.0002, 0.002, 0.0002])).eigenvectors
    angles = np.degrees(np.arccos(np.abs(np.sum(first * second, axis=0))))
    assert angles[-1] < 1
    assert angles[-2] > 45


def test_the_major_axis_minimises_the_perpendicular_distances():
    x = CRABS[1][["CL", "RW"]].to_numpy()
    length, width = (x - x.mean(axis=0)).T
    best = optimize.minimize_scalar(
        lambda slope: np.sum((width - slope * length) ** 2) / (1 + slope**2), bounds=(0, 2)
    )
    axis = np.linalg.eigh(np.cov(x.T)).eigenvectors[:, -1]
    assert best.x == pytest.approx(axis[1] / axis[0], abs=1e-4)


def test_heavy_tails_move_the_voles_axis_by_about_one_standard_error():
    voles = real(
        "microtus", ["palatal_bone", "rostrum"], "species != 'unknown'", "species", log=True
    )
    normal = cb.fit(voles, "CPC").orientations[0][:, 0]
    heavy = cb.fit_leptokurtic(voles).axes[0][:, 0]
    angles = [np.degrees(np.arctan(axis[1] / axis[0])) for axis in (normal, heavy)]
    assert round(angles[0] - angles[1], 1) == 4.5
    printed_angles = np.degrees(np.arctan([0.527 / 0.850, 0.463 / 0.886]))  # the paper's Table 1
    assert round(printed_angles[0] - printed_angles[1], 1) == 4.2
    assert angles == pytest.approx(printed_angles, abs=0.3)
    # The error of a unit vector in the plane has the length of its angle, in radians.
    errors = cb.common_components(voles).standard_errors["CPC1"]
    assert round(np.degrees(np.linalg.norm(errors))) == 5


def test_the_ranges_of_size():
    assert all(2 < np.exp(np.ptp(x["CL"])) < 3 for x in CRABS)
    voles = real("microtus", ["palatal_bone", "rostrum"], "species != 'unknown'", "species")
    for x in voles.data:
        assert x.max(axis=0) / x.min(axis=0) == pytest.approx(1.3, abs=0.07)


def test_the_voles_first_axes_differ_by_more_than_small_groups_explain():
    voles = real("microtus", where="species != 'unknown'", by="species", log=True)
    hierarchy = cb.flury_hierarchy(voles)
    u = hierarchy.common_axes["CPC(1)"].to_numpy()[:, 0]
    along, across = np.outer(u, u), np.eye(8) - np.outer(u, u)
    null = [along @ S @ along + across @ S @ across for S in voles.covariances]
    rng = np.random.default_rng(0)
    # The ratio at the true axis is an upper bound for its minimum.
    bounds = [
        sum(lr_axis(u, rng.multivariate_normal(0 * u, S, n)) for S, n in zip(null, voles.sizes))
        for _ in range(300)
    ]
    assert np.quantile(bounds, 0.9) < hierarchy.table.loc["CPC(1)", "lr"]
    assert np.mean(bounds) < 1.2 * 14  # on 14 df, so χ² is only slightly liberal


def test_the_shift_of_the_women_alone_makes_no_heavy_tails():
    heads = load("swiss_soldiers")
    men, women = np.split(np.log(heads[["MFB", "TFH", "LTG"]].to_numpy()[59:]), [141])
    rng = np.random.default_rng(0)
    mixtures = {
        name: np.vstack(
            [
                rng.multivariate_normal(men.mean(axis=0), np.cov(men.T), 1410),
                rng.multivariate_normal(centre.mean(axis=0), np.cov(scatter.T), 590),
            ]
        )
        for name, centre, scatter in [("mean", women, men), ("covariance", men, women)]
    }
    excess = cb.mardia_test(cb.Groups.from_arrays(mixtures)).table["excess_kurtosis"]
    assert excess["mean"] < 0.5 and excess["covariance"] > 1.5
