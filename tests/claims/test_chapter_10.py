"""What chapter 10 says in its prose, and doesn't compute."""

import numpy as np
import pytest
from scipy import linalg, stats

import cpcbook as cb

TRAITS = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
BIRDS = cb.datasets.load("penguins").dropna(subset=[*TRAITS, "sex"])
ODD = BIRDS.query("species == 'Chinstrap'")["bill_length_mm"].idxmax()


def prepared(birds, **options):
    return cb.Groups.from_frame(birds, by="species", columns=TRAITS, log=True, **options)


POOLED = prepared(BIRDS)
WITH_HER = prepared(BIRDS, covariates=["sex"])
TIDY = prepared(BIRDS.drop(ODD), covariates=["sex"])


def first_axes(matrices):
    return np.linalg.eigh(matrices).eigenvectors[..., -1]


def test_mass_is_the_first_axis_only_in_grams():
    adelie = BIRDS.query("species == 'Adelie'")[TRAITS]
    assert abs(first_axes(adelie.cov())[-1]) > 0.999
    assert abs(first_axes((adelie / [1, 1, 1, 1000]).cov())[-1]) < 0.1


def test_the_gap_between_the_sexes_is_much_of_an_ellipse():
    assert all(POOLED.covariances[:, -1, -1] > 1.25 * WITH_HER.covariances[:, -1, -1])
    adelie = BIRDS.query("species == 'Adelie'")
    gap = np.log(adelie[TRAITS]).groupby(adelie["sex"]).mean().diff().iloc[-1]
    within = np.cov(WITH_HER.data[0].T, bias=True)
    np.testing.assert_allclose(POOLED.covariances[0], within + np.outer(gap, gap) / 4)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_shape_and_the_chinstraps_hang_on_the_one_bird_that_is_ignored(seed):
    test = {"method": "permutation", "rng": seed}
    second = cb.closed_test(WITH_HER, scatter="reweighted", **test)
    assert second.ignored == (ODD,) and second.selected == "VVE"
    assert cb.closed_test(WITH_HER, **test).selected == "VEE"
    table = cb.differences(TIDY, rng=seed).table
    excess = table["distance"] / table["chance_high"]
    assert excess.iloc[0] > 1.6 and excess.iloc[1:].between(1, 1.25).all()
    assert table["chance_high"].idxmin() == ("Adelie", "Gentoo")
    assert cb.differences(WITH_HER, rng=seed).table.loc[("Adelie", "Chinstrap"), "pvalue"] > 0.2


@pytest.mark.parametrize(("p", "m", "expected"), [(4, 500, (20 * 2 / 500) ** 0.5), (35, 64, 8)])
def test_the_distance_by_chance(p, m, expected):
    pairs = stats.wishart.rvs(m, np.eye(p), size=(300, 2), random_state=0)
    squares = [np.sum(np.log(linalg.eigvalsh(*pair)) ** 2) for pair in pairs]
    assert np.sqrt(np.mean(squares)) == pytest.approx(expected, rel=0.04)


def test_removing_sex_more_than_doubles_the_angle_by_chance():
    means = []
    for groups in POOLED, TIDY:
        gentoo = groups.covariances[groups.names.index("Gentoo")]
        one, other = first_axes(stats.wishart.rvs(118, gentoo, size=(2, 2000), random_state=0))
        means.append(np.arccos(np.abs(np.sum(one * other, axis=1))).mean())
    assert means[1] > 2 * means[0]


def test_the_curve_lies_above_the_band_and_its_steepness_is_not_rare():
    found = cb.relative_components(TIDY, "Adelie", "Gentoo", rng=1)
    assert all(found.ratios > found.table["chance_high"])
    pairs = stats.wishart.rvs(130, np.eye(4), size=(1000, 2), random_state=0)
    ratios = np.array([linalg.eigvalsh(*pair) for pair in pairs])
    steepness = ratios[:, -1] / ratios[:, 0]
    assert steepness.mean() == pytest.approx(2, abs=0.15)
    assert np.mean(steepness > found.ratios[0] / found.ratios[-1]) > 0.01
    weights = found.weights["RC1"] * np.sqrt(np.diag(TIDY.covariances[1]))
    assert set(weights.abs().nlargest(2).index) == {"flipper_length_mm", "bill_depth_mm"}
    assert weights["flipper_length_mm"] * weights["bill_depth_mm"] < 0
