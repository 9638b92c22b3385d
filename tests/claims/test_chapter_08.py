"""What chapter 8 says in its prose, and doesn't compute."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import cpcbook as cb

NOTES = cb.datasets.load("banknotes")
FORGED = NOTES.query("status == 'forged'").drop(columns="status").to_numpy()
SUBPOPULATION = FORGED[:, 5] + 0.5 * FORGED[:, 3] < 143.85  # small diagonal, narrow bottom margin


def multivariate_t(nu, shape, rng):
    return rng.normal(size=shape) * np.sqrt((nu - 2) / rng.chisquare(nu, (*shape[:-1], 1)))


def kurtosis(x):
    """Estimate κ from samples (..., n, p)."""
    n, p = x.shape[-2:]
    e = x - x.mean(axis=-2, keepdims=True)
    y = np.sum(e @ np.linalg.inv(e.mT @ e / n) * e, axis=-1)
    return np.mean(y**2, axis=-1) * (n + 1) / ((n - 1) * p * (p + 2)) - 1


def error_rates(x):
    """Return how often the plain ratio, Box's and the elliptical one reject in x (b, k, n, p)."""
    _, k, n, p = x.shape
    e = x - x.mean(axis=2, keepdims=True)
    S = e.mT @ e / (n - 1)

    def lr(fitted):
        return (n - 1) * np.log(np.linalg.det(fitted) / np.linalg.det(S)).sum(axis=1)

    factors = np.ones((len(x), k, 1, 1))
    for _ in range(8):
        common = np.mean(S / factors, axis=1, keepdims=True)
        factors = np.sum(np.linalg.inv(common) * S, axis=(2, 3), keepdims=True) / p
    equal, proportional = lr(S.mean(axis=1, keepdims=True)), lr(factors * common)
    kappa = kurtosis(x).mean(axis=1)
    T = proportional / (1 + kappa) + (equal - proportional) / (1 + kappa + p * kappa / 2)
    box = 1 - (2 * p**2 + 3 * p - 1) * (k + 1) / (6 * (p + 1) * k * (n - 1))
    critical = stats.chi2.isf(0.05, (k - 1) * p * (p + 1) / 2)
    return [np.mean(statistic > critical) for statistic in (equal, box * equal, box * T)]


def rate(k, n, p, replications, factor=1, **options):
    matrices = [np.eye(p)] * (k - 1) + [factor * np.eye(p)]
    study = cb.simulate.closed_test_rates(matrices, [n] * k, replications=replications, **options)
    return study.local.loc["EEE", "rate"]


def test_the_mean_logarithm_of_a_variance():
    m = 20
    assert special.digamma(m / 2) - np.log(m / 2) == pytest.approx(
        -1 / m - 1 / (3 * m**2), rel=1e-4
    )


def test_box_repairs_small_normal_groups_but_not_quite_twenty_variables():
    rng = np.random.default_rng(0)
    plain, box, _ = error_rates(rng.normal(size=(2000, 3, 33, 6)))
    assert plain > 0.09 and 0.035 < box < 0.07
    plain, box, elliptical = error_rates(rng.normal(size=(400, 2, 30, 20)))
    assert plain > 0.95 and 0.09 < box < 0.25 and elliptical > 0.09


def test_kurtosis_repairs_large_elliptical_groups_and_box_does_not():
    plain, box, elliptical = error_rates(
        multivariate_t(10, (2000, 3, 200, 2), np.random.default_rng(0))
    )
    assert box > 0.9 * plain > 0.13 and 0.035 < elliptical < 0.075


def test_kurtosis_halves_the_error_rate_on_the_notes_and_larger_groups_would_not_repair_it():
    rng = np.random.default_rng(0)
    splits = np.array([rng.permutation(FORGED)[:99].reshape(3, 33, 6) for _ in range(1500)])
    plain, box, elliptical = error_rates(splits)
    assert plain > 0.3 and 0.4 < elliptical / box < 0.6 and elliptical > 0.08
    assert error_rates(rng.choice(FORGED, (1000, 3, 300)))[2] > 0.075


def test_a_small_group_understates_its_kurtosis_unless_the_matrix_is_known():
    x = multivariate_t(10, (4000, 30, 2), np.random.default_rng(0))
    assert kurtosis(x).mean() < 0.2
    assert np.mean(np.sum(x**2, axis=-1) ** 2) / 8 - 1 == pytest.approx(1 / 3, abs=0.05)


