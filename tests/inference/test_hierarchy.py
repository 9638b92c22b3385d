import numpy as np
import pytest
from scipy import optimize, stats
from support import turn, varied

import cpcbook as cb


def test_iris_from_observations_and_from_published_matrices(iris):
    published = cb.Groups.from_covariances([np.cov(x.T) for x in iris.data], iris.sizes)
    for groups in iris, published:
        table = cb.flury_hierarchy(groups).table
        assert table["lr"].round(2).tolist()[:3] == [146.66, 112.32, 63.91]  # Flury's
        assert table["df"].tolist() == [20, 18, 12, 10, 6, 0]


def test_the_partial_models_of_iris_match_a_direct_maximisation(iris):
    S, table = np.array([np.cov(x.T) for x in iris.data]), cb.flury_hierarchy(iris).table
    axes = cb.common_components(iris).loadings.to_numpy()

    def objective(angles, start, q):
        D = turn(start, angles).T @ S @ turn(start, angles)
        fitted = D.diagonal(axis1=1, axis2=2)[:, :q].prod(axis=1) * np.linalg.det(D[:, q:, q:])
        return np.log(fitted / np.linalg.det(S)).sum()

    for q in 2, 1:
        best = optimize.minimize(objective, np.zeros(6), (axes, q))
        assert table.loc[f"CPC({q})", "lr"] == pytest.approx(49 * best.fun, abs=1e-5)
        axes = turn(axes, best.x)


def test_aic_and_the_pvalues_follow_from_the_ratios():
    table = cb.flury_hierarchy(cb.simulate.sample([np.diag([27, 9, 3, 1])] * 3, [40] * 3)).table
    # Flury's (1988) counts, for three groups of four variables.
    lr, counts = table["lr"].to_numpy(), np.array([10, 12, 18, 20, 24, 30])
    assert table["n_params"].tolist() == counts.tolist()
    np.testing.assert_allclose(table["aic"], lr + 2 * (counts - 10))
    np.testing.assert_allclose(table["pvalue"], [*stats.chi2.sf(lr, 30 - counts)[:-1], 1])
    steps = lr[:-1] - lr[1:]
    np.testing.assert_allclose(table["lr_next"], [*steps, 0])
    np.testing.assert_allclose(table["pvalue_next"], [*stats.chi2.sf(steps, np.diff(counts)), 1])


@pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")
def test_a_chosen_component_matches_a_direct_maximisation():
    groups = varied(1, 3, 3, common=True)
    S, start = (
        np.array([np.cov(x.T) for x in groups.data]),
        cb.common_components(groups).loadings.to_numpy(),
    )

    def objective(angles):
        q = turn(start, angles)[:, 2]
        return (groups.sizes - 1) @ np.log((q @ S @ q) * (q @ np.linalg.inv(S) @ q))

    found = cb.flury_hierarchy(groups, components=[3]).table.loc["CPC(1)", "lr"]
    assert found == pytest.approx(optimize.minimize(objective, np.zeros(3)).fun, abs=1e-6)


@pytest.mark.parametrize("p", [2, 3, 7])
def test_each_model_fits_at_least_as_well_as_the_one_before(p):
    table = cb.flury_hierarchy(varied(p, p, 3)).table
    assert len(table) == p + 2 and table["lr"].is_monotonic_decreasing
    assert table["df_next"].sum() == table.loc["equal", "df"]


def test_each_rule_finds_an_exact_model():
    first = np.diag([16.0, 8, 3, 1])
    mixed = turn(np.eye(4), [0, 0, 0, 0, 0, 0.7])
    truths = {"equal": first, "proportional": 3 * first, "CPC": first * [1, 3, 1, 0.2]}
    for name, second in (truths | {"CPC(2)": mixed @ first @ mixed.T}).items():
        found = cb.flury_hierarchy(cb.Groups.from_covariances([first, second], [300, 300]))
        assert (found.step_up, found.jump_up, found.best_aic) == (name,) * 3


def test_step_up_sees_a_small_step_that_jump_up_dilutes():
    first = np.diag([16.0, 8, 3, 1])
    found = cb.flury_hierarchy(cb.Groups.from_covariances([first, 1.3 * first], [100, 100]))
    assert (found.step_up, found.jump_up) == ("proportional", "equal")


@pytest.mark.parametrize("components", [[0], [5], [1, 1], ["CPC1"]])
def test_bad_components(iris, components):
    with pytest.raises(cb.InputError, match="from 1 to 4"):
        cb.flury_hierarchy(iris, components=components)


def test_naming_the_first_component_is_the_default(iris):
    named = cb.flury_hierarchy(iris, components=[1])
    assert named.table.equals(cb.flury_hierarchy(iris).table)
    assert "CPC1 in model CPC(1); CPC1 and CPC2 in model CPC(2)." in named.notes[0]
    assert "rejects even CPC(1)" in named.conclusion


def test_a_partial_model_names_the_axes_that_its_fit_holds(iris):
    two = iris.select(["versicolor", "virginica"])
    found = cb.flury_hierarchy(two)
    with pytest.warns(cb.DataWarning):
        cpc = cb.common_components(two).loadings
    held = found.common_axes["CPC(2)"]
    assert list(held) == ["CPC1", "CPC3"] and "CPC1 and CPC3 in model CPC(2)" in found.notes[0]
    assert held["CPC3"] @ cpc["CPC3"] == pytest.approx(0.996, abs=1e-3)
    # The ratio follows from those axes alone: the rest of each matrix is unrestricted.
    rest, lr = np.linalg.svd(held.to_numpy()).U[:, 2:], 0
    for x in two.data:
        S = np.cov(x.T)
        fitted = np.prod(np.diag(held.T @ S @ held.to_numpy())) * np.linalg.det(rest.T @ S @ rest)
        lr += 49 * np.log(fitted / np.linalg.det(S))
    assert lr == pytest.approx(found.table.loc["CPC(2)", "lr"]) == pytest.approx(4.285, abs=1e-3)
