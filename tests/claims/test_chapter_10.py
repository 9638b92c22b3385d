"""What chapter 10 says in its prose, and doesn't compute."""

import numpy as np
import pytest
from scipy import linalg, stats

import cpcbook as cb

TRAITS = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
BIRDS = cb.datasets.load("penguins").rename(index=lambda row: row + 2).dropna()
OUTLIERS = [187, 295]


def prepare(birds, **options):
    return cb.Groups.from_frame(birds, by="species", columns=TRAITS, log=True, **options)


LOGS = prepare(BIRDS)
SEX_REMOVED = prepare(BIRDS, covariates=["sex"])
PENGUINS = prepare(BIRDS, covariates=["sex", "year"])
TRIMMED = prepare(BIRDS.drop(OUTLIERS), covariates=["sex", "year"])


def first_axes(matrices):
    return np.linalg.eigh(matrices).eigenvectors[..., -1]


def sample_log_ratios(sigma, df, n_pairs):
    """Draw the log relative eigenvalues of normal samples from sigma and from the identity."""
    rng = np.random.default_rng(0)
    first = stats.wishart.rvs(df, sigma, size=n_pairs, random_state=rng)
    second = stats.wishart.rvs(df, np.eye(len(sigma)), size=n_pairs, random_state=rng)
    return np.log([linalg.eigvalsh(*pair) for pair in zip(first, second)])


def test_mixing_the_sexes_adds_a_matrix_of_rank_one():
    adelie = BIRDS.query("species == 'Adelie'")
    difference = np.log(adelie[TRAITS]).groupby(adelie["sex"]).mean().diff().iloc[-1]
    within = np.cov(SEX_REMOVED.data[0].T, bias=True)
    np.testing.assert_allclose(LOGS.covariances[0], within + np.outer(difference, difference) / 4)


def test_the_covariates_make_every_ellipse_smaller_rounder_and_less_correlated():
    for before, after in zip(LOGS.data, PENGUINS.data):
        before, after = before[:, [0, 3]].T, after[:, [0, 3]].T
        assert np.linalg.det(np.cov(after)) < np.linalg.det(np.cov(before))
        assert np.corrcoef(after)[0, 1] < np.corrcoef(before)[0, 1]
    before, after = (np.linalg.eigvalsh(groups.covariances) for groups in (LOGS, PENGUINS))
    assert all(after[:, -1] / after[:, -2] < before[:, -1] / before[:, -2])


def test_the_evidence_on_shape_and_orientation_goes_with_sex_and_year():
    pvalues = []
    for groups in LOGS, SEX_REMOVED, PENGUINS:
        test = cb.closed_test(groups, method="permutation", intersections="simes", rng=1)
        pvalues.append(test.table.loc[["EVV", "VEV", "VVE"], "adjusted_pvalue"])
    volume, shape, orientation = np.transpose(pvalues)
    assert volume.max() < 0.05
    assert shape[0] < 0.05 < shape[1] < shape[2]
    assert orientation[0] < 0.06 < orientation[1] < orientation[2]


def test_the_outliers_are_those_that_the_reweighted_estimator_leaves_out():
    assert set(cb.closed_test(PENGUINS, scatter="reweighted").ignored) == set(OUTLIERS)


def test_only_adelies_and_gentoos_differ_both_with_and_without_the_outliers():
    included, omitted = (
        cb.differences(groups, intersections="simes", rng=1).table for groups in (PENGUINS, TRIMMED)
    )
    assert (included["adjusted_pvalue"] <= 0.05).tolist() == [True, False, False]
    assert (omitted["adjusted_pvalue"] <= 0.05).all()
    for table in included, omitted:
        assert table["chance_high"].idxmin() == ("Adelie", "Gentoo")
        assert table["nonproportionality_high"].idxmin() == ("Adelie", "Gentoo")
    pair = included.loc["Adelie", "Gentoo"]
    volumes = pair[["volume_low", "volume_ratio_corrected", "volume_high"]]
    assert volumes.round(1).tolist() == [1.5, 1.8, 2.2]
    assert pair["nonproportionality"] == 1 and 1.28 < pair["nonproportionality_high"] < 1.42
    assert included.loc[("Gentoo", "Chinstrap"), "volume_high"] < 1


