"""Experiments behind the sentences of chapter 1 that its own cells don't show."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from support import PENGUIN, real

import cpcbook as cb

IRIS = real("iris")
TWO = real("iris", where="species != 'setosa'")


def lr_one_axis(direction, groups):
    u = direction / np.linalg.norm(direction)
    products = [(u @ S @ u) * (u @ np.linalg.solve(S, u)) for S in groups.covariances]
    return (groups.sizes - 1) @ np.log(products)


def test_the_deepest_valley_of_one_common_axis_is_at_the_third_component():
    starts = np.random.default_rng(0).normal(size=(12, 4))
    ends = [optimize.minimize(lr_one_axis, start, args=(IRIS,)) for start in starts]
    best = min(ends, key=lambda end: end.fun)
    assert best.fun == pytest.approx(14.845, abs=1e-3)
    common = cb.common_components(IRIS)
    assert np.abs(best.x @ common.loadings).argmax() == 2
    assert common.variances.sum()["CPC3"] / common.variances.sum().sum() == pytest.approx(0.1, 0.2)


def test_a_difference_in_axes_alone_is_charged_to_the_step_from_cpc_to_proportional():
    values, axes = np.linalg.eigh(IRIS.covariances)
    turned = [Q @ np.diag(values.mean(axis=0)) @ Q.T for Q in axes]
    step = cb.flury_hierarchy(cb.Groups.from_covariances(turned, IRIS.sizes)).table
    assert step.loc["proportional", "pvalue_next"] < 1e-4
    shape = cb.closed_test(IRIS).table.loc["VEV"]
    assert round(shape["lr"]) == 11 and shape["pvalue"] > 0.05
    assert shape["df"] == step.loc["proportional", "df_next"]


def test_without_setosa_the_rules_part_at_one_percent():
    ladder = cb.flury_hierarchy(TWO, alpha=0.01)
    assert (ladder.step_up, ladder.jump_up) == ("CPC(2)", "CPC")
    assert list(ladder.common_axes["CPC(2)"]) == ["CPC1", "CPC3"]


def test_the_quoted_standard_errors_of_angles_are_the_curvature_of_lr():
    with pytest.warns(cb.DataWarning, match="CPC2 and CPC3"):
        Q = cb.common_components(TWO).loadings.to_numpy()

    def lr(j, angle):
        turn = np.eye(4)
        turn[j : j + 2, j : j + 2] = [[1, -angle], [angle, 1]] / np.hypot(1, angle)
        variances = np.diagonal(turn.T @ Q.T @ TWO.covariances @ Q @ turn, axis1=1, axis2=2)
        return 49 * np.log(variances).sum()

    for j, degrees in [(0, 2.5), (1, 12)]:
        information = (lr(j, 0.01) + lr(j, -0.01) - 2 * lr(j, 0)) / (2 * 0.01**2)
        # The sample's own correlations move the curvature away from its expectation (1.9).
        assert np.degrees(information**-0.5) == pytest.approx(degrees, rel=0.25)


def test_many_samples_bear_out_the_standard_errors_of_the_first_axis():
    with pytest.warns(cb.DataWarning, match="CPC2 and CPC3"):
        common = cb.common_components(TWO)
    # Work on the fitted axes, where the matrices are diagonal, and rotate all samples at once.
    rows = np.random.default_rng(0).normal(size=(2000, 2, 49, 4))
    rows *= np.sqrt(common.variances.to_numpy())[:, None]
    S, Q = rows.swapaxes(2, 3) @ rows, np.tile(np.eye(4), (2000, 1, 1))
    for pair in [*itertools.combinations(range(4), 2)] * 8:
        plane = Q[:, :, pair]
        blocks = plane.swapaxes(1, 2)[:, None] @ S @ plane[:, None]
        T = np.einsum("bh,bhjl->bjl", 1 / blocks[..., 1, 1] - 1 / blocks[..., 0, 0], blocks)
        Q[:, :, pair] = plane @ np.linalg.eigh(T).eigenvectors[..., ::-1]
    first = Q[np.arange(2000), :, np.abs(Q[:, 0]).argmax(axis=1)]
    misses = (first * np.sign(first[:, :1]) - [1, 0, 0, 0]) @ common.loadings.to_numpy().T
    errors = np.sqrt(np.mean(misses**2, axis=0))
    assert errors == pytest.approx(common.standard_errors["CPC1"].to_numpy(), rel=0.1)


def test_boxs_correction_brings_the_mean_of_m_to_its_df():
    rows = np.random.default_rng(0).normal(size=(150, 3, 12, 4))
    tests = [cb.box_m(cb.Groups.from_arrays(dict(enumerate(x)))) for x in rows]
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
