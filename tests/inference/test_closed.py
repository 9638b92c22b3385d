from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multivariate import test_cov_oneway as statsmodels_box
from support import MODELS, real, transformed, varied

import cpcbook as cb
from cpcbook.inference.box import chi2_is_doubtful
from cpcbook.inference.closure import adjust, select

FIRST = cb.simulate.bivariate_covariance()


def test_the_closure_by_the_papers_own_formula():
    for row in np.random.default_rng(0).random((50, 8)) ** 3:
        p = dict(zip(MODELS, row))
        q = {
            "EVV": max(p["EVV"], p["EEV"], p["EVE"], p["EEE"]),
            "VEV": max(p["VEV"], p["EEV"], p["VEE"], p["EEE"]),
            "VVE": max(p["VVE"], p["EVE"], p["VEE"], p["EEE"]),
        }
        assert [adjust(row)[MODELS.index(model)] for model in q] == list(q.values())
        assert MODELS[select(row, 0.4)] == "".join("E" if v > 0.4 else "V" for v in q.values())


def test_the_last_row_and_the_first_line(iris):
    result = cb.closed_test(iris, alpha=0.1)
    assert result.table.loc["VVV", ["lr", "df", "pvalue"]].tolist() == [0, 0, 1]
    assert str(result).startswith("The groups differ in volume, shape and orientation (model VVV")
    assert not result.notes


def test_the_summary_says_when_the_selected_model_is_itself_rejected():
    groups = cb.Groups.from_covariances(
        [FIRST, cb.simulate.bivariate_covariance(1.36, 0.52, 0.3)], [60, 60]
    )
    result = cb.closed_test(groups)
    assert result.selected == "EEE" and result.table.loc["EEE", "pvalue"] <= 0.05
    assert result.conclusion.startswith("The matrices differ, but the data don't show how")
    larger = cb.Groups.from_covariances(
        [FIRST, cb.simulate.bivariate_covariance(3, 0.5, 0.33)], [60, 60]
    )
    assert cb.closed_test(larger).conclusion.startswith(
        "The groups differ in volume. They also differ in shape or orientation, but the data don't"
    )


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (cb.closed_test, "No difference in volume, shape or orientation was found"),
        (cb.flury_hierarchy, "finds no difference between the matrices"),
        (cb.plug_in_levels, "No departure from proportional matrices was found"),
    ],
)
def test_a_hypothesis_that_is_not_rejected_is_not_called_true(test, words):
    assert words in test(cb.Groups.from_covariances([FIRST] * 2, [60, 60])).conclusion


def test_the_summary_points_to_the_variants_when_they_are_needed():
    assert "permutation" in str(cb.closed_test(real("banknotes", ["left", "right"])))
    assert "small for this many" in str(
        cb.closed_test(cb.simulate.sample([np.eye(6)] * 3, [12] * 3))
    )


def test_the_elliptical_statistic_by_its_formula():
    groups = cb.simulate.sample([np.diag([4, 2, 1])] * 2, [40, 90], distribution="t5")
    factor = 0
    for x, n in zip(groups.data, groups.sizes):
        z = x - x.mean(axis=0)
        b = np.mean(np.diag(z @ np.linalg.inv(z.T @ z / n) @ z.T) ** 2)
        factor += n / 130 * b * (n + 1) / ((n - 1) * 15)
    plain, table = cb.closed_test(groups).table, cb.closed_test(groups, method="elliptical").table
    for model in MODELS[:-1]:
        lr_rest = plain.loc["V" + model[1:], "lr"]
        statistic = lr_rest / factor + (plain.loc[model, "lr"] - lr_rest) / (
            factor + 1.5 * (factor - 1)
        )
        assert table.loc[model, "pvalue"] == pytest.approx(
            stats.chi2.sf(statistic, plain.loc[model, "df"])
        )


