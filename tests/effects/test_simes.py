"""The test of a pair by Simes' combination of the omnibus test with one of volume."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcbook as cb
from cpcbook.effects.differences import combine_with_volume
from cpcbook.effects.jackknife import LogVolume, equal_volumes_pvalue
from cpcbook.effects.pairs import Pairs


def both(groups, **options):
    return (cb.differences(groups, intersections=name, **options) for name in ("lr", "simes"))


def test_the_pvalue_for_volume_is_welchs():
    first, second = LogVolume(1.0, 0.1, 4 / 10, 9), LogVolume(-0.9, -0.2, 9 / 25, 24)
    welch = stats.ttest_ind_from_stats(0.9, 2, 10, -0.7, 3, 25, equal_var=False)
    assert equal_volumes_pvalue(first, second) == pytest.approx(welch.pvalue)


def test_a_difference_in_volume_is_not_lost_among_many_variables():
    # Box's statistic is about 25 on 55 degrees of freedom, and nearly all of it is due to volume.
    groups = cb.Groups.from_covariances([np.eye(10), 1.6 * np.eye(10)], [40, 40])
    omnibus, combined = both(groups)
    assert omnibus.table["pvalue"].item() > 0.9
    assert combined.table["pvalue"].item() == 2 / 1000
    assert combined.conclusion.startswith("The two groups differ.")
    effect_sizes = omnibus.table.columns.drop(["pvalue", "adjusted_pvalue"])
    assert combined.table[effect_sizes].equals(omnibus.table[effect_sizes])


def test_equal_volumes_double_the_omnibus_pvalue():
    groups = cb.Groups.from_covariances([np.eye(2), np.diag([1.8, 1 / 1.8])], [50, 50])
    omnibus, combined = both(groups)
    assert 0.005 < omnibus.table["pvalue"].item() < 0.05
    assert combined.table["pvalue"].item() == 2 * omnibus.table["pvalue"].item()


@pytest.mark.parametrize(
    ("omnibus", "jackknife", "expected", "confirmed"),
    [
        (0.5, 1e-6, 0.06, True),  # the permutation test overrules the jackknife
        (0.02, 1e-6, 0.03, True),
        (0.002, 1e-6, 0.002, False),  # the pair differs in any case
        (0.02, 0.5, 0.04, False),  # volume plays no part
        (0.5, 0.04, 0.08, False),  # the pair can't be found to differ
    ],
)
def test_permutations_confirm_the_volume_only_where_it_could_decide(
    iris, monkeypatch, omnibus, jackknife, expected, confirmed
):
    pairs = Pairs(iris, "sample", 0)
    z = stats.norm.isf(jackknife / 2)
    pairs.log_volumes = [LogVolume(z, 0, 1, np.inf), LogVolume(0, 0, 0, np.inf)]
    tested = []

    def permutation_pvalue(pair, model, *arguments):
        tested.append(model)
        return 0.03

    monkeypatch.setattr(pairs, "pvalue", permutation_pvalue)
    assert combine_with_volume(pairs, [0, 1], omnibus, 999, 0.05, 0) == pytest.approx(expected)
    assert tested == ["EVV"] * confirmed


@pytest.mark.parametrize(("n_clusters", "combined"), [(3, False), (4, False), (5, True)])
def test_no_pvalue_is_below_what_the_clusters_allow(n_clusters, combined):
    values = np.random.default_rng(0).normal(size=(2, 20 * n_clusters, 2)) * [[[1]], [[30]]]
    frame = pd.DataFrame(np.vstack(values), columns=["x", "y"]).assign(
        g=np.repeat(["a", "b"], 20 * n_clusters), site=np.arange(2 * n_clusters).repeat(20)
    )
    omnibus, result = both(cb.Groups.from_frame(frame, "g", cluster="site"))
    distinct_splits = {3: 10, 4: 35, 5: 126}[n_clusters]
    assert result.table["pvalue"].item() >= 1 / distinct_splits - 1e-12
    assert any("omnibus test alone" in note for note in result.notes) != combined
    if not combined:
        assert result.table.equals(omnibus.table)


@pytest.mark.parametrize(("alpha", "n_resamples"), [(0.05, 119), (0.15, 39)])
def test_a_doubled_pvalue_can_reach_the_level_with_the_fewest_resamples(alpha, n_resamples):
    # The last group differs in shape alone, so its adjusted p-values are 2 · 3 / (B + 1) = alpha.
    # In floating point that product exceeds 0.15.
    groups = cb.Groups.from_covariances([np.eye(2), np.eye(2), np.diag([9, 1 / 9])], [200] * 3)
    result = cb.differences(groups, alpha=alpha, intersections="simes", n_resamples=n_resamples)
    assert result.table["adjusted_pvalue"].tolist() == [1, alpha, alpha]


def test_an_unknown_procedure_is_refused(iris):
    with pytest.raises(cb.InputError, match="intersections"):
        cb.differences(iris, intersections="holm")
