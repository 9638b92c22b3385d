"""What chapter 6 says in prose, and doesn't show in a cell."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import cpcbook as cb

WIDTHS = ["sepal_width", "petal_width"]
Z = stats.norm.ppf(0.75)


@cache
def species(name):
    frame = cb.datasets.load(name).query("species != 'setosa'")
    return [rows[WIDTHS].to_numpy() for _, rows in frame.groupby("species")]


def grouped(arrays):
    return cb.Groups.from_arrays(dict(zip("ab", arrays)))


def direction(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def cpc_pvalue_with_four_at(distance, degrees, scatter):
    versicolor, virginica = species("iris")
    spot = versicolor.mean(axis=0) + distance * direction(degrees)
    spoilt = np.vstack([np.tile(spot, (4, 1)), versicolor[4:]])
    return cb.cpc_test(grouped([spoilt, virginica]), scatter=scatter).pvalue


@pytest.mark.parametrize("degrees", [30, 120, 210, 300])
def test_the_classical_test_is_spared_along_the_flowers_axes(degrees):
    for rows in species("iris"):
        cosines = direction(degrees) @ np.linalg.eigh(np.cov(rows.T))[1]
        assert abs(cosines).max() > np.cos(np.radians(8))
    assert cpc_pvalue_with_four_at(5, degrees, "sample") > 0.2
    assert cpc_pvalue_with_four_at(5, degrees + 45, "sample") < 0.001


def test_the_robust_pvalue_hangs_on_the_direction_and_not_on_the_distance():
    near, far = (
        np.array([cpc_pvalue_with_four_at(d, a, "stahel_donoho") for a in (60, 180)])
        for d in (2, 200)
    )
    np.testing.assert_allclose(near, far, rtol=0.15)
    assert far[0] > 10 * far[1]


def test_a_point_bends_the_mad_by_about_epsilon_j_on_either_side_of_63_degrees():
    clean = stats.norm.ppf((np.arange(9000) + 0.5) / 9000)
    for degrees, sign in [(0, 1), (45, 1), (75, -1), (90, -1)]:
        projections = np.r_[clean, np.full(1000, 1.5 * direction(degrees)[0])]
        change = stats.median_abs_deviation(projections) / Z - 1
        assert change == pytest.approx(sign * 0.117, abs=0.035)


def test_the_worked_influence_is_the_librarys():
    point = 1.5 * direction(45) * [np.sqrt(2), 1]
    truth = [np.diag([2, 1]), np.diag([8, 4])]
    psi = 4 * cb.partial_influence(point, truth, scatter="stahel_donoho")
    assert psi == pytest.approx((2.25 + 0.36) / 0.95, abs=0.01)


def test_the_statistic_is_a_regressions_residual_sum_of_squares():
    values, r, n = np.array([[4, 1], [3, 2], [9, 1]]), np.array([0.02, -0.01, 0.005]), [50, 80, 30]
    roots = np.sqrt(values.prod(axis=1))
    matrices = [np.diag(v) + c * (1 - np.eye(2)) for v, c in zip(values, r * roots)]
    g = (values[:, 0] - values[:, 1]) / roots
    (residual,) = np.linalg.lstsq((np.sqrt(n) * g)[:, None], np.sqrt(n) * r)[1]
    test = cb.cpc_test(cb.Groups.from_covariances(matrices, n, ddof=0))
    assert test.statistic == pytest.approx(residual, rel=0.01)


def test_the_reconstruction_has_the_stated_moves_and_they_come_closest_to_the_paper():
    def moved(petals, sepals):
        versicolor, virginica = (rows.copy() for rows in species("iris"))
        versicolor[:4, 1] += petals
        virginica[:3, 0] += sepals
        return versicolor, virginica

    np.testing.assert_allclose(moved(0.5, 1.4), species("iris_modified"))
    angles = np.linspace(0, np.pi / 2, 901)
    first, second = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]])

    def gap(tenths):
        statistic = 0
        for rows in moved(*np.divide(tenths, 10)):
            matrix = np.cov(rows.T)
            product = np.prod([np.sum(a * (matrix @ a), axis=0) for a in (first, second)], axis=0)
            statistic += 50 * np.log(product / np.linalg.det(matrix))
        return abs(statistic.min() - 4.788)

    assert min(((a, b) for a in range(5, 16) for b in range(5, 16)), key=gap) == (5, 14)


def test_ties_shrink_a_mad_of_the_versicolor_flowers():
    versicolor, _ = species("iris")
    compass, rng = direction(np.arange(0, 180, 0.5)), np.random.default_rng(0)

    def smallest(rows):
        return np.min(stats.median_abs_deviation(rows @ compass) / np.std(rows @ compass, axis=0))

    spread = [smallest(versicolor + rng.uniform(-0.05, 0.05, (50, 2))) for _ in range(40)]
    assert smallest(versicolor) < np.quantile(spread, 0.1)


def test_forty_rows_of_four_variables_are_too_few_for_t_prop():
    null = cb.simulate.robust_study_covariances("CPC")
    rates = cb.simulate.robust_test_rates(null, [40, 40], scatter="stahel_donoho", replications=150)
    low, high = rates.table.loc["T_PROP", ["low", "high"]]
    assert 0.05 < low < 0.2 < high


def test_the_choice_of_directions_moves_the_statistic_by_more_than_our_gap_to_the_paper():
    def statistic(seed):
        estimator = cb.StahelDonoho(cutoff=3.0803, n_directions=20, rng=seed)
        return cb.cpc_test(groups, scatter=estimator).statistic

    groups = grouped(species("iris"))
    assert np.ptp([statistic(seed) for seed in range(10)]) > 2.6485 - 2.5388


def test_the_papers_kronecker_factors_must_be_swapped():
    block, ones, identity = np.array([[2, 1], [1, 3]]), np.ones((2, 2)), np.eye(2)
    contrasts = np.kron([[-1, 1, 0], [-1, 0, 1]], identity)
    shared = contrasts @ np.kron(np.eye(3), block) @ contrasts.T - np.kron(identity, block)
    assert np.allclose(shared, np.kron(ones, block))
    assert not np.allclose(shared, np.kron(block, ones))
