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


def cpc_test_with_four_at(distance, degrees, scatter="sample"):
    versicolor, virginica = species("iris")
    spot = versicolor.mean(axis=0) + distance * direction(degrees)
    contaminated = np.vstack([np.tile(spot, (4, 1)), versicolor[4:]])
    return cb.cpc_test(grouped([contaminated, virginica]), scatter=scatter)


def axis_degrees(matrix):
    first, second = np.linalg.eigh(matrix)[1][:, -1]
    return np.degrees(np.arctan(second / first))


def test_the_harmless_direction_is_virginicas_axis_and_not_versicolors():
    angles = [axis_degrees(np.cov(rows.T)) for rows in species("iris")]
    assert np.round(angles).tolist() == [27, 37]
    for quarter_turn in (0, 90):
        assert cpc_test_with_four_at(1000, angles[0] + quarter_turn).pvalue < 0.2
        assert cpc_test_with_four_at(1000, angles[1] + quarter_turn).pvalue > 0.99


def test_the_common_axis_follows_distant_outliers_and_the_pvalue_rises_again():
    near, far = (cpc_test_with_four_at(distance, 150) for distance in (1.5, 1000))
    assert abs(far.axes[:, 0] @ direction(150)) == pytest.approx(1, abs=1e-6)
    assert far.pvalue > 3 * near.pvalue


def test_virginica_caps_the_classical_statistic():
    small, large = np.linalg.eigvalsh(np.cov(species("iris")[1].T))
    cap = 50 * np.log((small + large) ** 2 / (4 * small * large))
    statistics = [
        cpc_test_with_four_at(distance, degrees).statistic
        for distance in (1, 2, 1000)
        for degrees in range(2, 180, 10)
    ]
    assert cap == pytest.approx(18.3, abs=0.05)
    assert cap - 0.05 < max(statistics) <= cap


def test_the_robust_pvalue_depends_on_the_direction_and_not_on_the_distance():
    near, far = (
        np.array([cpc_test_with_four_at(d, a, "stahel_donoho").pvalue for a in (60, 180)])
        for d in (2, 200)
    )
    np.testing.assert_allclose(near, far, rtol=0.15)
    assert far[0] > 10 * far[1]


def test_a_point_changes_the_mad_by_about_epsilon_j_on_either_side_of_63_degrees():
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


def test_breaking_the_ties_lowers_the_moved_flowers_outlyingness():
    rows = species("iris")[0].copy()
    rows[0] = rows.mean(axis=0) + 0.6 * direction(150)
    directions, rng = direction(np.arange(180)), np.random.default_rng(0)

    def outlyingness(x):
        projections = x @ directions
        mads = stats.median_abs_deviation(projections, scale="normal")
        return np.max(abs(projections[0] - np.median(projections, axis=0)) / mads)

    jittered = [outlyingness(rows + rng.uniform(-0.05, 0.05, rows.shape)) for _ in range(100)]
    assert np.median(jittered) < 6 < 7.5 < outlyingness(rows)


def test_the_largest_standardised_projection_is_the_mahalanobis_distance():
    rows = species("iris")[0]
    largest = abs(stats.zscore(rows @ direction(np.arange(0, 180, 0.1)), ddof=1)).max(axis=1)
    residuals = rows - rows.mean(axis=0)
    squares = np.sum(residuals @ np.linalg.inv(np.cov(rows.T)) * residuals, axis=1)
    np.testing.assert_allclose(largest, np.sqrt(squares), rtol=1e-4)


def test_the_constants_of_the_usual_cutoff():
    assert cb.StahelDonoho().consistency_factor(2) == pytest.approx(1.04, abs=0.005)
    distances = np.linspace(0, 10, 1001)
    points = distances[:, None] * direction(45) * [np.sqrt(2), 1]
    truth = [np.diag([2, 1]), np.diag([8, 4])]
    psi = 4 * cb.partial_influence(points, truth, scatter="stahel_donoho")
    small_term = 0.95 * psi - np.minimum(distances**2, stats.chi2.ppf(0.95, 2))
    assert 0.44 < small_term.max() < 0.45


def test_heavy_tails_change_sigma1_much_less_for_stahel_donoho():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(600, 200, 2))
    samples[rng.random((600, 200)) < 0.1] *= 3

    def sigma1(matrices):
        return 200 * np.var(matrices[:, 0, 1]) / np.mean(matrices[:, 0, 0]) ** 2

    assert sigma1(samples.mT @ samples) == pytest.approx(2.78, rel=0.2)
    assert sigma1(cb.StahelDonoho(n_directions=100).fit(samples).scatter) < 1.5


def test_no_test_changes_when_a_group_is_rescaled():
    versicolor, virginica = species("iris")
    before, after = (
        cb.plug_in_levels(grouped([versicolor, factor * virginica])).table["statistic"]
        for factor in (1, 7)
    )
    np.testing.assert_allclose(before, after, rtol=1e-6)


def test_the_moved_versicolor_flowers_change_the_robust_selection():
    original, modified = species("iris"), species("iris_modified")
    weights = cb.StahelDonoho().fit(modified[0]).weights[:4]
    assert [weights.min(), weights.max()] == pytest.approx([0.11, 0.53], abs=0.005)
    for arrays, ratio, level in [(original, 0.09, "CPC"), (modified, 0.14, "proportional")]:
        eigenvalues = cb.cpc_test(grouped(arrays), scatter="stahel_donoho").eigenvalues
        assert eigenvalues[:, 1] / eigenvalues[:, 0] == pytest.approx([ratio, 0.31], abs=0.005)
        assert cb.plug_in_levels(grouped(arrays), scatter="stahel_donoho").selected == level
        assert cb.plug_in_levels(grouped(arrays), scatter="s").selected == "CPC"
    own_eigenvalues = np.linalg.eigvalsh(cb.StahelDonoho().fit(modified[0]).scatter)
    assert own_eigenvalues[0] / own_eigenvalues[1] == pytest.approx(0.14, abs=0.005)


def test_short_moves_rotate_the_axes_toward_each_other():
    def angle_between(multiple):
        first, second = (
            axis_degrees(np.cov((before + multiple * (after - before)).T))
            for before, after in zip(species("iris"), species("iris_modified"))
        )
        return abs(first - second)

    assert angle_between(0.5) < 1 < angle_between(0.25) < angle_between(0)


def test_one_real_flower_makes_versicolor_rounder():
    versicolor, _ = species("iris")
    assert versicolor[18].tolist() == [2.2, 1.5]
    with_it, without = (
        np.linalg.cond(np.cov(rows.T)) for rows in (versicolor, np.delete(versicolor, 18, axis=0))
    )
    assert without > 1.2 * with_it


def test_forty_observations_of_four_variables_are_too_few_for_t_prop():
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