@pytest.mark.parametrize(("p", "m", "expected"), [(4, 500, (20 * 2 / 500) ** 0.5), (35, 64, 8)])
def test_the_distance_between_samples_from_equal_populations(p, m, expected):
    squares = np.sum(sample_log_ratios(np.eye(p), m, 300) ** 2, axis=1)
    assert np.sqrt(squares.mean()) == pytest.approx(expected, rel=0.04)


def test_the_log_volume_is_biased_downward_and_varies_more_under_heavy_tails():
    rng, (n, p) = np.random.default_rng(0), (101, 4)
    normal = rng.normal(size=(2000, n, p))
    heavy = normal / np.sqrt(rng.chisquare(5, size=(2000, n, 1)) / 3)

    def log_volumes(samples):
        centred = samples - samples.mean(axis=1, keepdims=True)
        return np.linalg.slogdet(centred.mT @ centred / (n - 1)).logabsdet / p

    assert log_volumes(normal).var() == pytest.approx(2 / (p * (n - 1)), rel=0.1)
    assert log_volumes(normal).mean() < -0.01
    assert log_volumes(heavy).var() > 2 * log_volumes(normal).var()


@pytest.mark.parametrize("tau", [0, 0.1])
def test_tau_squared_is_a_scaled_noncentral_chi_square_in_large_normal_samples(tau):
    p, m = 4, 1000
    sigma = np.diag(np.exp([tau, tau, -tau, -tau]))
    scale, df = 2 * (1 / m + 1 / m) / p, p * (p + 1) / 2 - 1
    statistics = sample_log_ratios(sigma, m, 1500).var(axis=1) / scale
    assert stats.kstest(statistics, stats.ncx2(df, tau**2 / scale).cdf).pvalue > 0.01


@pytest.mark.parametrize("n", [15, 50])
def test_the_safeguard_alone_keeps_the_limit_of_small_groups_above_the_true_factor(n):
    null_values = sample_log_ratios(np.eye(4), n - 1, 2000).var(axis=1)
    scale = null_values.var() / (2 * null_values.mean())
    at_the_truth = stats.ncx2(null_values.mean() / scale, np.log(1.5) ** 2 / scale, scale=scale)
    assert at_the_truth.ppf(0.05) < np.median(null_values)


@pytest.mark.parametrize(("ratios", "expected"), [([4, 1], 2), ([5] + [1] * 9, 1.62)])
def test_the_nonproportionality_of_the_examples(ratios, expected):
    matrices = [np.diag(ratios), np.eye(len(ratios))]
    groups = cb.Groups.from_covariances(matrices, [100_000, 100_000])
    table = cb.differences(groups, n_resamples=39).table
    assert table["nonproportionality"].item() == pytest.approx(expected, abs=0.005)


def test_removing_the_covariates_more_than_doubles_the_angle_between_equal_populations():
    separations, mean_angles = [], []
    for groups in LOGS, PENGUINS:
        gentoo = groups.covariances[groups.names.index("Gentoo")]
        eigenvalues = np.linalg.eigvalsh(gentoo)
        separations.append(round(eigenvalues[-1] / eigenvalues[-2], 1))
        one, other = first_axes(stats.wishart.rvs(118, gentoo, size=(2, 2000), random_state=0))
        mean_angles.append(np.arccos(np.abs(np.sum(one * other, axis=1))).mean())
    assert separations == [7.9, 2.4] and mean_angles[1] > 2 * mean_angles[0]


def test_the_relative_eigenvalues_look_like_those_of_proportional_matrices():
    components = cb.relative_components(PENGUINS, "Adelie", "Gentoo", rng=1)
    assert all(components.ratios > components.table["chance_high"])
    assert components.ratios[0] / components.ratios[-1] == pytest.approx(2, abs=0.15)
    null_ranges = np.ptp(sample_log_ratios(np.eye(4), 130, 1000), axis=1)
    assert np.exp(null_ranges).mean() == pytest.approx(2, abs=0.15)
    assert (components.traits["low"] < 1.8).all() and (components.traits["high"] > 1.8).all()
    leading = components.correlations["RC1"].abs().nlargest(2).index
    assert leading.tolist() == ["flipper_length_mm", "body_mass_g"]
