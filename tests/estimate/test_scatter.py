import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import iris_widths, slow_huber_constants, slow_stahel_donoho

import cpcbook as cb
from cpcbook.estimate import huber
from cpcbook.estimate.efficiency import toward_limit
from cpcbook.estimate.scatter import SCATTERS, abridged, resolve
from cpcbook.report.references import REFERENCES

ROWS = np.random.default_rng(0).standard_t(4, size=(80, 3))


@pytest.mark.parametrize("name", ["stahel_donoho", "s"])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1, 1e9]])
def test_affine_equivariance(name, units):
    A, estimator = np.random.default_rng(1).normal(size=(3, 3)) * units, resolve(name, 0)
    plain, moved = estimator.fit(ROWS), estimator.fit(ROWS @ A + 50 * np.array(units))
    np.testing.assert_allclose(moved.scatter, A.T @ plain.scatter @ A, rtol=1e-4)
    np.testing.assert_allclose(moved.location, plain.location @ A + 50 * np.array(units), rtol=1e-5)


def test_outlyingness_matches_a_direct_computation():
    x = ROWS[:30, :2]
    fit, (outlyingness, scatter) = cb.StahelDonoho().fit(x), slow_stahel_donoho(x)
    np.testing.assert_allclose(fit.outlyingness, outlyingness)
    np.testing.assert_allclose(fit.scatter, scatter)


def test_batches_and_seeds():
    estimator, batch = (
        cb.StahelDonoho(rng=np.random.default_rng(3)),
        np.stack([ROWS, ROWS[::-1] ** 3]),
    )
    np.testing.assert_allclose(
        estimator.fit(batch).scatter, [estimator.fit(x).scatter for x in batch]
    )
    assert not np.allclose(estimator.fit(ROWS).scatter, cb.StahelDonoho().fit(ROWS).scatter)


