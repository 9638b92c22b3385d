import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import cpcbook as cb
from cpcbook.estimate.reweighted import Reweighted, consistency_factor

ESTIMATOR = Reweighted(cb.StahelDonoho())


@pytest.mark.parametrize(("n", "p"), [(30, 2), (60, 5), (400, 3)])
def test_a_row_is_kept_just_if_the_other_kept_rows_predict_it(n, p):
    x = np.random.default_rng(n).standard_t(2, size=(n, p))
    fitted = ESTIMATOR.fit(x)
    kept = fitted.weights == 1
    assert 0 < (~kept).sum() < n / 2
    for i in range(n):
        others = x[kept & (np.arange(n) != i)]
        m, gap = len(others), x[i] - others.mean(axis=0)
        hotelling = gap @ np.linalg.solve(np.cov(others.T), gap) * m / (m + 1)
        assert (stats.f.cdf(hotelling * (m - p) / (p * (m - 1)), p, m - p) <= 0.999) == kept[i]
    np.testing.assert_allclose(fitted.scatter, consistency_factor(p) * np.cov(x[kept].T))
    np.testing.assert_allclose(fitted.location, x[kept].mean(axis=0))


@pytest.mark.parametrize("p", [2, 6])
def test_the_factor_makes_it_consistent(p):
    cutoff = stats.chi2.ppf(0.999, p)
    inside = integrate.quad(lambda y: y * stats.chi2.pdf(y, p), 0, cutoff)[0] / 0.999
    assert consistency_factor(p) * inside == pytest.approx(p)


def test_a_long_sample_starts_from_a_part_but_judges_every_row():
    x = np.random.default_rng(0).uniform(size=(12_000, 2))
    x[:900] += 20
    assert np.flatnonzero(ESTIMATOR.fit(x).weights == 0).tolist() == list(range(900))


def test_it_is_affine_equivariant():
    x = np.random.default_rng(0).standard_t(3, size=(80, 3))
    A = np.array([[1e5, 2, 0], [0, 1, 3], [0, 0, 1e-3]])
    moved = ESTIMATOR.fit(x @ A + 7)
    np.testing.assert_allclose(moved.scatter, A.T @ ESTIMATOR.fit(x).scatter @ A, rtol=1e-6)


def test_the_limiting_constants_match_a_simulation():
    fit = Reweighted(cb.StahelDonoho(n_directions=20)).fit
    simulated = cb.simulated_constants(fit, 2, 4000, replications=600)
    assert ESTIMATOR.constants(2) == pytest.approx(simulated, abs=0.008)
    assert ESTIMATOR.constants(2, 50)[0] > ESTIMATOR.constants(2)[0] > 1.03


@pytest.mark.parametrize(
    "test", [cb.closed_test, cb.cpc_test, cb.proportionality_test, cb.plug_in_levels]
)
def test_results_name_the_ignored_rows(test):
    rows = np.random.default_rng(0).uniform(size=(100, 2))
    rows[[3, 70]] += 20
    frame = pd.DataFrame(rows, [f"bird {i}" for i in range(100)]).assign(g=np.arange(100) // 50)
    result = test(cb.Groups.from_frame(frame, "g"), scatter="reweighted")
    assert result.ignored == ("bird 3", "bird 70")
    note = (
        "The reweighted estimator left out 2 of 100 observations as outlying "
        "(rows 'bird 3', 'bird 70')."
    )
    assert note in result.notes


def test_kept_rows_on_a_hyperplane_are_refused():
    x = np.random.default_rng(0).normal(size=(60, 2))
    x[:56, 1] = 0
    with pytest.raises(cb.InputError, match="hyperplane"), pytest.warns(cb.DataWarning):
        ESTIMATOR.fit(x)
