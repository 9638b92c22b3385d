"""What chapter 7 says in prose, and doesn't show in a cell."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import cpcbook as cb

design = cb.simulate.robust_study_covariances
NULL = design("CPC")
BETWEEN = cb.simulate.gross_outliers(0.1, [0, 100, 0, 35], group=1)


def rates(kind, matrices=NULL, n=100, replications=400, **options):
    return cb.simulate.robust_test_rates(
        matrices, [n, n], distribution=kind, replications=replications, **options
    ).table["rate"]


def second_group(kind, n, matrices=NULL):
    return cb.simulate.sample(matrices, [10, n], distribution=kind).data[1]


def robust_in_standard_units(kind):
    rows = second_group(kind, 10_000) / np.sqrt(np.diag(NULL[1]))
    return cb.StahelDonoho(n_directions=200).fit(rows).scatter


def gamma(x, y):
    return np.mean(x**2 * y**2) / (np.mean(x**2) * np.mean(y**2))


@pytest.mark.parametrize(("kind", "expected"), [("C1", 2.78), ("C3", 1), ("C4", 1.9)])
def test_the_sampling_variance_of_a_correlation_with_variable_4(kind, expected):
    rows = second_group(kind, 100_000)
    assert gamma(rows[:, 1], rows[:, 3]) == pytest.approx(expected, rel=0.08)


def test_the_predicted_error_rate_under_heavy_tails_is_a_limit():
    limit = stats.chi2.sf(stats.chi2.isf(0.05, 6) / 2.78, 6)
    assert rates("C1", n=1000)["T_CPC"] == pytest.approx(limit, abs=0.06)


def test_shifted_outliers_swamp_the_covariance():
    twin = np.cov(second_group("C3", 100_000, design("CPC", 9)).T)
    assert twin[3, 3] == pytest.approx(32_400, rel=0.03)
    assert 9 / np.sqrt(twin[1, 1] * twin[3, 3]) < 0.01
    assert second_group("C2", 100_000)[:, 1].var() == pytest.approx(930, rel=0.03)


def test_mild_outliers_cancel_a_departure_of_15_but_their_tails_still_reject():
    matrices = design("proportional", 15)
    ratios = second_group("C4", 100_000, matrices).var(axis=0) / np.diag(matrices[0])
    np.testing.assert_allclose(ratios, 18.1, rtol=0.05)
    assert rates("C4", matrices)["Wald"] > 0.15


def test_stahel_donoho_lets_part_of_the_inflation_through():
    np.testing.assert_allclose(np.diag(robust_in_standard_units("C3")), [1, 1, 1, 2.4], rtol=0.1)
    mild = np.diag(robust_in_standard_units("C4"))
    assert 1.3 < mild[3] / mild[:3].mean() < 1.8  # 18.1 / 4.6 for the sample covariance


def test_a_larger_mad_accounts_for_most_of_the_rest_of_the_inflation():
    rows = second_group("C3", 10_000)
    mad = stats.median_abs_deviation(rows[:, 3] / 2, scale="normal")
    with_mad, without = (1 + 0.1 * 9.5 * scale**2 / 0.9 for scale in (mad, 1))
    found = robust_in_standard_units("C3")[3, 3]
    assert abs(found - with_mad) < abs(found - without) / 2


def exactly_ten(rng, covariances, group, shape):
    rows = rng.multivariate_normal(np.zeros(4), covariances[group], shape)
    rows[..., :10, 3] += 300 * (group + 1)
    return rows


@cache
def twin_rates(kind, scatter):
    replications = 2000 if scatter == "sample" else 400
    return rates(kind, replications=replications, scatter=scatter)


@cache
def shifted_variances(count):
    """The sample and Stahel–Donoho variances of a variable with `count` outliers in 100."""
    samples = np.random.default_rng(count).normal(size=(150, 100, 4))
    samples[:, :count, 3] += 300
    return np.array([samples[..., 3].var(axis=1), cb.StahelDonoho().fit(samples).scatter[:, 3, 3]])


@pytest.mark.parametrize("scatter", ["sample", "stahel_donoho"])
def test_twin_shifts_harm_through_their_random_counts(scatter):
    fixed, random = (twin_rates(kind, scatter)["Wald"] for kind in (exactly_ten, "C3"))
    assert fixed - 0.05 < (random - 0.05) / 2


@pytest.mark.parametrize("kind", ["C3", exactly_ten])
def test_under_twin_shifts_the_robust_tests_are_worse_even_for_a_fixed_count(kind):
    excess = twin_rates(kind, "stahel_donoho") - twin_rates(kind, "sample")
    assert (excess[["Wald", "T_PROP"]] > 0.02).all()


def test_ten_outliers_in_a_hundred_raise_the_variance_to_less_than_its_limit():
    classical, robust = shifted_variances(10)
    assert classical.mean() == pytest.approx(8100, rel=0.01)
    assert robust.mean() == pytest.approx(2.2, abs=0.1)
    assert np.log(robust).std() > 10 * np.log(classical).std()


def test_either_variance_grows_by_the_same_factor_from_7_outliers_to_13():
    factors = shifted_variances(13).mean(axis=1) / shifted_variances(7).mean(axis=1)
    assert factors == pytest.approx([1.7, 1.7], abs=0.1)


def test_a_tenth_of_distant_outliers_enlarge_the_mad():
    values = np.r_[stats.norm.ppf((np.arange(9000) + 0.5) / 9000), np.full(1000, 300)]
    assert stats.median_abs_deviation(values, scale="normal") == pytest.approx(1.13, abs=0.015)


def test_larger_samples_make_the_false_rejection_more_certain():
    estimator = cb.StahelDonoho(n_directions=200)
    assert rates("C2", n=400, replications=20, scatter=estimator)["Wald"] > 0.9


def test_for_stahel_donoho_mild_outliers_cancel_a_departure_near_3():
    def mismatch(departure):
        matrices = design("proportional", departure)
        scatter = cb.StahelDonoho(n_directions=200).fit(second_group("C4", 5000, matrices)).scatter
        return np.log(np.diag(scatter) / np.diag(matrices[0])).std()

    assert min([0, 1.5, 3, 4.5, 6], key=mismatch) == 3


def test_outliers_between_the_axes_leave_a_lasting_correlation():
    matrix = robust_in_standard_units(BETWEEN)
    assert matrix[1, 3] / np.sqrt(matrix[1, 1] * matrix[3, 3]) == pytest.approx(0.4, abs=0.05)


def test_heavy_tails_survive_the_cutoff():
    sample = cb.simulate.sample(NULL, [2000, 2000], distribution="C1")
    ignored = cb.cpc_test(sample, scatter="reweighted").ignored
    assert 0.5 < len(ignored) / 400 < 0.85


def test_one_genuine_note_makes_the_reweighted_pvalue_the_smallest():
    frame = cb.datasets.load("banknotes")[["status", "bottom", "diagonal"]]
    notes, without = (cb.Groups.from_frame(f, by="status") for f in (frame, frame.drop(69)))
    reweighted = cb.cpc_test(notes, scatter="reweighted")
    assert reweighted.ignored == (69,)
    assert reweighted.pvalue == pytest.approx(cb.cpc_test(without).pvalue, abs=0.005)
    genuine = notes.names.index("genuine")
    before, after = (np.linalg.eigvalsh(g.covariances[genuine]) for g in (notes, without))
    assert after[0] / after[1] < 0.85 * before[0] / before[1]
    assert frame.query("diagonal < 139")["status"].tolist() == ["forged"] * 13


@pytest.mark.parametrize("scatter", ["sample", "stahel_donoho", "s", "reweighted"])
def test_without_the_thirteen_notes_no_estimator_finds_a_difference_in_the_axes(scatter):
    main_body = cb.datasets.load("banknotes").query("diagonal >= 139")
    notes = cb.Groups.from_frame(main_body, by="status", columns=["bottom", "diagonal"])
    assert cb.cpc_test(notes, scatter=scatter).pvalue > 0.3


def test_the_predicted_power_is_close_to_the_simulated_one():
    assert rates("C0", design("CPC", 3), replications=1000)["T_CPC"] == pytest.approx(
        0.238, abs=0.05
    )