def test_the_bootstrap_agrees_with_chi_square_for_large_normal_groups():
    groups = cb.simulate.sample([np.diag([3, 1])] * 2, [400, 600])
    resampled = cb.closed_test(groups, method="bootstrap", n_resamples=1999).table["pvalue"]
    np.testing.assert_allclose(resampled, cb.closed_test(groups).table["pvalue"], atol=0.06)
    np.testing.assert_allclose(resampled * 2000, (resampled * 2000).round())


def test_the_bootstrap_is_seeded_and_ignores_scale_and_offset():
    groups = varied(0, 2, 2)
    same, moved, other = (
        cb.closed_test(g, method="bootstrap", n_resamples=99, rng=seed).table["pvalue"]
        for g, seed in [
            (groups, 1),
            (transformed(groups, lambda x: 1e-30 * (x + 1e6)), 1),
            (groups, 2),
        ]
    )
    assert same.equals(moved) and not same.equals(other) and same.min() >= 0.01


def test_singular_resamples_are_drawn_again_or_the_bootstrap_is_refused():
    tiny = cb.simulate.sample([np.eye(3), 1e4 * np.eye(3)], [6, 6])
    assert cb.closed_test(tiny, method="bootstrap", n_resamples=199).selected.startswith("V")
    with pytest.raises(cb.InputError, match="too small to resample"):
        cb.closed_test(
            cb.simulate.sample([np.eye(12)] * 2, [13, 13]), method="bootstrap", n_resamples=19
        )


@pytest.mark.parametrize("test", [cb.flury_hierarchy, cb.cpc_test])
def test_other_chi_square_tests_caution_against_small_groups(test):
    assert "small for this many" in str(test(cb.simulate.sample([np.eye(5)] * 3, [10] * 3)))


def direct_type_i_error_rate(rows, elliptical):
    """Return how often the closed test rejects any feature, for data (b, 2, n, 2), by formula."""
    n, z = rows.shape[2], rows - rows.mean(axis=2, keepdims=True)
    S = z.mT @ z / n
    volumes = np.sqrt(np.linalg.det(S))
    # With common axes, the first is searched for on a grid; a group's variances stay in order.
    angles = np.linspace(0, np.pi, 720, endpoint=False)
    units = np.array([np.cos(angles), np.sin(angles)])
    trace = np.trace(S, axis1=2, axis2=3)[..., None]
    first = np.maximum((units * (S @ units)).sum(axis=2), trace / 2)
    ordered = np.sqrt(first * (trace - first))
    diagonal = np.linalg.eigvalsh(S)[..., None] * np.eye(2)
    fitted = {
        "EVV": volumes.mean(axis=1) ** 2,
        "VVV": volumes.prod(axis=1),
        "EVE": ordered.mean(axis=1).min(axis=1) ** 2,
        "VVE": ordered.prod(axis=1).min(axis=1),
    }
    for letter, M in ("E", S), ("V", diagonal):
        shapes = M / volumes[..., None, None]
        fitted["EE" + letter] = np.linalg.det(M.mean(axis=1))
        fitted["VE" + letter] = np.linalg.det(shapes.mean(axis=1)) * fitted["VVV"]
    lr = {model: 2 * n * np.log(det / fitted["VVV"]) for model, det in fitted.items()}
    kurtosis = (np.sum(z @ np.linalg.inv(S) * z, axis=3) ** 2).mean(axis=(1, 2))
    kappa = elliptical * (kurtosis * (n + 1) / (8 * (n - 1)) - 1)
    rejected = {}
    for model in MODELS[:-1]:
        lr_rest = lr["V" + model[1:]]
        statistic = lr_rest / (1 + kappa) + (lr[model] - lr_rest) / (1 + 2 * kappa)
        rejected[model] = statistic >= stats.chi2.isf(0.05, model.count("E"))
    declared_different = [
        np.all([rejected[model] for model in rejected if model[feature] == "E"], axis=0)
        for feature in range(3)
    ]
    return np.any(declared_different, axis=0).mean()