def test_the_elliptical_test_needs_one_kurtosis_for_all_groups():
    def unequal(rng, covariances, group, shape):
        return multivariate_t(6, (*shape, 2), rng) if group == 0 else rng.normal(size=(*shape, 2))

    options = {"distribution": unequal, "method": "elliptical", "replications": 300}
    study = cb.simulate.closed_test_rates([np.eye(2)] * 2, [300, 2000], **options)
    assert study.local.loc["EEE", "rate"] > 0.15


def test_heavy_tails_are_most_often_taken_for_volume():
    matrices = [np.diag([4, 1])] * 2
    study = cb.simulate.closed_test_rates(
        matrices, [200] * 2, distribution="t10", replications=3000
    )
    assert study.local.loc[["EVV", "VEV", "VVE"], "rate"].idxmax() == "EVV"


def test_whitening_twenty_residuals_by_their_own_matrix_caps_their_length():
    x = np.random.default_rng(0).normal(size=(20, 3))
    x[0] = 1e4
    e = (x - x.mean(axis=0)) * np.sqrt(20 / 19)
    assert 18.99 < np.sum(e @ np.linalg.inv(np.cov(x.T)) * e, axis=1).max() <= 19


def test_the_bootstrap_misses_real_differences_in_small_groups():
    found = rate(2, 8, 2, 300, factor=6, method="bootstrap")
    assert found < rate(2, 8, 2, 300, factor=6, method="permutation", n_resamples=39) - 0.05


def test_trimming_shrinks_a_normal_plane():
    x = np.random.default_rng(0).normal(size=(1_000_000, 2))
    kept = x[np.sum(x**2, axis=1) <= stats.chi2.ppf(0.999, 2)]
    assert np.mean(kept**2) / np.mean(x**2) == pytest.approx(0.993, abs=5e-4)


def test_the_observations_within_the_cutoff_keep_box_near_its_level():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 2, 300, 2))
    x[:, 0, :12] += [12, -12]
    kept = np.sum(x**2, axis=-1) < 50
    for _ in range(4):
        m = kept.sum(axis=2) - 1
        e = x - x.mean(axis=2, keepdims=True, where=kept[..., None])
        S = (e * kept[..., None]).mT @ e / m[..., None, None] / 0.993
        kept = np.sum(e @ np.linalg.inv(S) * e, axis=-1) <= stats.chi2.ppf(0.999, 2)
    pooled = np.einsum("bh,bhij->bij", m / m.sum(axis=1, keepdims=True), S)
    lr = np.sum(m * np.log(np.linalg.det(pooled)[:, None] / np.linalg.det(S)), axis=1)
    assert 0.035 < np.mean(lr > stats.chi2.isf(0.05, 3)) < 0.08


def split_notes(count, rng):
    """Split the forged notes at random, and return each note's group and the groups."""
    labels = rng.permutation(100) % count
    return labels, cb.Groups.from_frame(pd.DataFrame(FORGED).add_prefix("x").assign(h=labels), "h")


@pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")
def test_a_group_trims_a_few_notes_of_the_subpopulation_but_keeps_many():
    assert 13 <= SUBPOPULATION.sum() <= 17
    rng, dropped = np.random.default_rng(0), {"few": [], "many": []}
    for _ in range(20):
        labels, groups = split_notes(3, rng)
        ignored = cb.cpc_test(groups, scatter="reweighted").ignored
        for h in range(3):
            members = np.flatnonzero(SUBPOPULATION & (labels == h))
            dropped["few" if len(members) <= 4 else "many"] += list(np.isin(members, ignored))
    assert np.mean(dropped["few"]) > 2 * np.mean(dropped["many"])


@pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")
def test_trimming_every_resample_again_does_not_repair_the_notes():
    rng = np.random.default_rng(0)
    options = {"scatter": "reweighted", "n_resamples": 19, "rng": rng}
    tables = [cb.differences(split_notes(2, rng)[1], **options).table for _ in range(15)]
    assert np.mean(pd.concat(tables)["pvalue"] <= 0.05) > 0.25


@pytest.mark.parametrize("seed", [1, 2])
def test_the_notes_edges_get_one_analysis_and_iris_is_marginal_only_in_shape(seed):
    edges = cb.Groups.from_frame(NOTES, by="status", columns=["left", "right"])
    assert cb.analyze(edges, rng=seed).outliers.empty
    iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
    pvalues = cb.closed_test(iris, method="permutation", rng=seed).table["pvalue"]
    assert 0.04 < pvalues["VEV"] < 0.13 and pvalues.drop(["VEV", "VVV"]).max() == 0.001


