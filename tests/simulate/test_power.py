"""`simulate.power`: the design that it draws from, its accuracy, its wording and its refusals."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcbook as cb

FEATURES = ["volume", "shape", "orientation"]


def pilot_of(*matrices, sizes=None):
    return cb.Groups.from_covariances(matrices, sizes or [30] * len(matrices))


PILOT = pilot_of(np.diag([4.0, 1]), np.diag([4.0, 1]))


def quick(pilot=PILOT, sizes=(20,), **options):
    return cb.simulate.power(pilot, sizes, **{"replications": 50, "alpha": 0.2} | options)


def design_of(pilot, size=20, **effect):
    """Return the matrices and the group sizes for which a sampler is asked."""
    matrices, sizes = [], {}

    def sampler(rng, covariances, group, shape):
        matrices.append(covariances)
        sizes[group] = shape[-1]
        return rng.multivariate_normal(np.zeros(len(covariances[0])), covariances[group], shape)

    quick(pilot, [size], distribution=sampler, **effect)
    return matrices[0], list(sizes.values())


@pytest.fixture(scope="module")
def crabs():
    return cb.datasets.load("crabs")


@pytest.mark.parametrize(
    ("effect", "last"),
    [
        ({"volume_ratio": 3}, np.diag([3, 12, 6])),
        ({"elongation": 8}, np.diag([0.5, 16, 1])),
        ({"angle": 45}, [[1, 0, 0], [0, 3, 1], [0, 1, 3]]),
        ({"volume_ratio": 2, "elongation": 8, "angle": 90}, np.diag([1, 2, 32])),
    ],
)
def test_only_the_last_group_gets_the_effect(effect, last):
    matrix = np.diag([1.0, 4, 2])
    matrices, sizes = design_of(pilot_of(matrix, matrix, matrix), **effect)
    np.testing.assert_allclose(matrices, [matrix, matrix, last], atol=1e-12)
    assert sizes == [20, 20, 20]


def test_the_pilot_is_pooled_by_its_degrees_of_freedom():
    pilot = pilot_of(np.diag([8.0, 1]), np.diag([4.0, 5]), sizes=[11, 31])
    matrices, _ = design_of(pilot, volume_ratio=2)
    np.testing.assert_allclose(matrices, [np.diag([5, 4]), np.diag([10, 8])])


def test_the_pilots_own_differences_are_ignored():
    unequal = pilot_of(np.diag([7.0, 0.5]), np.diag([1.0, 1.5]))
    pd.testing.assert_frame_equal(quick(unequal, angle=20).table, quick(angle=20).table)


def test_the_power_for_volume_lies_between_its_asymptotic_bounds():
    # The test of volume has the noncentrality (np/4) log²(ratio). Simes' closure needs its p-value
    # to be below alpha, and asks for no more than alpha/4.
    plan = cb.simulate.power(PILOT, [200], volume_ratio=1.3, replications=600)
    noncentrality = 100 * np.log(1.3) ** 2
    low, high = stats.ncx2.sf(stats.chi2.isf([0.0125, 0.05], 1), 1, noncentrality)
    assert low - 0.06 < plan.table.loc[200, "volume"] < high
    assert plan.table.loc[200, ["shape", "orientation"]].max() < 0.07


def test_it_agrees_with_the_closed_test_on_each_sample():
    # The last matrix has twice the volume, an elongation of 4 and an angle of 20 degrees.
    last = cb.simulate.bivariate_covariance(volume=4, delta=0.25, angle=np.radians(20))
    rng, count = np.random.default_rng(0), 200
    options = {"method": "permutation", "intersections": "simes", "n_resamples": 239}
    found = []
    for _ in range(count):
        groups = cb.simulate.sample([np.diag([4, 1]), last], [25, 25], rng=rng)
        adjusted = cb.closed_test(groups, rng=rng, **options).table["adjusted_pvalue"]
        found.append(adjusted[["EVV", "VEV", "VVE"]] <= 0.05)
    plan = cb.simulate.power(PILOT, [25], volume_ratio=2, elongation=4, angle=20)
    three_standard_errors = 3 * np.sqrt(0.25 / count + 0.25 / 1000)
    np.testing.assert_allclose(
        plan.table.loc[25], np.mean(found, axis=0), atol=three_standard_errors
    )


def test_heavy_tails_lower_the_power():
    options = {"volume_ratio": 2, "replications": 300}
    normal = cb.simulate.power(PILOT, [50], **options)
    heavy = cb.simulate.power(PILOT, [50], distribution="t4", **options)
    assert heavy.table.loc[50, "volume"] < normal.table.loc[50, "volume"] - 0.2
    assert "taken to be normal" in normal.notes[2]
    assert "distribution 't4'" in heavy.notes[2]


def test_without_a_difference_the_rates_are_type_one_errors():
    plan = cb.simulate.power(PILOT, [30], volume_ratio=1, replications=400)
    assert plan.table.to_numpy().max() <= 0.05
    assert "Type I error rates" in plan.conclusion


def test_the_stated_monte_carlo_error_is_that_between_seeds():
    plans = [quick(volume_ratio=2, replications=200, rng=seed) for seed in range(30)]
    stated = [float(re.search(r"about (0\.\d+)", plan.notes[1])[1]) for plan in plans]
    actual = np.std([plan.table.loc[20, "volume"] for plan in plans], ddof=1)
    assert np.mean(stated) == pytest.approx(actual, rel=0.35)


def test_the_table_has_a_row_for_each_size():
    table = quick(sizes=np.array([40, 10, 40]), elongation=3).table
    assert table.index.tolist() == [40, 10]
    assert table.columns.tolist() == FEATURES
    pd.testing.assert_frame_equal(quick(sizes=10, elongation=3).table, table.loc[[10]])


def test_the_result_depends_on_the_seed_but_not_on_the_workers():
    table = quick(volume_ratio=2).table
    assert quick(volume_ratio=2, n_jobs=2).table.equals(table)
    assert not quick(volume_ratio=2, rng=1).table.equals(table)


def test_the_conclusion_names_the_smallest_sufficient_size():
    assert quick(sizes=[200, 5, 100], volume_ratio=4).conclusion == (
        "Of the sizes tried, 100 observations in each group is the smallest that gives 80% power. "
        "At that size, the power is over 99% for a volume ratio of 4."
    )
    plan = quick(sizes=[100, 10], volume_ratio=4, angle=1)
    assert plan.conclusion == (
        "None of the sizes tried gives 80% power for every difference. With 100 observations in "
        "each group, the power is over 99% for a volume ratio of 4 and "
        f"{plan.table.loc[100, 'orientation']:.0%} for a rotation by 1°."
    )


def test_the_notes_warn_about_the_eigenvalues_only_where_they_matter():
    def text(**effect):
        return " ".join(quick(**effect).notes)

    assert "is 4.0 in the pooled matrix" in text(angle=10)
    assert "too spread out" in text(angle=10)
    assert "too spread out" not in text(volume_ratio=2)
    assert "changes the orientation too" in text(elongation=0.2)
    assert "changes the orientation too" not in text(elongation=0.5)


def test_covariates_cost_their_degrees_of_freedom(crabs):
    pilot = cb.Groups.from_frame(crabs, by="sex", columns=["RW", "FL"], covariates=["CL", "BD"])
    assert design_of(pilot, 20, volume_ratio=2)[1] == [18, 18]
    assert "regress out CL and BD" in quick(pilot, volume_ratio=2).notes[-1]
    with pytest.raises(cb.InputError, match="2 covariate terms, each group needs at least 6"):
        quick(pilot, [5], volume_ratio=2)


def test_components_are_the_variables_of_the_planned_study(crabs):
    pilot = cb.Groups.from_frame(crabs, by="sex", columns=["RW", "FL", "CL", "BD"], components=2)
    assert design_of(pilot, volume_ratio=2)[0].shape == (2, 2, 2)
    assert "2 principal components" in quick(pilot, volume_ratio=2).notes[-1]


def test_correlation_matrices_get_a_caution():
    with pytest.warns(cb.DataWarning):
        pilot = pilot_of([[1, 0.5], [0.5, 1]], [[1, 0.3], [0.3, 1]])
    assert "look like correlation matrices" in quick(pilot, angle=20).notes[-1]


def test_the_smallest_allowed_size_can_be_simulated():
    assert np.isfinite(quick(sizes=[4], volume_ratio=2).table).all(axis=None)


def test_a_clustered_pilot_is_refused(crabs):
    families = crabs.assign(family=np.arange(len(crabs)) // 2)
    pilot = cb.Groups.from_frame(families, by="sex", columns=["RW", "FL"], cluster="family")
    with pytest.raises(cb.InputError, match="clustered observations"):
        quick(pilot, volume_ratio=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"volume_ratio": None}, "State the effect"),
        ({"volume_ratio": 0}, "volume_ratio must be a positive factor"),
        ({"volume_ratio": [1.5, 2]}, "volume_ratio must be one finite number"),
        ({"elongation": -2}, "elongation must be a positive factor"),
        ({"elongation": 1e30, "angle": 30}, "numerically singular"),
        ({"angle": np.nan}, "angle must be one finite number"),
        ({"angle": "20"}, "angle must be one finite number"),
        ({"sizes": []}, "at least one sample size"),
        ({"sizes": [20, 3]}, "A size of 3 is too small: with 2 variables"),
        ({"sizes": [20.5]}, "Each of the sizes must be a whole number"),
        ({"sizes": [[20, 30]]}, "Each of the sizes must be a whole number"),
        ({"sizes": "20"}, "Each of the sizes must be a whole number"),
        ({"alpha": 5}, "alpha must be a number between 0 and 1"),
        ({"alpha": 1e-8}, "too many permutations"),
        ({"replications": 0}, "replications must be a whole number"),
        ({"distribution": "cauchy"}, "Unknown distribution"),
        ({"distribution": lambda rng, matrices, h, shape: np.ones((*shape, 2))}, "None of the 50"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"pilot": np.eye(2)}, "Expected Groups"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(cb.InputError, match=message):
        quick(**{"volume_ratio": 2} | options)
