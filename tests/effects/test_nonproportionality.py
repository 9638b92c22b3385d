"""The nonproportionality and its upper limit, against closed forms and direct computations."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from support import transformed, varied

import cpcbook as cb
from cpcbook.effects.nonproportionality import nonproportionality
from cpcbook.effects.pairs import Pairs

LIMITS = ["nonproportionality", "nonproportionality_high"]
Z = stats.norm.ppf(0.95)


def only_pair(groups):
    return cb.differences(groups, n_resamples=19).table.iloc[0]


def log_variance(first, second):
    return np.log(linalg.eigvalsh(first, second)).var()


def direct_limits(observed, null_values):
    """Follow the definition, and find the noncentrality by bisection."""
    mean = null_values.mean()
    scale = null_values.var(ddof=1) / (2 * mean)
    statistic = max(observed, np.median(null_values)) / scale
    noncentrality = optimize.brentq(
        lambda value: stats.ncx2.cdf(statistic, mean / scale, value) - 0.05,
        1e-9,
        100 + 2 * statistic,
    )
    return np.exp(np.sqrt([max(0, observed - mean), scale * noncentrality]))


def frame_of(first, second):
    frame = pd.DataFrame(np.vstack([first, second])).add_prefix("x")
    return frame.assign(g=["a"] * len(first) + ["b"] * len(second))


@pytest.mark.parametrize("observed", [0, 0.0005, 0.003, 0.5, 2.5])
def test_the_limit_inverts_the_noncentral_distribution(observed):
    # The largest value takes the normal approximation.
    null_values = 1e-4 * np.random.default_rng(0).chisquare(9, 200)
    expected = direct_limits(observed, null_values)
    assert nonproportionality(observed, null_values) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("n", [10**4, 10**8])
def test_large_normal_samples_have_a_closed_form(n):
    # Each ln λ has the variance 4/n, so √v has the standard error √(4/(np)).
    groups = cb.Groups.from_covariances([np.diag([5] + [1] * 9), np.eye(10)], [n, n])
    root = np.log(5) * 3 / 10
    estimate, high = np.log(only_pair(groups)[LIMITS])
    assert np.exp(estimate) == pytest.approx(1.62, abs=0.005)
    assert high - estimate == pytest.approx(Z * np.sqrt(4 / (10 * n)), rel=0.2)
    assert estimate < root < high


def test_the_limit_for_proportional_matrices_has_a_closed_form():
    # Under proportionality, npv̂/4 is χ² on p(p + 1)/2 − 1 degrees of freedom.
    n, p, df = 2000, 4, 9
    matrix = np.diag([8, 4, 2, 1])
    pair = only_pair(cb.Groups.from_covariances([matrix, 3 * matrix], [n, n]))
    median = stats.chi2.median(df)
    noncentrality = optimize.brentq(lambda value: stats.ncx2.cdf(median, df, value) - 0.05, 1, 99)
    assert pair["nonproportionality"] == 1
    expected = np.sqrt(4 * noncentrality / (n * p))
    assert np.log(pair["nonproportionality_high"]) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("observations", [True, False])
def test_the_null_angle_has_andersons_standard_error(observations):
    # In one sample the angle has the variance λ₁λ₂ / (n (λ₁ − λ₂)²), whatever the volume.
    matrix = np.array([[2.5, 1.5], [1.5, 2.5]])  # with the eigenvalues 4 and 1
    groups = cb.simulate.sample([matrix, 9 * matrix], [2000, 2000])
    if not observations:
        groups = cb.Groups.from_covariances(groups.covariances, groups.sizes)
    expected = np.degrees(stats.norm.ppf(0.975) * np.sqrt(2 * 4 / 9 / 2000))
    assert only_pair(groups)["angle_chance_high"] == pytest.approx(expected, rel=0.2)


def test_a_plain_loop_of_permutations_gives_the_same_limits():
    first, second = cb.simulate.sample([np.diag([4, 2, 1]), np.diag([30, 8, 9])], [80, 120]).data
    scaled = [(x - x.mean(axis=0)) / np.linalg.det(np.cov(x.T)) ** (1 / 6) for x in (first, second)]
    rng = np.random.default_rng(0)
    null_values = []
    for _ in range(2000):
        permuted = rng.permutation(np.vstack(scaled))
        null_values.append(log_variance(np.cov(permuted[:80].T), np.cov(permuted[80:].T)))
    observed = log_variance(np.cov(first.T), np.cov(second.T))
    pair = only_pair(cb.Groups.from_arrays({"a": first, "b": second}))
    expected = direct_limits(observed, np.array(null_values))
    assert pair[LIMITS].tolist() == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("paired", [False, True])
def test_the_sandwich_variance_agrees_with_the_jackknife(paired):
    n = 600
    rng = np.random.default_rng(0)
    first = rng.uniform(size=(n, 3)) ** 2
    second = (first + rng.uniform(size=(n, 3)) / 4) @ [[2, 0, 0], [1, 1, 0], [0, 0, 1]]
    subjects = np.tile(np.arange(n), 2) if paired else np.arange(2 * n)
    frame = frame_of(first, second)
    if paired:
        groups = cb.Groups.from_frame(frame.assign(subject=subjects), "g", cluster="subject")
    else:
        groups = cb.Groups.from_frame(frame, "g")

    deleted = []
    for subject in np.unique(subjects):
        in_first, in_second = np.split(subjects != subject, 2)
        deleted.append(log_variance(np.cov(first[in_first].T), np.cov(second[in_second].T)))
    jackknife = len(deleted) * np.var(deleted)
    sandwich = Pairs(groups, "sample", 0).sandwich_variance([0, 1])
    assert sandwich == pytest.approx(jackknife, rel=0.05)


def test_the_limit_allows_for_the_kurtosis_of_the_one_variable_that_differs():
    # The log variance of an exponential variable has the sampling variance 8/n, and not 2/n.
    n, p = 5000, 10
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, n, p))
    first[:, 0], second[:, 0] = 3 * rng.exponential(size=n), rng.exponential(size=n)
    estimate, high = np.log(only_pair(cb.Groups.from_arrays({"a": first, "b": second}))[LIMITS])
    standard_error = np.sqrt((p - 1) / p**2 * 2 * 8 / n)
    assert high - estimate == pytest.approx(Z * standard_error, rel=0.15)


def test_units_volumes_and_the_order_of_the_groups_do_not_matter():
    groups = varied(1, 3, 2)
    pair = only_pair(groups)
    recoded = transformed(groups, lambda x: x @ [[1e6, 1, 0], [0, 1, 2], [0, 0, 1e-3]] + 5)
    np.testing.assert_allclose(only_pair(recoded)[LIMITS], pair[LIMITS], rtol=1e-6)
    first, second = groups.data
    enlarged = only_pair(cb.Groups.from_arrays({"a": 100 * first, "b": second}))
    same = [*LIMITS, "angle_chance_high"]
    np.testing.assert_allclose(enlarged[same], pair[same], rtol=1e-6)
    # The swapped groups have other permutations, so they agree only within Monte Carlo error.
    swapped = only_pair(groups.select(["1", "0"]))
    np.testing.assert_allclose(swapped[LIMITS], pair[LIMITS], rtol=0.1)
    assert swapped["volume_ratio_corrected"] == pytest.approx(1 / pair["volume_ratio_corrected"])


def test_copies_within_clusters_add_no_information():
    first, second = cb.simulate.sample([np.diag([4, 2, 1]), np.diag([9, 2, 1])], [80, 80]).data
    once = only_pair(cb.Groups.from_arrays({"a": first, "b": second}))
    copies = frame_of(first.repeat(5, axis=0), second.repeat(5, axis=0))
    clustered = copies.assign(subject=np.arange(160).repeat(5))
    groups = cb.Groups.from_frame(clustered, "g", columns=["x0", "x1", "x2"], cluster="subject")
    pair = only_pair(groups)
    np.testing.assert_allclose(pair[LIMITS], once[LIMITS], rtol=0.05)
    assert pair["angle_chance_high"] == pytest.approx(once["angle_chance_high"], rel=0.3)
    naive = only_pair(cb.Groups.from_arrays({"a": first.repeat(5, 0), "b": second.repeat(5, 0)}))
    # Taken as independent, five copies would shrink the margin of error by about √5.
    margin, naive_margin = (np.ptp(np.log(row[LIMITS])) for row in (pair, naive))
    assert margin / naive_margin == pytest.approx(np.sqrt(5), rel=0.25)


def test_the_effect_of_a_covariate_is_removed():
    first, second = cb.simulate.sample([np.diag([4, 2, 1])] * 2, [60, 60]).data
    age = np.random.default_rng(0).normal(size=120)
    clean = frame_of(first, second).assign(age=age)
    affected = clean.assign(x0=clean["x0"] + 20 * age * (clean["g"] == "a"))
    expected, adjusted = (
        only_pair(cb.Groups.from_frame(frame, "g", covariates=["age"]))
        for frame in (clean, affected)
    )
    np.testing.assert_allclose(adjusted[LIMITS], expected[LIMITS], rtol=1e-6)
    unadjusted = only_pair(cb.Groups.from_frame(affected.drop(columns="age"), "g"))
    assert unadjusted["nonproportionality"] > 2 * adjusted["nonproportionality_high"]


def test_nearly_singular_groups_get_finite_limits():
    first, second = np.random.default_rng(0).normal(size=(2, 7, 6))
    pair = only_pair(cb.Groups.from_arrays({"a": first, "b": second}))
    assert np.isfinite(pair).all()
    assert 1 <= pair["nonproportionality"] < pair["nonproportionality_high"]


def test_null_values_that_do_not_vary_set_no_limit():
    assert nonproportionality(0.3, np.full(200, 0.3)).high == np.inf


def test_a_conclusion_of_no_difference_says_what_remains_possible():
    result = cb.differences(cb.simulate.sample([np.diag([8, 4, 2, 1])] * 2, [50, 50]))
    sentence = re.fullmatch(
        r"No difference was found between the two groups\. The volume ratio of group . to group . "
        r"is \S+ \(95% confidence interval \S+ to \S+\)\. Apart from volume, their variances could "
        r"still differ by a typical factor of up to (\S+) \(upper 95% limit\); single directions "
        r"can differ more\.",
        result.conclusion,
    )
    limit = result.table["nonproportionality_high"].item()
    assert float(sentence.group(1)) == pytest.approx(limit, abs=0.005)


def test_the_conclusion_on_iris_quotes_its_table(iris):
    result = cb.differences(iris)
    factor, limit = result.table.loc[("setosa", "virginica"), LIMITS]
    assert result.conclusion == (
        "All 3 pairs differ. The groups that differ most are setosa and virginica: the volume "
        "ratio of virginica to setosa is 2.8 (95% confidence interval 2.0 to 4.0). Apart from "
        f"volume, their variances differ by a typical factor of {factor:.1f} (upper 95% limit "
        f"{limit:.1f}); single directions can differ more."
    )
