"""What chapter 12 says in its prose, and doesn't compute."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.multivariate import test_mvmean_2indep as hotelling

import cpcbook as cb
from cpcbook.estimate.models import Family, count_parameters

IRIS = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
POPULATIONS = [x - x.mean(axis=0) for x in IRIS.select(["virginica", "setosa"]).data]
BLUE = cb.datasets.load("crabs").query("species == 'blue'")
SHELL = ["FL", "RW", "CL", "BD"]
CRABS = cb.Groups.from_frame(BLUE, by="sex", columns=SHELL)


def covariances(x):
    centred = x - x.mean(axis=-2, keepdims=True)
    return centred.mT @ centred / (x.shape[-2] - 1)


def form(gaps, matrices):
    return np.vecdot(gaps, np.linalg.solve(matrices, gaps[..., None])[..., 0])


def rejections(x1, x2, rng):
    """Return how often Pillai's test, W against χ² and W against normal samples reject."""
    (count, n1, p), n2 = x1.shape, x2.shape[1]
    gaps, S1, S2, N = x1.mean(axis=1) - x2.mean(axis=1), covariances(x1), covariances(x2), n1 + n2
    T2 = form(gaps, (1 / n1 + 1 / n2) * ((n1 - 1) * S1 + (n2 - 1) * S2) / (N - 2))
    W, drawn, noise = form(gaps, S1 / n1 + S2 / n2), 0, 0
    for S, n in (S1, n1), (S2, n2):
        values, axes = np.linalg.eigh(S / n)
        root = axes * np.sqrt(values.clip(0))[:, None]
        z = rng.normal(size=(39, count, n, p))
        drawn = drawn + (root @ z.sum(axis=-2)[..., None])[..., 0] / np.sqrt(n)
        noise = noise + root @ covariances(z) @ root.mT
    return (
        np.mean(stats.f.sf(T2 * (N - p - 1) / (p * (N - 2)), p, N - p - 1) <= 0.05),
        np.mean(stats.chi2.sf(W, p) <= 0.05),
        np.mean(np.sum(form(drawn, noise) >= W, axis=0) <= 1),
    )


def flowers(sizes, shift=0, count=1500):
    rng = np.random.default_rng(0)
    x1, x2 = (rng.choice(x, (count, n)) for x, n in zip(POPULATIONS, sizes))
    return rejections(x1 + np.array([0, 0, shift, 0]), x2, rng)


def test_pillais_trace_is_a_function_of_hotellings_statistic():
    x1, x2 = POPULATIONS[0][:10], POPULATIONS[1][:40]
    design = np.column_stack([np.ones(50), np.arange(50) < 10])
    found = MANOVA(np.vstack([x1, x2]), design).mv_test().results["x1"]["stat"]
    test = hotelling(x1, x2)
    assert found.loc["Pillai's trace", "Value"] == pytest.approx(test.t2 / (test.t2 + 48))
    assert found.loc["Pillai's trace", "Pr > F"] == pytest.approx(test.pvalue)


def test_the_rates_of_rejection():
    pillai, chi2, repaired = flowers((10, 40))
    assert 0.26 < pillai < 0.34 and 0.2 < chi2 < pillai and 0.06 < repaired < 0.1
    assert 0.04 < flowers((25, 25))[0] < 0.08
    assert flowers((40, 10))[0] < 0.045
    pillai, _, repaired = flowers((40, 10), shift=0.2, count=400)
    assert repaired > 1.5 * pillai


def test_the_repair_loses_little_where_the_matrices_are_equal():
    rng = np.random.default_rng(0)
    x1, x2 = rng.normal(size=(2, 600, 25, 4))
    pillai, _, repaired = rejections(x1 + 0.4, x2, rng)
    assert 0.4 < pillai < 0.7 and repaired > pillai - 0.06


def test_fishers_variance_holds_for_normal_rows_and_not_for_heavy_tails():
    rng = np.random.default_rng(0)
    for r in 0, 0.9:
        x = rng.multivariate_normal([0, 0], [[1, r], [r, 1]], (3000, 50))
        heavy = x / np.sqrt(rng.chisquare(5, (3000, 50, 1)))
        normal, tailed = (
            47 * np.arctanh(stats.pearsonr(*rows.T).statistic).var() for rows in (x, heavy)
        )
        assert normal == pytest.approx(1, abs=0.1) and tailed > 1.4


@pytest.mark.parametrize("seed", [1, 2])
def test_two_correlations_stand_out(seed):
    table = cb.compare_correlations(IRIS, rng=seed).table.sort_values("adjusted_pvalue")
    assert set(table.index[:2]) == {
        ("sepal_length", "petal_length"),
        ("petal_length", "petal_width"),
    }
    assert table["adjusted_pvalue"].iloc[1] < 0.02 and table["adjusted_pvalue"].iloc[2] > 0.1


def errors(groups, size, models, count):
    """Return each model's mean percentage of mistakes, over training sets of this size."""
    rng, k = np.random.default_rng(0), len(groups.names)
    rows = np.array([[rng.permutation(x) for x in groups.data] for _ in range(count)])
    train, test = rows[:, :, :size], rows[:, :, size:].reshape(count, 1, -1, 4)
    family = Family(covariances(train) * (size - 1) / size, np.full(k, size), 0)
    gaps, truth = test - train.mean(axis=2, keepdims=True), np.repeat(range(k), groups.sizes - size)
    found = {}
    for model in models:
        fit = family.solve(model)
        variances = fit.values[:, :, None]
        scores = np.sum((gaps @ fit.axes) ** 2 / variances + np.log(variances), axis=-1)
        found[model] = 100 * np.mean(scores.argmin(axis=1) != truth)
    return pd.Series(found)


def test_which_rule_wins_on_the_crabs():
    found = {n: errors(CRABS, n, ["EEE", "EEV", "VVV"], 1500) for n in (6, 12, 20, 35)}
    assert found[6].idxmin() == "EEE"
    for n in 12, 20, 35:
        assert 0.2 < found[n].drop("EEV").min() - found[n]["EEV"] < 0.9
    assert [found[n]["VVV"] < found[n]["EEE"] for n in found] == [False, False, True, True]


def test_cpc_comes_last_for_the_crabs_and_first_where_it_is_the_cheapest_truth():
    models = ["EEE", "CPC", "EEV", "VVV"]
    assert all(errors(CRABS, n, models, 100).idxmax() == "CPC" for n in (10, 20))
    matrices = [np.diag(np.roll([8, 3, 1, 0.3], h)) for h in range(4)]
    found = errors(cb.simulate.sample(matrices, [200] * 4, rng=1), 10, models, 100)
    assert found.idxmin() == "CPC" and 65 < found["EEE"] < 75
    assert [count_parameters(model, 4, 4) for model in models[1:]] == [22, 28, 40]
    assert [count_parameters(model, 2, 4) for model in ("EEE", "EEV", "VVV")] == [10, 16, 20]


def test_a_females_rear_widens_faster():
    slopes = {sex: np.polyfit(x["CL"], x["RW"], 1)[0] for sex, x in BLUE.groupby("sex")}
    assert slopes["female"] > 1.3 * slopes["male"]


@pytest.mark.parametrize("model", ["EEE", "VEE", "EEV", "VEV", "EVV", "VVV"])
def test_only_the_large_crabs_sex_is_plain(model):
    new = pd.DataFrame([[9, 8, 19, 7], [17, 15.5, 36, 15]], columns=SHELL)
    small, large = cb.classifier(CRABS, model=model).predict_proba(new).max(axis=1)
    assert small < 0.8 and large > 0.99