@pytest.mark.parametrize("method", ["chi2", "elliptical"])
def test_the_type_i_error_rate_under_heavy_tails_matches_a_direct_count(method):
    drawn = [], []

    def student(rng, covariances, group, shape):
        drawn[group].append(stats.multivariate_t(shape=FIRST, df=5).rvs(shape, rng))
        return drawn[group][-1].reshape(*shape, 2)

    rates = cb.simulate.closed_test_rates(
        [FIRST] * 2, [50, 50], distribution=student, method=method
    )
    rows = np.stack([np.vstack(parts).reshape(1000, 50, 2) for parts in drawn], axis=1)
    expected = direct_type_i_error_rate(rows, method == "elliptical")
    assert 1 - rates.table.loc["EEE", "rate"] == pytest.approx(expected)
    assert (expected < 2 * 0.05) == (method == "elliptical")


@pytest.mark.parametrize(
    ("options", "distribution", "upper_limit"),
    [
        ({"method": "bootstrap"}, "t5", 0.08),
        ({"scatter": "stahel_donoho"}, cb.simulate.gross_outliers(0.04, [12, -12]), 0.10),
    ],
)
def test_the_type_i_error_rate_stays_near_alpha(options, distribution, upper_limit):
    rates = cb.simulate.closed_test_rates(
        [FIRST] * 2, [50, 50], distribution=distribution, **options
    )
    assert 0.05 / 2 < 1 - rates.table.loc["EEE", "rate"] < upper_limit


def test_constants_are_pooled_as_in_the_variance_of_a_difference():
    estimator = SimpleNamespace(
        fit=lambda x: SimpleNamespace(scatter=np.cov(x.T)),
        constants=lambda p, n=None: (1 + 20 / n, 10 / n),
    )
    found = cb.closed_test(cb.simulate.sample([FIRST] * 2, [20, 200]), scatter=estimator)
    # Each group adds its constant over n to the variance of the difference between the two.
    variance = np.array([2, 0.5]) / 20 + np.array([1.1, 0.05]) / 200
    assert (found.sigma1, found.sigma2) == pytest.approx(variance / (1 / 20 + 1 / 200))