def two_groups(x):
    return cb.Groups.from_arrays({"a": x[0], "b": x[1]})


def test_the_likelihood_ratio_splits_into_volume_shape_and_orientation():
    n, root = 1000, np.diag([3, 2, 1])
    D = np.array([[3, 1, -2], [1, -1, 2], [-2, 2, 4]]) / 1000
    matrices = [root @ (np.eye(3) + D) @ root, root @ (np.eye(3) - D) @ root]
    lr = cb.closed_test(cb.Groups.from_covariances(matrices, sizes=[n, n])).table["lr"]

    diagonal = np.diag(D)
    volume = n * 3 * diagonal.mean() ** 2
    shape = n * np.sum((diagonal - diagonal.mean()) ** 2)
    orientation = n * np.sum((D - np.diag(diagonal)) ** 2)
    for model in lr.index.drop("VVV"):
        parts = [part for part, letter in zip([volume, shape, orientation], model) if letter == "E"]
        assert lr[model] == pytest.approx(sum(parts), rel=0.02)


def test_the_three_elementary_statistics_are_nearly_uncorrelated():
    ratios = cb.simulate.null_distribution([np.diag([4, 1])] * 2, [100] * 2, replications=2000)
    correlations = ratios[["EVV", "VEV", "VVE"]].corr().to_numpy()
    assert np.abs(correlations - np.eye(3)).max() < 0.08


def test_the_numbers_of_the_diluted_volume_and_of_exercise_1():
    assert stats.chi2.sf(12, 1) == pytest.approx(0.0005, abs=5e-5)
    pvalues = stats.chi2.sf([66, 9, 45], [55, 9, 45])
    assert pvalues == pytest.approx([0.15, 0.44, 0.47], abs=5e-3)
    assert stats.chi2.sf(3.84 * 3 / 5, 1) == pytest.approx(0.13, abs=5e-3)


def test_with_ten_variables_only_simes_closure_usually_finds_the_volume():
    samples = np.random.default_rng(0).normal(size=(30, 2, 40, 10)) * np.geomspace(2, 1 / 2, 10)
    samples[:, 1] *= np.sqrt(1.6)
    power = {}
    for closure in ("lr", "simes"):
        options = {"method": "permutation", "intersections": closure, "n_resamples": 79}
        selected = [cb.closed_test(two_groups(x), **options).selected for x in samples]
        power[closure] = np.mean([model[0] == "V" for model in selected])
    assert power["simes"] > 0.75 and power["lr"] < 0.45, power


def test_a_moderate_error_costs_analyze_more_power_than_a_gross_one():
    samples = np.random.default_rng(0).normal(size=(30, 2, 50, 2))
    samples[:, 1] *= 1.4
    power = {}
    for error in (0, 5, 15):
        samples[:, 0, 0, 0] = error
        findings = [cb.analyze(two_groups(x)).table.loc["volume", "finding"] for x in samples]
        power[error] = findings.count("differs") / len(findings)
    assert power[5] < power[0] - 0.15
    assert power[15] == pytest.approx(power[0], abs=0.1)


@pytest.mark.parametrize(
    ("error", "omitted"), [(4.5, [False]), (7.5, [False, True]), (40, [True, True])]
)
def test_which_analyses_omit_a_moderate_outlier_a_clear_one_and_a_gross_error(error, omitted):
    x = np.random.default_rng(0).normal(size=(2, 500, 2))
    x[0, 0], x[1, 0] = [error, 0], [0, 4.2]  # the second keeps 7.5 from being twice the next
    frame = pd.DataFrame(np.vstack(x), columns=["x", "y"]).assign(group=np.repeat(["a", "b"], 500))
    summary = cb.analyze(cb.Groups.from_frame(frame, by="group"))
    assert [0 in test.ignored for test in summary.looks] == omitted


def test_a_subpopulation_in_one_group_is_kept_and_the_finding_depends_on_it():
    x = np.random.default_rng(0).normal(size=(2, 100, 2))
    x[1] = x[0]
    x[0, :10] += [30, -30]
    summary = cb.analyze(two_groups(x))
    assert summary.looks[0].ignored == ()
    assert summary.table.loc["volume", "finding"] == "depends on outliers"
