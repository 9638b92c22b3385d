"""What chapter 4 says in fixed prose, each with the experiment that could refute it."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import lr, real

import cpcbook as cb


def crabs(log=False):
    return real("crabs", ["CL", "RW"], "species == 'blue'", by="sex", log=log)


def slope(matrix):
    x, y = np.linalg.eigh(matrix).eigenvectors[:, -1]
    return y / x


def volumes(matrices):
    return np.linalg.det(matrices) ** (1 / np.shape(matrices)[-1])


def of_matrices(*matrices, n=50):
    return cb.Groups.from_covariances(matrices, [n] * len(matrices), ddof=0)


def test_the_worked_ratio_of_equal_volumes():
    assert lr(of_matrices(2 * np.eye(2), np.diag([12, 3])), "EVV") == approx(28.8, abs=0.05)


def test_alternating_never_raises_the_objective_and_needs_few_rounds(iris):
    S, v, path = iris.covariances, np.ones(3), []
    for _ in range(5):
        mean = np.average(S, axis=0, weights=1 / v)
        v = np.trace(np.linalg.solve(mean / volumes(mean), S), axis1=1, axis2=2) / 4
        path.append(4 * 50 * np.log(v / volumes(S)).sum())
    assert path == sorted(path, reverse=True)
    assert path[-1] == approx(114.61, abs=0.005)  # the paper's Table 5


def test_a_round_groups_ratio_is_its_squared_distance_from_a_half_line():
    n = 10**6
    for a, b, distance in [(2, 1, 1), (-2, 1, 5)]:
        second = np.eye(2) + np.array([[a, b], [b, -a]]) / np.sqrt(n)
        assert lr(of_matrices(np.diag([4, 1]), second, n=n), "VVE") == approx(distance, rel=0.01)


def test_a_round_group_doubles_the_error_rate_of_large_samples():
    matrices = [np.diag([4, 1]), np.eye(2)]
    rates = cb.simulate.closed_test_rates(matrices, [1000, 1000], replications=1000).table["rate"]
    assert rates.filter(regex="V$").sum() == approx(0.10, abs=0.025)


def test_the_crabs_slopes_and_their_precision():
    assert list(map(slope, crabs().covariances)) == approx([0.28, 0.41], abs=0.005)
    rng = np.random.default_rng(0)
    for x in crabs().data:
        angles = [np.arctan(slope(np.cov(rng.choice(x, 50).T))) for _ in range(200)]
        assert np.degrees(np.std(angles)) == approx(0.5, abs=0.15)


def test_the_crabs_differ_in_allometry_on_logarithms():
    assert list(map(slope, crabs(log=True).covariances)) == approx([0.78, 0.96], abs=0.005)
    assert cb.closed_test(crabs(log=True)).table.adjusted_pvalue["VVE"] < 1e-5


def test_setosa_is_smallest_and_rotated_except_in_the_right_panels(iris):
    for place, pair in enumerate(itertools.combinations(range(4), 2)):
        projections = iris.covariances[:, pair][:, :, pair]
        setosa, *others = np.degrees(np.arctan(list(map(slope, projections))))
        angles = abs(setosa - np.array(others))
        assert angles.max() < 10 if place % 3 == 2 else angles.min() > 20
        assert volumes(projections).argmin() == 0


def test_the_iris_shapes(iris):
    values = np.linalg.eigvalsh(iris.covariances)[:, ::-1]
    setosa, versicolor, virginica = shapes = values / volumes(iris.covariances)[:, None]
    assert (shapes.max(axis=0) / shapes.min(axis=0))[:2].max() < 1.2
    assert virginica[3] / versicolor[3] == approx(2.2, abs=0.05)
    assert ((setosa - versicolor) * (setosa - virginica))[2:].max() < 0
    assert lr(
        real("iris", where="species != 'setosa'", by="species", columns=list(iris.variables)), "VEV"
    ) == approx(11.0, abs=0.05)


def test_wrong_common_axes_make_one_shape_look_like_several(iris):
    assert lr(iris, "VEE") - lr(iris, "CPC") == approx(48, abs=1.5)
    one_shape = of_matrices(*cb.fit(iris, "VEV").covariances)
    assert lr(one_shape, "VEE") - lr(one_shape, "CPC") > stats.chi2.isf(1e-4, 6)


def test_two_notes_account_for_the_kurtosis_and_decide_the_selected_model():
    genuine, forged = real("banknotes", ["left", "right"]).data
    centred = genuine - genuine.mean(axis=0)
    y = (centred @ np.linalg.inv(np.cov(genuine.T)) * centred).sum(axis=1)
    rest = cb.Groups.from_arrays({"genuine": genuine[y.argsort()[:-2]], "forged": forged})
    assert cb.mardia_test(rest).table.kurtosis_z["genuine"] == approx(1, abs=0.2)
    assert np.divide(*cb.fit(rest, "VVV").volumes) == approx(1.40, abs=0.005)
    test = cb.closed_test(rest)
    assert test.selected == "EEE"
    assert test.table.pvalue["EEE"] == approx(0.014, abs=0.0005)
    assert test.table.pvalue[["VEE", "EEV"]].min() > 0.05


def test_a_slider_setting_rejects_equality_but_no_elementary_hypothesis():
    covariance = cb.simulate.bivariate_covariance
    second = covariance(1.45, 1 / 2.0, np.radians(20))
    test = cb.closed_test(of_matrices(covariance(1, 1 / 1.5), second))
    assert test.selected == "EEE" and test.table.pvalue["EEE"] < 0.05


@pytest.mark.parametrize("name", ["turtles", "turtles_ade4"])
def test_female_turtles_scatter_more_and_keep_their_proportions(name):
    plain, logs = (real(name, ["length", "height"], by="sex", log=log) for log in (False, True))
    assert list(plain.names) == ["male", "female"]
    male, female = np.linalg.eigvalsh(plain.covariances)
    assert (female > 2 * male).all()
    assert np.divide(*volumes(plain.covariances)) < np.divide(*volumes(logs.covariances)) < 1
    assert list(map(slope, logs.covariances)) == approx([0.77, 1], abs=0.04)


def test_virginicas_volume_and_the_volume_of_its_ellipsoid(iris):
    setosa, _, virginica = volumes(iris.covariances)
    assert virginica / setosa == approx(2.8, abs=0.05)
    semi_axes = np.sqrt(np.linalg.eigvalsh(iris.covariances))
    assert semi_axes[2].prod() / semi_axes[0].prod() == approx(7.9, abs=0.05)


def test_a_preliminary_omnibus_test_gives_only_weak_control():
    """The orientations differ greatly, and the volumes and the shapes are equal."""
    matrices, replications = [np.diag([9, 1]), np.diag([1, 9])], 2000
    study = cb.simulate.closed_test_rates(matrices, [200, 200], replications=replications)
    assert study.local.rate["EEE"] == 1
    assert 1 - study.table.rate["EEV"] < 0.06

    rng = np.random.default_rng(0)
    draws = [stats.wishart.rvs(199, m / 200, replications, random_state=rng) for m in matrices]
    first, second = np.linalg.eigvalsh(draws)
    v1, v2 = np.sqrt(first.prod(axis=1)), np.sqrt(second.prod(axis=1))
    equal_volume = 400 * np.log((v1 + v2) ** 2 / (4 * v1 * v2))
    mean_shape = (first / v1[:, None] + second / v2[:, None]) / 2
    equal_shape = 400 * np.log(mean_shape.prod(axis=1))
    unadjusted = np.maximum(equal_volume, equal_shape) > stats.chi2.isf(0.05, 1)
    assert unadjusted.mean() == approx(0.10, abs=0.02)


def test_with_ten_variables_the_omnibus_test_hides_a_difference_in_volume():
    matrix = np.diag(np.geomspace(4, 1 / 4, 10))
    table = cb.closed_test(of_matrices(matrix, 1.4 * matrix)).table
    assert list(table.df[["EEE", "EVV"]]) == [55, 1]
    assert table.pvalue["EVV"] < 0.001 and table.adjusted_pvalue["EVV"] > 0.5


def test_vve_fits_a_circle_to_the_crossed_group():
    crossed = of_matrices(np.diag([4, 1]), np.diag([1, 2.5]))
    assert cb.fit(crossed, "VVE").covariances[1] == approx(1.75 * np.eye(2), abs=1e-5)
    assert lr(crossed, "CPC") == approx(0, abs=1e-6)


def test_a_change_of_units_gives_the_crabs_different_shapes():
    stretch = np.diag([1, 10])
    matrices = stretch @ crabs().covariances @ stretch
    across, along = np.sqrt(np.linalg.eigvalsh(matrices)).T
    assert along / across == approx([15, 27], abs=0.5)
    assert cb.closed_test(of_matrices(*matrices)).selected == "EVV"
