"""What chapter 5 says in fixed prose, each with the experiment that could refute it."""

import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import cpcbook as cb
from cpcbook import book
from cpcbook.simulate import bivariate_covariance as covariance

CHAPTER = Path(__file__).parents[2] / "notebooks" / "05_closed_test_simulation.ipynb"


def simulate(first, second, n=50, replications=1000, **options):
    return cb.simulate.closed_test_rates(
        [first, second], [n, n], replications=replications, **options
    )


def declared_different(rates, position):
    return sum(rate for model, rate in rates.table["rate"].items() if model[position] == "V")


def features(samples):
    """Return log volume, log shape and angle of each sample in a batch."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    S = samples.transpose(0, 2, 1) @ samples / samples.shape[1]
    small, large = np.log(np.linalg.eigvalsh(S)).T
    angle = np.arctan2(2 * S[:, 0, 1], S[:, 0, 0] - S[:, 1, 1]) / 2
    return np.array([(small + large) / 2, (small - large) / 2, angle])


def variance_ratios(samples, delta=0.3):
    """Return each feature's variance, over the one that equation (5.3) gives."""
    variances = features(samples * np.sqrt([1 / delta, delta])).var(axis=1)
    return samples.shape[1] * variances * [1, 1, (1 / delta - delta) ** 2]


def test_the_variances_hold_but_are_too_small_in_small_groups():
    rng = np.random.default_rng(0)
    assert variance_ratios(rng.normal(size=(4000, 50, 2))) == approx([1, 1, 1], abs=0.15)
    assert variance_ratios(rng.normal(size=(4000, 6, 2)))[0] > 1.5


def test_the_volume_suffers_most_only_if_all_variables_share_one_random_factor():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(3000, 200, 2))
    factors = np.sqrt(rng.chisquare(10, size=normal.shape) / 10)
    assert variance_ratios(normal / factors[:, :, :1]) == approx([5 / 3, 4 / 3, 4 / 3], rel=0.1)
    volume, shape, _ = variance_ratios(normal / factors)
    assert volume == approx(shape, rel=0.1) and shape > 1.3


@pytest.mark.parametrize(
    ("position", "first", "second", "eta"),
    [
        (0, covariance(), covariance(1.6), 25 * np.log(1.6) ** 2),
        (1, covariance(), covariance(1, 0.7 / 1.6), 25 * np.log(1.6) ** 2),
        (2, covariance(1, 0.3), covariance(1, 0.3, 0.14), 25 * (1 / 0.3 - 0.3) ** 2 * 0.14**2),
    ],
)
def test_equality_is_the_hardest_to_reject_and_the_prediction_is_optimistic(
    position, first, second, eta
):
    rates = simulate(first, second, replications=3000)
    required = rates.local["rate"][[model[position] == "E" for model in rates.local.index]]
    assert required.idxmin() == "EEE"
    assert (
        0
        < stats.ncx2.sf(stats.chi2.isf(0.05, 3), 3, eta) - declared_different(rates, position)
        < 0.12
    )


def test_fitting_a_circle_limits_the_statistic_of_equal_orientation():
    for degrees in 45, 60, 90:
        matrices = [covariance(), covariance(angle=np.radians(degrees))]
        groups = cb.Groups.from_covariances(matrices, [50, 50], ddof=0)
        ratio = cb.closed_test(groups).table.lr["VVE"]
        assert ratio == approx(100 * np.log((1 / 0.7 + 0.7) / 2))


def test_a_right_angle_is_detected_but_not_attributed_unless_the_first_group_is_long():
    rates = simulate(covariance(), covariance(angle=np.pi / 2))
    assert rates.local.rate["EEE"] > 0.8 and declared_different(rates, 2) < 0.55
    assert declared_different(simulate(covariance(1, 0.3), covariance(1, 0.3, np.pi / 2)), 2) > 0.99


def test_hardly_any_sample_misses_the_crabs_rotation():
    assert (
        declared_different(simulate(covariance(1, 0.057), covariance(1, 0.057, np.radians(6.4))), 2)
        > 0.99
    )


def test_the_rate_of_the_true_model_tends_to_one_less_the_level():
    rates = simulate(covariance(), covariance(1.5), n=600, alpha=0.3)
    assert rates.local.rate["EEE"] > 0.99
    assert rates.table.rate["VEE"] == approx(0.7, abs=0.05)


def test_the_closed_test_holds_its_level_with_25_observations_but_not_with_10():
    matrix = np.diag([8, 4, 2, 1])
    some, few = (simulate(matrix, matrix, n, replications=200) for n in (25, 10))
    assert some.table.high["EEE"] > 0.95 > few.table.high["EEE"]
    assert some.local.rate["EEE"] > 0.05


def predicted_power(eta, df):
    return stats.ncx2.sf(stats.chi2.isf(0.05, df), df, eta)


def test_the_estimates_of_the_three_features_are_uncorrelated():
    samples = np.random.default_rng(0).normal(size=(4000, 50, 2)) * np.sqrt([1 / 0.3, 0.3])
    assert np.corrcoef(features(samples)) == approx(np.eye(3), abs=0.06)


