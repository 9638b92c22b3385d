"""Experiments behind the sentences of chapter 1 that its own cells don't show."""

import itertools

import numpy as np
import pytest
from scipy import linalg, optimize, stats
from support import PENGUIN, real

import cpcbook as cb

IRIS = real("iris")
TWO = real("iris", where="species != 'setosa'")


def lr_one_axis(direction, groups):
    u = direction / np.linalg.norm(direction)
    products = [(u @ S @ u) * (u @ np.linalg.solve(S, u)) for S in groups.covariances]
    return (groups.sizes - 1) @ np.log(products)


def test_the_global_minimum_for_one_common_axis_is_at_the_third_component():
    starts = np.random.default_rng(0).normal(size=(12, 4))
    ends = [optimize.minimize(lr_one_axis, start, args=(IRIS,)) for start in starts]
    best = min(ends, key=lambda end: end.fun)
    assert best.fun == pytest.approx(14.845, abs=1e-3)
    common = cb.common_components(IRIS)
    assert np.abs(best.x @ common.loadings).argmax() == 2
    assert common.variances.sum()["CPC3"] / common.variances.sum().sum() == pytest.approx(0.1, 0.2)


def test_the_global_minimum_for_two_common_axes_is_at_the_two_smallest_components():
    def lr_two_axes(entries):
        Q = np.linalg.qr(entries.reshape(4, 2), mode="complete").Q
        D = Q.T @ IRIS.covariances @ Q
        fitted_determinants = D[:, 0, 0] * D[:, 1, 1] * np.linalg.det(D[:, 2:, 2:])
        return 49 * np.log(fitted_determinants / np.linalg.det(D)).sum()

    starts = np.random.default_rng(0).normal(size=(12, 8))
    best = min((optimize.minimize(lr_two_axes, start) for start in starts), key=lambda end: end.fun)
    assert round(best.fun, 1) == 24.3
    axes = np.linalg.qr(best.x.reshape(4, 2)).Q
    cosines = axes.T @ cb.common_components(IRIS).loadings.to_numpy()
    assert set(np.abs(cosines).argmax(axis=1)) == {2, 3}


def test_orthonormal_contrasts_give_the_wishart_likelihood():
    x = IRIS.data[0]
    S, contrasts = np.cov(x.T), linalg.helmert(50) @ x
    assert contrasts.T @ contrasts == pytest.approx(49 * S)

    candidates = [S, np.eye(4), np.diag([0.1, 0.2, 0.03, 0.01])]
    criterion = [
        49 * (np.log(np.linalg.det(Sigma)) + np.trace(np.linalg.solve(Sigma, S)))
        for Sigma in candidates
    ]
    wishart = [stats.wishart(49, Sigma).logpdf(49 * S) for Sigma in candidates]
    normal = [stats.multivariate_normal(cov=Sigma).logpdf(contrasts).sum() for Sigma in candidates]
    assert np.diff(criterion) == pytest.approx(-2 * np.diff(wishart))
    assert np.diff(criterion) == pytest.approx(-2 * np.diff(normal))


def test_the_traces_cancel_in_the_sum_but_not_in_each_group():
    fitted = cb.fit(IRIS, "EEE").covariances
    traces = np.trace(np.linalg.solve(fitted, IRIS.covariances), axis1=1, axis2=2)
    assert traces.mean() == pytest.approx(4)
    assert np.ptp(traces) > 1


def test_the_widths_of_two_species_differ_mainly_along_the_second_axis():
    widths = real("iris", ["sepal_width", "petal_width"], "species != 'setosa'")
    variances = cb.common_components(widths).variances
    first, second = variances.loc["virginica"] / variances.loc["versicolor"]
    assert first < 1.3
    assert round(second) == 2


def test_a_difference_in_axes_alone_is_charged_to_the_step_from_cpc_to_proportional():
    values, axes = np.linalg.eigh(IRIS.covariances)
    rotated = [Q @ np.diag(values.mean(axis=0)) @ Q.T for Q in axes]
    step = cb.flury_hierarchy(cb.Groups.from_covariances(rotated, IRIS.sizes)).table
    assert step.loc["proportional", "pvalue_next"] < 1e-4
    shape = cb.closed_test(IRIS).table.loc["VEV"]
    assert round(shape["lr"]) == 11 and shape["pvalue"] > 0.05
    assert shape["df"] == step.loc["proportional", "df_next"]


