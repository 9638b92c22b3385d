"""Experiments behind the sentences of chapter 2 that its own cells don't show."""

import numpy as np
import pytest
from scipy import linalg, signal, stats
from support import real

import cpcbook as cb


def distances(x):
    residuals = x - x.mean(axis=0)
    return np.sum(residuals @ np.linalg.inv(np.cov(x.T, ddof=0)) * residuals, axis=1)


def angle(axes):
    return np.degrees(np.arctan(axes[1, 0] / axes[0, 0]))


def weights(x, mean, Sigma, beta):
    """Differentiate the log-density numerically with respect to the squared distance."""
    density = cb.leptokurtic_normal(mean, Sigma, beta)
    residuals = x - mean
    y = np.sum(residuals @ np.linalg.inv(Sigma) * residuals, axis=1)
    step = 1e-6
    further = mean + residuals * np.sqrt(1 + step)
    return -2 * (density.logpdf(further) - density.logpdf(x)) / (step * y)


def test_any_fixed_permutation_reaches_every_set_of_axes_in_some_order():
    rng = np.random.default_rng(0)
    for Q in [np.eye(4)[::-1], *stats.ortho_group.rvs(4, size=20, random_state=rng)]:
        P = rng.permutation(np.eye(4))
        # Pivoting on the transpose chooses an order of the columns that needs no row exchange.
        _, _, upper = linalg.lu(Q.T @ P)
        L = upper.T / np.diag(upper)
        cosines = np.abs(cb.plr.compose(P, L).T @ Q)
        assert cosines.max(axis=0) == pytest.approx(1)


def test_the_likelihood_equations_are_the_normal_ones_with_weights():
    notes = real("banknotes", ["left", "right"])
    fit = cb.fit_leptokurtic(notes, common=False)
    for x, mean, Sigma, beta in zip(notes.data, fit.means, fit.covariances, fit.betas):
        w = weights(x, mean, Sigma, beta)
        assert np.ptp(w) > 0.3
        assert np.average(x, axis=0, weights=w) == pytest.approx(mean, abs=1e-4)
        assert (x - mean).T * w @ (x - mean) / len(x) == pytest.approx(Sigma, rel=1e-3)


def test_the_two_outlying_notes_keep_a_weight_of_six_tenths():
    notes = real("banknotes", ["left", "right"])
    fit = cb.fit_leptokurtic(notes)
    h = notes.names.index("genuine")
    x = notes.data[h]
    outliers = x[distances(x) > stats.chi2.ppf(0.999, 2)]
    w = weights(outliers, fit.means[h], fit.covariances[h], fit.betas[h])
    assert list(w.round(1)) == [0.6, 0.6]


@pytest.mark.parametrize("beta", [4, 6.4])
def test_mild_outliers_are_downweighted_and_gross_ones_are_not(beta):
    radii = np.linspace(0.1, 10, 100)
    w = weights(np.column_stack([radii, 0 * radii]), np.zeros(2), np.eye(2), beta)
    assert 2 < radii[w.argmin()] < 4
    assert w.min() < 0.5
    assert w[-1] > 0.95


def test_a_lack_of_fit_in_the_axes_is_mistaken_for_heavy_tails():
    pvalues = cb.compare_leptokurtic(real("banknotes", ["top", "bottom"])).tests["pvalue"]
    assert pvalues["N-CPC", "N-PC"] < 0.001
    assert pvalues["N-CPC", "LN-CPC"] < 0.01
    assert pvalues["N-PC", "LN-PC"] > 0.5


def test_normal_samples_put_beta_at_zero_about_half_the_time_and_follow_the_mixture():
    rng = np.random.default_rng(0)
    y = np.array([distances(x) for x in rng.normal(size=(600, 2000, 2))])
    # The slope of the log-likelihood at β = 0, in units of its standard deviation.
    score = np.mean(y**2 - 8 * y + 8, axis=1) / np.sqrt(64 / 2000)
    assert np.mean(score < 0) == pytest.approx(0.5, abs=0.08)

    ratios, betas = [], []
    for _ in range(20):
        groups = cb.simulate.sample([np.diag([4, 1])] * 2, [300, 300], rng=rng)
        heavy = cb.fit_leptokurtic(groups, common=False)
        ratios.append(2 * (heavy.loglik - cb.fit(groups, "VVV").loglik))
        betas.extend(heavy.betas)
    assert 0.3 < np.mean(np.array(betas) < 1e-6) < 0.8
    assert np.mean(ratios) < 1.7  # the mixture's mean is 1, and that of χ² on 2 df is 2


def test_two_genuine_notes_pull_the_heavy_tailed_fit_as_they_pull_the_normal_one():
    notes = real("banknotes", ["left", "right"])
    retained = {
        name: x[distances(x) < stats.chi2.ppf(0.999, 2)] for name, x in zip(notes.names, notes.data)
    }
    assert {name: len(x) for name, x in retained.items()} == {"genuine": 98, "forged": 100}
    both = notes, cb.Groups.from_arrays(retained)
    normal = np.diff([angle(cb.fit(groups, "CPC").orientations[0]) for groups in both])
    heavy = np.diff([angle(cb.fit_leptokurtic(groups).axes[0]) for groups in both])
    assert heavy == pytest.approx(normal, rel=0.3)


def test_one_gross_outlier_rotates_the_heavy_tailed_fit():
    rng = np.random.default_rng(0)
    x, other = rng.normal(size=(2, 100, 2)) * [2, 1]
    x[0] = [40, 40]
    fitted = cb.fit_leptokurtic(cb.Groups.from_arrays({"a": x, "b": other}), common=False)
    assert abs(angle(fitted.axes[0])) > 30


@pytest.mark.parametrize(("beta", "several"), [(2, False), (11.9, True)])
def test_the_trough_gives_the_likelihood_local_maxima(beta, several):
    x = np.random.default_rng(0).normal(size=(30, 3))
    densities = [
        cb.leptokurtic_normal([0] * 3, scale * np.eye(3), beta)
        for scale in np.geomspace(0.3, 3, 80)
    ]
    maxima, _ = signal.find_peaks([density.logpdf(x).sum() for density in densities])
    assert (len(maxima) > 1) == several
