"""What chapter 5 says in fixed prose, each with the experiment that could refute it."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import cpcbook as cb
from cpcbook.simulate import bivariate_covariance as covariance


def simulate(first, second, n=50, replications=1000, **options):
    return cb.simulate.closed_test_rates(
        [first, second], [n, n], replications=replications, **options
    )


def freed(rates, place):
    return sum(rate for model, rate in rates.table["rate"].items() if model[place] == "V")


def features(rows):
    """Return log volume, log shape and angle of each sample in a batch."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    S = rows.transpose(0, 2, 1) @ rows / rows.shape[1]
    small, large = np.log(np.linalg.eigvalsh(S)).T
    angle = np.arctan2(2 * S[:, 0, 1], S[:, 0, 0] - S[:, 1, 1]) / 2
    return np.array([(small + large) / 2, (small - large) / 2, angle])


def noise(rows, delta=0.3):
    """Return each feature's variance, over the one that equation (5.3) gives."""
    variances = features(rows * np.sqrt([1 / delta, delta])).var(axis=1)
    return rows.shape[1] * variances * [1, 1, (1 / delta - delta) ** 2]


def test_the_variances_hold_but_understate_the_noise_of_small_groups():
    rng = np.random.default_rng(0)
    assert noise(rng.normal(size=(4000, 50, 2))) == approx([1, 1, 1], abs=0.15)
    assert noise(rng.normal(size=(4000, 6, 2)))[0] > 1.5


def test_the_volume_suffers_most_only_if_one_factor_stretches_the_whole_row():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(3000, 200, 2))
    factors = np.sqrt(rng.chisquare(10, size=normal.shape) / 10)
    assert noise(normal / factors[:, :, :1]) == approx([5 / 3, 4 / 3, 4 / 3], rel=0.1)
    volume, shape, _ = noise(normal / factors)
    assert volume == approx(shape, rel=0.1) and shape > 1.3


@pytest.mark.parametrize(
    ("place", "first", "second", "eta"),
    [
        (0, covariance(), covariance(1.6), 25 * np.log(1.6) ** 2),
        (1, covariance(), covariance(1, 0.7 / 1.6), 25 * np.log(1.6) ** 2),
        (2, covariance(1, 0.3), covariance(1, 0.3, 0.14), 25 * (1 / 0.3 - 0.3) ** 2 * 0.14**2),
    ],
)
def test_equality_is_the_highest_hurdle_and_the_forecast_too_hopeful(place, first, second, eta):
    rates = simulate(first, second, replications=3000)
    hurdles = rates.local["rate"][[model[place] == "E" for model in rates.local.index]]
    assert hurdles.idxmin() == "EEE"
    assert 0 < stats.ncx2.sf(stats.chi2.isf(0.05, 3), 3, eta) - freed(rates, place) < 0.12


def test_the_circle_caps_the_ratio_of_one_orientation():
    for degrees in 45, 60, 90:
        matrices = [covariance(), covariance(angle=np.radians(degrees))]
        groups = cb.Groups.from_covariances(matrices, [50, 50], ddof=0)
        ratio = cb.closed_test(groups).table.lr["VVE"]
        assert ratio == approx(100 * np.log((1 / 0.7 + 0.7) / 2))


def test_a_right_angle_is_seen_but_not_named_unless_the_first_group_is_long():
    rates = simulate(covariance(), covariance(angle=np.pi / 2))
    assert rates.local.rate["EEE"] > 0.8 and freed(rates, 2) < 0.55
    assert freed(simulate(covariance(1, 0.3), covariance(1, 0.3, np.pi / 2)), 2) > 0.99


def test_hardly_any_sample_misses_the_crabs_turn():
    assert freed(simulate(covariance(1, 0.057), covariance(1, 0.057, np.radians(6.4))), 2) > 0.99


def test_the_rate_of_the_true_model_tends_to_one_less_the_level():
    rates = simulate(covariance(), covariance(1.5), n=600, alpha=0.3)
    assert rates.local.rate["EEE"] > 0.99
    assert rates.table.rate["VEE"] == approx(0.7, abs=0.05)


def test_the_closed_test_hides_the_fault_of_25_rows_but_not_of_10():
    matrix = np.diag([8, 4, 2, 1])
    some, few = (simulate(matrix, matrix, n, replications=200) for n in (25, 10))
    assert some.table.high["EEE"] > 0.95 > few.table.high["EEE"]
    assert some.local.rate["EEE"] > 0.05