def test_a_large_normal_sample_is_estimated_consistently_in_little_memory():
    rows = np.random.default_rng(0).normal(size=(100_000, 4))
    tracemalloc.start()
    fit = cb.StahelDonoho().fit(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9
    np.testing.assert_allclose(fit.scatter, np.cov(rows.T), atol=0.004)


@pytest.mark.parametrize("name", ["stahel_donoho", "s"])
def test_the_pull_of_outliers_is_bounded(name):
    far, further = (resolve(name, 0).fit(np.vstack([ROWS, ROWS[:8] + d])) for d in (1e4, 1e12))
    assert np.abs(further.scatter).max() < 2 * np.abs(far.scatter).max() < 20


@pytest.mark.parametrize("p", [2, 4])
def test_limiting_constants_match_nested_quadrature(p):
    found = *cb.StahelDonoho().constants(p), cb.StahelDonoho().consistency_factor(p)
    assert found == pytest.approx(slow_huber_constants(p), abs=1e-6)


def test_sigma1_is_that_of_boente_pires_and_rodrigues():
    assert round(cb.StahelDonoho().constants(4)[0], 4) == 1.0241


def test_constants_are_carried_beyond_the_simulated_size_as_one_over_n():
    # The unbiased covariance has σ₁ = n/(n − 1), whose excess is 1/n up to a term in 1/n².
    carried = toward_limit((500 / 499, 0), (1, 0), 500 / 5000)
    assert carried == pytest.approx((5000 / 4999, 0), abs=1 / 500**2)
    estimator = cb.StahelDonoho(n_directions=20)
    assert estimator.constants(2, 10**9) == pytest.approx(slow_huber_constants(2)[:2], abs=1e-6)


@pytest.mark.parametrize(
    ("estimator", "p"), [(cb.StahelDonoho(cutoff=1.5, n_directions=100), 2), (resolve("s", 0), 3)]
)
def test_limiting_constants_match_simulation(estimator, p):
    sigma1, sigma2 = estimator.constants(p)
    found1, found2 = cb.simulated_constants(estimator.fit, p, 1000, replications=300)
    assert found1 - 1 == pytest.approx(sigma1 - 1, rel=0.25)
    assert found1 + p * found2 / 2 - 1 == pytest.approx(sigma1 + p * sigma2 / 2 - 1, rel=0.35)


def test_small_sample_constants_match_plain_variances():
    estimator = cb.StahelDonoho()
    V = estimator.fit(np.random.default_rng(1).normal(size=(4000, 50, 2))).scatter
    V /= np.einsum("bjj->b", V).mean() / 2
    sigma1, sigma2 = estimator.constants(2, 50)
    assert sigma1 == pytest.approx(50 * V[:, 0, 1].var(), rel=0.08)
    assert sigma1 + sigma2 == pytest.approx(50 * np.einsum("bjj->b", V).var() / 4, rel=0.08)


@pytest.mark.parametrize("radius", [0.5, 1.5, 5.0])
def test_the_influence_function_matches_finite_contamination(radius):
    # The functional itself, at (1 − ε) N(0, I) + ε δ, on a polar grid with exact medians and MADs.
    c, point, q = stats.chi.ppf(0.95, 2), np.array([radius, 0]), stats.norm.ppf(0.75)
    angles = (np.arange(720) + 0.5) * np.pi / 360
    units, radii = np.column_stack([np.cos(angles), np.sin(angles)]), np.arange(0.01, 8, 0.02)
    grid = np.vstack([(radii[:, None, None] * units).reshape(-1, 2), point])
    mass = stats.chi.pdf(radii, 2).repeat(720)

    def functional(epsilon):
        along = units @ point
        median = stats.norm.ppf((0.5 - epsilon * (along < 0)) / (1 - epsilon))
        mad = stats.norm.ppf(0.5 + (0.5 - epsilon * (abs(along) < q)) / (1 - epsilon) / 2) / q
        # To first order, a point's worst direction is its own.
        r = np.append((radii[:, None] - median) / mad, radius)
        shares = np.append((1 - epsilon) * mass / mass.sum(), epsilon)
        weights = shares * np.minimum(1, (c / r) ** 2)
        return slow_huber_constants(2)[2] * np.cov(grid.T, aweights=weights, ddof=0)

    slope = (functional(1e-4) - functional(0)) / 1e-4
    alpha, trace = huber.radial_influence(np.array(radius), 2, c)
    assert (slope[0, 0] - slope[1, 1], np.trace(slope)) == pytest.approx((alpha, trace), abs=0.01)


def test_ties_give_a_warning_or_a_clear_error(iris):
    with pytest.warns(cb.DataWarning, match="median absolute deviation is zero"):
        assert np.linalg.eigvalsh(cb.StahelDonoho().fit(iris.data[0]).scatter).min() > 1e-3
    tied = np.vstack([np.ones((50, 3)), ROWS[:30]])
    with pytest.raises(cb.InputError, match=r"Group 'tied'.*tied"):
        cb.cpc_test(cb.Groups.from_arrays({"fine": ROWS, "tied": tied}), scatter="stahel_donoho")
    flat = ROWS * np.where(np.arange(80)[:, None] < 64, [1, 1, 0], 1)
    with pytest.raises(cb.InputError, match=r"'flat'.*collapsed"):
        cb.cpc_test(cb.Groups.from_arrays({"fine": ROWS, "flat": flat}), scatter="s")


def test_small_and_bad_samples():
    with pytest.raises(cb.InputError, match="more than 6 observations"):
        cb.StahelDonoho().fit(ROWS[:6])
    with pytest.warns(cb.DataWarning, match="only 20 observations.*At least 30"):
        cb.StahelDonoho().fit(ROWS[:20])
    with pytest.raises(cb.InputError, match="Row 80"):
        cb.StahelDonoho().fit(np.vstack([ROWS, [np.nan] * 3]))
    with pytest.raises(cb.InputError, match="cutoff"):
        cb.StahelDonoho(cutoff=0)


def test_the_outlier_cutoff_holds_its_rate_where_the_huber_cutoff_fails():
    estimator = cb.StahelDonoho(n_directions=200)
    r = estimator.fit(np.random.default_rng(5).normal(size=(400, 60, 6))).outlyingness
    assert np.mean(r > stats.chi.ppf(0.95, 6)) > 0.1
    assert np.mean(r.max(axis=1) > estimator.outlier_cutoff(6, 60, alpha=0.1)) == pytest.approx(
        0.1, abs=0.05
    )


@pytest.mark.parametrize("n", [10**4, 10**7])
def test_the_outlier_cutoff_of_a_large_group_is_that_of_its_longest_row(n):
    # Outlyingness tends to a row's length. The cutoff is simulated with 500 rows, whose MAD has a
    # standard error of 5%; two of those are allowed.
    longest = stats.chi.ppf(0.9 ** (1 / n), 2)
    found = cb.StahelDonoho(n_directions=20).outlier_cutoff(2, n, alpha=0.1)
    assert found == pytest.approx(longest, rel=0.1)


class Doubled:
    """The sample covariance, refitted in place as scikit-learn does, claiming σ₁ = 2."""

    def fit(self, x):
        self.scatter = np.cov(x.T, ddof=0)
        return self

    def constants(self, p, n=None):
        return 2.0, 0.0


def test_a_users_estimator_brings_its_own_constants():
    groups = iris_widths()
    assert cb.cpc_test(groups, scatter=Doubled()).pvalue == pytest.approx(
        stats.chi2.sf(1.7463 / 2, 1), abs=1e-4
    )
    table = cb.closed_test(groups, scatter=Doubled()).table
    np.testing.assert_allclose(table["statistic"], cb.closed_test(groups).table["lr"] / 2)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (SimpleNamespace(fit=Doubled().fit), "never assumed"),
        (SimpleNamespace(fit=Doubled().fit, constants=lambda p, n=None: (0, 0)), "positive"),
        (SimpleNamespace(fit=Doubled().fit, constants=lambda p, n=None: (1, np.inf)), "finite"),
        (SimpleNamespace(fit=np.cov, constants=Doubled().constants), "2 × 2"),
        ("mcd", "stahel_donoho"),
    ],
)
def test_an_unsound_estimator_is_refused(estimator, message):
    with pytest.raises(cb.InputError, match=message):
        cb.cpc_test(iris_widths(), scatter=estimator)


def test_many_notes_on_single_groups_are_shortened():
    notes = [f"Group {name!r}: It is small." for name in "abcdefghi"]
    assert abridged(notes[:4]) == notes[:4]
    last = "Similar notes are omitted for 'd', 'e', 'f', 'g' and 2 more."
    assert abridged(notes) == [*notes[:3], last]


@pytest.mark.parametrize("name", SCATTERS)
def test_an_estimator_declares_the_works_that_its_description_cites(name):
    cited = {key for key in REFERENCES if key in SCATTERS[name].described}
    assert set(SCATTERS[name].references) == cited