@pytest.mark.parametrize(
    "options", [{"method": "elliptical"}, {"method": "bootstrap"}, {"scatter": "stahel_donoho"}]
)
def test_variants_have_no_criteria_and_need_raw_data(options):
    assert "aic" not in cb.closed_test(real("banknotes", ["left", "right"]), **options).table
    with pytest.raises(cb.InputError, match="needs the raw data"):
        cb.closed_test(cb.Groups.from_covariances([FIRST] * 2, [50, 50]), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": np.nan}, "between 0 and 1"),
        ({"method": "exact"}, "chi2, elliptical, bootstrap"),
        ({"method": "bootstrap", "scatter": "s"}, "can't be combined"),
        ({"method": "bootstrap", "n_resamples": 9}, "at least 19"),
        ({"rng": -1}, "seed"),
    ],
)
def test_bad_options(iris, options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.closed_test(iris, **options)


def test_box_m_matches_statsmodels():
    groups = varied(0, 4, 3)
    expected = statsmodels_box([np.cov(x.T) for x in groups.data], groups.sizes)
    found = cb.box_m(groups)
    assert (found.statistic, found.df) == pytest.approx((expected.statistic_chi2, expected.df_chi2))


@pytest.mark.parametrize("p", [2, 7])
def test_mardias_moments_match_their_definitions(p):
    groups = cb.simulate.sample([np.eye(p)] * 2, [30, 80], distribution="t5")
    table = cb.mardia_test(groups, small_sample=False).table
    for x, (_, row) in zip(groups.data, table.iterrows()):
        z = x - x.mean(axis=0)
        gram = z @ np.linalg.inv(z.T @ z / len(z)) @ z.T
        assert row["skewness"] == pytest.approx(np.mean(gram**3))
        assert row["excess_kurtosis"] == pytest.approx(np.mean(np.diag(gram) ** 2) - p * (p + 2))


def test_mardias_kurtosis_is_standardised_in_small_samples():
    z = cb.mardia_test(cb.simulate.sample([np.eye(8)] * 1000, [25] * 1000)).table["kurtosis_z"]
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize("small_sample", [False, True])
def test_mardias_pvalues_by_his_moments(small_sample):
    groups = cb.simulate.sample([np.eye(3)] * 2, [15, 40])
    table, n, p = cb.mardia_test(groups, small_sample=small_sample).table, groups.sizes, 3
    # Mardia (1974): the skewness is scaled to have the mean of χ² on 10 degrees of freedom.
    skewness, mean, variance = 60 / n, 15, 120 / n
    if small_sample:
        skewness = 15 * ((n + 1) * (p + 1) - 6) / ((n + 1) * (n + 3))
        mean = 15 * (n - 1) / (n + 1)
        variance = 120 * (n - 3) * (n - p - 1) * (n - p + 1) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    expected = stats.chi2.sf(10 * table["skewness"] / skewness, 10)
    np.testing.assert_allclose(table["skewness_pvalue"], expected)
    z = (table["excess_kurtosis"] + 15 - mean) / np.sqrt(variance)
    np.testing.assert_allclose(table["kurtosis_z"], z)
    np.testing.assert_allclose(table["kurtosis_pvalue"], stats.chi2.sf(z**2, 1))


def test_mardias_skewness_pvalues_are_uniform_for_normal_groups():
    table = cb.mardia_test(cb.simulate.sample([np.eye(2)] * 300, [200] * 300)).table
    assert stats.kstest(table["skewness_pvalue"], "uniform").pvalue > 0.001


def test_mardias_conclusion_is_bonferronis_at_five_percent_by_default():
    groups = cb.simulate.sample([np.eye(2)] * 200, [40] * 200, distribution="t8")
    found = cb.mardia_test(groups)
    smallest = found.table[["skewness_pvalue", "kurtosis_pvalue"]].min(axis=1)
    assert found.rejected == tuple(smallest.index[smallest <= 0.05 / 400])
    assert "alpha = 0.05, with Bonferroni's correction for 400 tests" in found.conclusion


def test_the_kurtosis_of_p_plus_one_observations_is_no_evidence():
    table = cb.mardia_test(cb.simulate.sample([np.eye(3)] * 2, [4, 5])).table
    assert table["kurtosis_pvalue"].iloc[0] == 1 > table["kurtosis_pvalue"].iloc[1]


def test_a_pvalue_equal_to_alpha_rejects():
    groups = cb.Groups.from_covariances([np.diag([4, 1]), np.diag([12, 1])], [40, 40])
    assert "M rejects" in cb.box_m(groups, alpha=cb.box_m(groups).pvalue).conclusion
    alpha = cb.closed_test(groups).table.loc["EVV", "adjusted_pvalue"]
    assert cb.closed_test(groups, alpha=alpha).selected[0] == "V"
    alpha = cb.flury_hierarchy(groups).table.loc["proportional", "pvalue_next"]
    assert cb.flury_hierarchy(groups, alpha=alpha).step_up == "CPC"
    alpha = cb.plug_in_levels(groups).table.loc[["Wald", "T_PROP"], "pvalue"].max()
    levels = cb.plug_in_levels(groups, alpha=alpha)
    assert levels.selected == "CPC" and "disagree" not in str(levels)


@pytest.mark.parametrize("n", [25, 45])
def test_the_caution_starts_where_the_ratio_is_half_a_standard_deviation_too_large(n):
    def mean_log_det(df, divisor):
        return stats.loggamma((df - np.arange(5)) / 2, loc=np.log(2 / divisor)).mean().sum()

    mean = 3 * n * (mean_log_det(3 * n - 3, 3 * n) - mean_log_det(n - 1, n))
    groups = cb.Groups.from_covariances([np.eye(5)] * 3, [n] * 3)
    assert chi2_is_doubtful(groups) == (mean > 30 + stats.chi2.std(30) / 2) == (n == 25)
