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


def test_a_round_group_doubles_the_error_rate_of_many_rows():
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


def test_setosa_is_smallest_and_turned_except_in_the_right_panels(iris):
    for place, pair in enumerate(itertools.combinations(range(4), 2)):
        shadows = iris.covariances[:, pair][:, :, pair]
        setosa, *others = np.degrees(np.arctan(list(map(slope, shadows))))
        gaps = abs(setosa - np.array(others))
        assert gaps.max() < 10 if place % 3 == 2 else gaps.min() > 20
        assert volumes(shadows).argmin() == 0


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


def test_two_notes_account_for_the_kurtosis_and_part_of_the_volume():
    genuine, forged = real("banknotes", ["left", "right"]).data
    centred = genuine - genuine.mean(axis=0)
    y = (centred @ np.linalg.inv(np.cov(genuine.T)) * centred).sum(axis=1)
    rest = cb.Groups.from_arrays({"genuine": genuine[y.argsort()[:-2]], "forged": forged})
    assert cb.mardia_test(rest).table.kurtosis_z["genuine"] == approx(1, abs=0.2)
    assert np.divide(*cb.fit(rest, "VVV").volumes) == approx(1.40, abs=0.005)


def test_a_slider_setting_rejects_equality_but_frees_nothing():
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
