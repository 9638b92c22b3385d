import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import load, real, slow_lr, transformed, turn

import cpcbook as cb
from cpcbook.estimate.leptokurtic_likelihood import Coordinates, Likelihood, Parameters


@pytest.mark.parametrize(("p", "beta"), [(1, 2.4), (2, 0), (2, 6.4), (3, 12), (6, 9)])
def test_mass_covariance_and_kurtosis(p, beta):
    standard, ray = cb.leptokurtic_normal(np.zeros(p), np.eye(p), beta), np.eye(p)[0]
    surface = 2 * np.pi ** (p / 2) / special.gamma(p / 2)

    def moment(power, top=30):
        return integrate.quad(
            lambda r: surface * r ** (power + p - 1) * standard.pdf(r * ray), 0, top
        )[0]

    assert [moment(0), moment(2), moment(4)] == pytest.approx([1, p, p * (p + 2) + beta])
    radii = np.linalg.norm(standard.rvs(100_000, rng=p), axis=1)
    for top in 1, 2, 3, 4:
        assert np.mean(radii < top) == pytest.approx(moment(0, top), abs=0.006)


def test_mean_and_covariance_are_honoured():
    mean, cov = [1, -2], [[4, 1], [1, 0.5]]
    x = cb.leptokurtic_normal(mean, cov, 5).rvs(200_000)
    np.testing.assert_allclose(np.cov(x.T), cov, rtol=0.02)
    np.testing.assert_allclose(
        cb.leptokurtic_normal(mean, cov, 0).logpdf(x[:9]),
        stats.multivariate_normal(mean, cov).logpdf(x[:9]),
    )
    with pytest.raises(cb.InputError, match=r"between 0 and 6\.4"):
        cb.leptokurtic_normal(mean, cov, 6.5)


def test_the_gradient_matches_finite_differences(iris):
    rng = np.random.default_rng(0)
    axes = stats.ortho_group.rvs(4, random_state=rng)
    centre = Parameters(
        np.mean(iris.data, axis=1), axes, rng.normal(-2, 0.5, (3, 4)), np.array([1.0, 5, 9])
    )
    coordinates = Coordinates(Likelihood(iris.data), centre)
    vector = coordinates.start + 0.3 * rng.normal(size=len(coordinates.start))
    numeric = optimize.approx_fprime(vector, lambda v: coordinates.objective(v)[0], 1e-6)
    np.testing.assert_allclose(coordinates.objective(vector)[1], numeric, atol=1e-4)


def soldiers(relabel):
    frame = load("swiss_soldiers")
    frame = frame.assign(sex=["female"] * 59 + ["male"] * 200) if relabel else frame
    return cb.Groups.from_frame(frame, "sex", columns=["MFB", "TFH", "LTG"], log=True)


SOURCES = {
    "voles": lambda: real(
        "microtus", ["palatal_bone", "rostrum"], "species != 'unknown'", log=True
    ),
    "soldiers as published": lambda: soldiers(True),
    "soldiers": lambda: soldiers(False),
    "margins": lambda: real("banknotes", ["left", "right"]),
}


def slow_loglik(data):
    """Maximise the paper's density on common axes, by scipy on differences from three starts."""
    k, p = len(data), data[0].shape[1]
    centred = [x - x.mean(axis=0) for x in data]
    start = np.linalg.eigh(np.cov(np.vstack(centred).T)).eigenvectors
    spreads, top = [(x @ start).std(axis=0) for x in centred], min(4 * p, 4 * p * (p + 2) / 5)

    def objective(v):
        own, total = v[: k * (2 * p + 1)].reshape(k, -1), 0
        Q = turn(start, v[own.size :])
        for x, spread, (*rest, share) in zip(centred, spreads, own):
            scales = spread * np.exp(rest[p:])
            y = ((x @ Q / scales - rest[:p]) ** 2).sum(axis=1)
            q = share * top * (y * y - 2 * (p + 2) * y + p * (p + 2)) / (8 * p * (p + 2))
            total += np.sum(np.log1p(q) - y / 2 - np.log(np.sqrt(2 * np.pi) * scales).sum())
        return -total

    angles = p * (p - 1) // 2
    bounds = ([(-1, 1)] * 2 * p + [(0, 0.999)]) * k + [(-2, 2)] * angles
    starts = [([0] * 2 * p + [share]) * k + [0] * angles for share in (0.1, 0.4, 0.7)]
    return -min(optimize.minimize(objective, v, bounds=bounds, tol=1e-12).fun for v in starts)


@pytest.mark.parametrize("source", SOURCES)
def test_likelihoods_of_real_data_match_a_direct_maximisation(source):
    groups = SOURCES[source]()
    normal = sum(
        stats.multivariate_normal(x.mean(axis=0), np.cov(x.T, ddof=0)).logpdf(x).sum()
        for x in groups.data
    )
    expected = [
        normal - slow_lr(groups, "CPC", 5) / 2,
        slow_loglik(groups.data),
        normal,
        sum(slow_loglik([x]) for x in groups.data),
    ]
    comparison = cb.compare_leptokurtic(groups)
    np.testing.assert_allclose(comparison.table["loglik"], expected, atol=0.001)
    for fit in comparison.fits["LN-CPC"], comparison.fits["LN-PC"]:
        parts = zip(groups.data, fit.means, fit.covariances, fit.betas)
        direct = sum(cb.leptokurtic_normal(*rest).logpdf(x).sum() for x, *rest in parts)
        assert fit.converged and fit.loglik == pytest.approx(direct)


