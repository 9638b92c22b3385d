import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import MODELS, varied

import cpcbook as cb
from cpcbook.inference.closure import adjust, simes, simes_intersections


def test_simes_pvalue_is_the_smallest_benjamini_hochberg_adjusted_one():
    pvalues = np.random.default_rng(0).beta(0.3, 1, size=(50, 4))
    expected = stats.false_discovery_control(pvalues, axis=1).min(axis=1)
    np.testing.assert_allclose(simes(*pvalues.T), expected)


def test_the_local_pvalues_of_an_example_worked_by_hand():
    given = {"EEE": 0.2, "VEE": 0.3, "EVE": 0.9, "EEV": 0.9, "VVE": 0.02, "VEV": 0.5, "EVV": 0.004}
    local = simes_intersections(np.array([given.get(model, 1) for model in MODELS]))
    # In VEE the p-value of orientation is raised to 0.15, and in EEE to 0.05.
    expected = given | {"EEV": 0.008, "EVE": 0.008, "VEE": 0.3, "EEE": 0.016, "VVV": 1}
    assert dict(zip(MODELS, local)) == pytest.approx(expected)


def test_the_closure_holds_the_familywise_error_rate_for_independent_tests():
    pvalues = np.random.default_rng(0).random((100_000, 8))
    pvalues[:, MODELS.index("EEE")] = 1
    adjusted = adjust(simes_intersections(pvalues))[:, 4:7]
    assert 0.02 < (adjusted <= 0.05).any(axis=1).mean() < 0.05


@pytest.mark.parametrize("method", ["permutation", "chi2", "large_sample"])
def test_the_models_own_tests_are_those_of_the_papers_closure(method):
    groups = varied(1, 3, 2)
    paper, combined = (
        cb.closed_test(groups, method=method, n_resamples=79, intersections=name).table
        for name in ("lr", "simes")
    )
    computed = combined["lr_pvalue"].dropna()
    assert len(computed) == (6 if method == "permutation" else 8)
    assert computed.equals(paper["pvalue"][computed.index]) and combined["pvalue"].notna().all()
    assert combined.drop(columns=["pvalue", "adjusted_pvalue", "lr_pvalue"]).equals(
        paper.drop(columns=["pvalue", "adjusted_pvalue"])
    )


def test_with_many_variables_it_finds_a_volume_that_the_papers_closure_misses():
    matrix, rng = np.diag(np.geomspace(4, 1 / 4, 10)), np.random.default_rng(0)
    found = {"lr": 0, "simes": 0}
    for _ in range(8):
        groups = cb.simulate.sample([matrix, 1.6 * matrix], [40, 40], rng=rng)
        for name in found:
            test = cb.closed_test(groups, method="permutation", n_resamples=79, intersections=name)
            found[name] += test.selected[0] == "V"
    assert found["simes"] >= 5 > found["lr"]


def test_too_few_resamples_are_refused(iris):
    with pytest.raises(cb.InputError, match="at least 79"):
        cb.closed_test(iris, method="permutation", n_resamples=78, intersections="simes")
    with pytest.raises(cb.InputError, match="Unknown intersections"):
        cb.closed_test(iris, intersections="holm")


def test_few_clusters_get_the_papers_closure_and_a_note():
    x = np.random.default_rng(0).normal(size=(80, 2))
    frame = pd.DataFrame(x).assign(g=np.arange(80) // 40, family=np.arange(80) // 10)
    groups = cb.Groups.from_frame(frame, "g", columns=[0, 1], cluster="family")
    paper, asked = (
        cb.closed_test(groups, method="permutation", n_resamples=79, intersections=name)
        for name in ("lr", "simes")
    )
    assert asked.least_pvalue == pytest.approx(1 / 35) and asked.intersections == "lr"
    assert asked.table["pvalue"].equals(paper.table["pvalue"]) and "Simes" in asked.notes[-1]