def test_the_observed_statistic_is_the_noncentrality_of_post_hoc_power():
    matrices = [covariance(), covariance(1.43)]
    observed = cb.closed_test(cb.Groups.from_covariances(matrices, [50, 50], ddof=0)).table.lr
    simulated = simulate(*matrices, replications=3000).local.rate["EVV"]
    assert simulated == approx(predicted_power(observed["EVV"], 1), abs=0.04)
    assert predicted_power(stats.chi2.isf(0.05, 1), 1) == approx(0.5, abs=0.001)


def test_the_crabs_design_would_usually_detect_a_doubled_volume():
    rates = simulate(covariance(2, 0.057), covariance(1, 0.057, np.radians(6.4)))
    assert declared_different(rates, 0) > 0.75


def test_one_nearly_round_group_makes_the_test_liberal_and_two_make_it_conservative():
    def local_test(first, second):
        matrices = covariance(delta=first), covariance(delta=second)
        return simulate(*matrices, replications=5000).local.loc["VVE"]

    nearly, exactly, both = local_test(0.3, 0.9), local_test(0.3, 1), local_test(1, 1)
    assert both["high"] < 0.05 < nearly["low"] and nearly["high"] < exactly["low"]
    assert exactly["rate"] == approx(0.1, abs=0.02)


def test_two_round_groups_are_conservative_because_the_axes_are_estimated():
    # With the axes fixed in advance, the statistic tests two correlations, and is liberal.
    samples = np.random.default_rng(0).normal(size=(2, 2000, 50, 2))
    centred = samples - samples.mean(axis=2, keepdims=True)
    S = centred.mT @ centred
    squared_correlations = S[..., 0, 1] ** 2 / (S[..., 0, 0] * S[..., 1, 1])
    statistics = -50 * np.log(1 - squared_correlations).sum(axis=0)
    assert np.mean(statistics > stats.chi2.isf(0.05, 1)) > 0.1


def test_most_pilots_from_equal_populations_predict_a_high_power():
    statistics = cb.simulate.null_distribution([covariance()] * 2, [10, 10])["EEE"]
    assert np.mean(predicted_power(5 * statistics, 3) > 0.8) > 0.5


def planned_power(size, delta=0.06, **options):
    pilot = cb.Groups.from_covariances([covariance(delta=delta)] * 2, [8, 8])
    plan = cb.simulate.power(pilot, [size], volume_ratio=2, replications=500, **options)
    return plan.table.loc[size, "volume"]


def test_the_formula_asks_for_46_crabs_and_is_optimistic():
    too_few, enough = predicted_power(np.array([45, 46]) / 2 * np.log(2) ** 2, 3)
    assert too_few < 0.8 < enough
    assert planned_power(46) < enough


def test_heavy_tails_need_over_twice_as_many_crabs():
    assert planned_power(120, distribution="t5") < planned_power(60)


def test_the_pilots_shape_hardly_matters_for_volume():
    assert planned_power(40, delta=0.9) == approx(planned_power(40), abs=0.05)


def test_a_small_pilots_eigenvalues_are_too_far_apart():
    pooled = stats.wishart.rvs(18, covariance(delta=0.9) / 18, size=2000, random_state=0)
    smaller, larger = np.linalg.eigvalsh(pooled).mean(axis=0)
    assert smaller < 0.85 * 0.9 and larger > 1.1 / 0.9


# YAML reads 1e-1 as text, and papermill's -p leaves a whole list as text.
MATRICES = "[[[4, 1e-1], [1e-1, 1]], [[4, 1e-1], [1e-1, 1]], [[8, 2], [2, 2]]]"
SETTINGS = ["-p", "covariances", MATRICES, "-p", "sizes", "30,30,60", "-p", "distribution", "t10"]
YAML = f"covariances: {MATRICES}\nsizes: [30, 30, 60]\ndistribution: t10"


@pytest.mark.parametrize(
    "command",
    [
        ["cpcbook", "run", "own.ipynb", "--out", "out", *SETTINGS],
        ["papermill", "own.ipynb", "out/own.ipynb", *SETTINGS],
        ["papermill", "own.ipynb", "out/own.ipynb", "-y", YAML],
    ],
    ids=["cpcbook run -p", "papermill -p", "papermill -y"],
)
def test_a_readers_design_can_be_passed_from_the_command_line(command, tmp_path):
    # To save time, keep only the cells that the reader's design needs.
    notebook = nbformat.read(CHAPTER, as_version=4)
    needed = ["import cpcbook", "covariances = ", "def declared_different", "own.table"]
    notebook.cells = [
        cell
        for cell in notebook.cells
        if cell.cell_type == "code" and any(text in cell.source for text in needed)
    ]
    nbformat.write(notebook, tmp_path / "own.ipynb")
    (tmp_path / "out").mkdir()
    subprocess.run([sys.executable, "-m", *command], cwd=tmp_path, check=True, capture_output=True)

    first = [[4, 0.1], [0.1, 1]]
    expected = cb.simulate.closed_test_rates(
        [first, first, [[8, 2], [2, 2]]], [30, 30, 60], distribution="t10"
    )
    kept = book.collect(tmp_path / "out" / "own.ipynb")["own_selections"].iloc[0]
    assert kept.to_numpy() == approx(expected.table.to_numpy())