def test_without_setosa_the_rules_disagree_at_one_percent():
    hierarchy = cb.flury_hierarchy(TWO, alpha=0.01)
    assert (hierarchy.step_up, hierarchy.jump_up) == ("CPC(2)", "CPC")
    assert list(hierarchy.common_axes["CPC(2)"]) == ["CPC1", "CPC3"]


def test_the_quoted_standard_errors_of_angles_are_the_curvature_of_lr():
    with pytest.warns(cb.DataWarning, match="CPC2 and CPC3"):
        Q = cb.common_components(TWO).loadings.to_numpy()

    def lr(j, angle):
        rotation = np.eye(4)
        rotation[j : j + 2, j : j + 2] = [[1, -angle], [angle, 1]] / np.hypot(1, angle)
        variances = np.diagonal(rotation.T @ Q.T @ TWO.covariances @ Q @ rotation, axis1=1, axis2=2)
        return 49 * np.log(variances).sum()

    for j, degrees in [(0, 2.5), (1, 12)]:
        information = (lr(j, 0.01) + lr(j, -0.01) - 2 * lr(j, 0)) / (2 * 0.01**2)
        # The sample's own correlations move the curvature away from its expectation (1.9).
        assert np.degrees(information**-0.5) == pytest.approx(degrees, rel=0.25)


def test_many_samples_bear_out_the_standard_errors_of_the_first_axis():
    with pytest.warns(cb.DataWarning, match="CPC2 and CPC3"):
        common = cb.common_components(TWO)
    # Work on the fitted axes, where the matrices are diagonal, and rotate all samples at once.
    samples = np.random.default_rng(0).normal(size=(2000, 2, 49, 4))
    samples *= np.sqrt(common.variances.to_numpy())[:, None]
    S, Q = samples.swapaxes(2, 3) @ samples, np.tile(np.eye(4), (2000, 1, 1))
    for pair in [*itertools.combinations(range(4), 2)] * 8:
        plane = Q[:, :, pair]
        blocks = plane.swapaxes(1, 2)[:, None] @ S @ plane[:, None]
        T = np.einsum("bh,bhjl->bjl", 1 / blocks[..., 1, 1] - 1 / blocks[..., 0, 0], blocks)
        Q[:, :, pair] = plane @ np.linalg.eigh(T).eigenvectors[..., ::-1]
    first = Q[np.arange(2000), :, np.abs(Q[:, 0]).argmax(axis=1)]
    deviations = (first * np.sign(first[:, :1]) - [1, 0, 0, 0]) @ common.loadings.to_numpy().T
    errors = np.sqrt(np.mean(deviations**2, axis=0))
    assert errors == pytest.approx(common.standard_errors["CPC1"].to_numpy(), rel=0.1)


def test_boxs_correction_brings_the_mean_of_m_to_its_df():
    samples = np.random.default_rng(0).normal(size=(150, 3, 12, 4))
    tests = [cb.box_m(cb.Groups.from_arrays(dict(enumerate(x)))) for x in samples]
    assert np.mean([test.statistic for test in tests]) == pytest.approx(20, abs=1.5)
    assert np.mean([test.m for test in tests]) > 22


def test_heavy_tails_make_the_pvalues_of_equal_matrices_and_common_axes_too_small():
    heavy = stats.multivariate_t(shape=np.diag([4, 1]), df=5, seed=0)
    samples = [cb.Groups.from_arrays(dict(enumerate(x))) for x in heavy.rvs((60, 4, 100))]
    for test in cb.box_m, cb.cpc_test:
        assert np.mean([test(groups).pvalue <= 0.05 for groups in samples]) > 0.15


def test_in_grams_every_penguin_species_first_axis_is_body_mass():
    penguins = real("penguins", PENGUIN, by="species")
    assert np.all(np.abs(np.linalg.eigh(penguins.covariances).eigenvectors[:, 3, -1]) > 0.999)