@pytest.mark.parametrize("source", SOURCES)
def test_the_papers_recipe_ends_at_or_just_below_the_maximum(source):
    groups = SOURCES[source]()
    best = cb.fit_leptokurtic(groups).loglik
    assert best - 0.5 < cb.fit_leptokurtic(groups, method="paper").loglik <= best + 1e-6


def test_simulated_parameters_are_recovered():
    rng = np.random.default_rng(0)
    axes, betas = stats.ortho_group.rvs(6, random_state=rng), [2, 8, 14]
    values = np.array([[32, 16, 8, 4, 2, 1], [20, 25, 5, 6, 1, 0.5], [50, 9, 12, 2, 3, 1]])
    arrays = {
        h: cb.leptokurtic_normal(np.full(6, h), axes * values[h] @ axes.T, betas[h]).rvs(
            8000, rng=rng
        )
        for h in range(3)
    }
    fit = cb.fit_leptokurtic(cb.Groups.from_arrays(arrays))
    # Each bound is about four standard errors.
    np.testing.assert_allclose(fit.betas, betas, atol=1.1)
    np.testing.assert_allclose(fit.eigenvalues, values, rtol=0.08)
    np.testing.assert_allclose(np.abs(fit.axes[0].T @ axes), np.eye(6), atol=0.04)
    np.testing.assert_allclose(fit.means - np.arange(3)[:, None], 0, atol=0.25)


def test_light_tails_put_beta_on_zero_and_give_the_normal_fit():
    rows = np.random.default_rng(0).uniform(size=(2, 200, 3)) * [3, 2, 1]
    groups = cb.Groups.from_arrays(dict(enumerate(rows)))
    fit = cb.fit_leptokurtic(groups)
    assert fit.betas.tolist() == [0, 0] and "boundary" in str(fit)
    assert fit.loglik == pytest.approx(cb.fit(groups, "CPC").loglik, abs=1e-6)


@pytest.mark.parametrize("distribution", ["t3", "leptokurtic6.4"])
def test_heavy_tails_reach_the_maximum_of_a_slow_direct_search(distribution):
    groups = cb.simulate.sample(
        [np.diag([4, 1]), np.diag([3, 2])], [40, 60], distribution=distribution, rng=4
    )

    def objective(v):
        Q, total = turn(np.eye(2), v[:1]), 0
        for x, own in zip(groups.data, v[1:].reshape(2, 5)):
            y = (((x - own[:2]) @ Q) ** 2 / np.exp(own[2:4])).sum(axis=1)
            total += np.sum(np.log1p(own[4] * (y * y - 8 * y + 8) / 64) - (y + own[2:4].sum()) / 2)
        return 100 * np.log(2 * np.pi) - total

    bounds = [(-2, 2), *[(-1, 1), (-1, 1), (0, 4), (0, 4), (0, 6.4)] * 2]
    starts = np.random.default_rng(0).uniform(*np.transpose(bounds), size=(15, 11))
    best = -min(optimize.minimize(objective, start, bounds=bounds).fun for start in starts)
    fit = cb.fit_leptokurtic(groups)
    angle = np.arctan2(-fit.axes[0, 1, 0], fit.axes[0, 0, 0])
    ours = np.append(angle, np.column_stack([fit.means, np.log(fit.eigenvalues), fit.betas]))
    assert fit.loglik == pytest.approx(-objective(ours))
    assert fit.betas.max() > 5 and fit.loglik > best - 1e-6


def test_badly_scaled_variables():
    groups = real("banknotes", ["left", "right", "top"])
    wide, wider = (
        transformed(groups, lambda x, s=s: (x + 1e4) * [s, 1 / s, 1]) for s in (1e3, 1e8)
    )
    separate = cb.fit_leptokurtic(groups, common=False).loglik
    assert cb.fit_leptokurtic(wider, common=False).loglik == pytest.approx(separate, abs=1e-4)
    assert cb.fit_leptokurtic(wider).loglik == pytest.approx(
        cb.fit_leptokurtic(wide).loglik, abs=1e-3
    )


def test_matrices_alone_are_refused():
    with pytest.raises(cb.InputError, match="needs the raw data"):
        cb.fit_leptokurtic(cb.Groups.from_covariances([np.eye(2)] * 2, [9, 9]))


@pytest.mark.parametrize("p", [3, 4, 9])
def test_the_density_just_touches_zero_at_the_largest_beta(p):
    # The paper's factor 1 + β(y² − 2(p + 2)y + p(p + 2))/(8p(p + 2)) is least at y = p + 2.
    lowest = np.polyval([1, -2 * (p + 2), p * (p + 2)], p + 2) / (8 * p * (p + 2))
    assert cb.leptokurtic_normal.beta_max(p) == pytest.approx(-1 / lowest)


def test_the_comparisons_ratios_and_criteria_follow_from_its_likelihoods():
    rows = np.random.default_rng(0).uniform(size=(2, 60, 2)) * [3, 1]
    found = cb.compare_leptokurtic(cb.Groups.from_arrays(dict(enumerate(rows))))
    loglik, counts = found.table["loglik"], {"N-CPC": 9, "LN-CPC": 11, "N-PC": 10, "LN-PC": 12}
    for (null, other), row in found.tests.iterrows():
        lr, df = 2 * (loglik[other] - loglik[null]), counts[other] - counts[null]
        assert (row["lr"], row["df"]) == pytest.approx((lr, df), abs=1e-6)
        assert row["pvalue"] == pytest.approx(stats.chi2.sf(lr, df), abs=1e-6)
    for model, count in counts.items():
        expected = -2 * loglik[model] + count * np.array([2, np.log(120)])
        np.testing.assert_allclose(found.table.loc[model, ["aic", "bic"]], expected)
