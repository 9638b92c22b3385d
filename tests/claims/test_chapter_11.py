"""What chapter 11 says in its prose, and doesn't compute."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcbook as cb

VARIABLES = ["x1", "x2", "x3"]
VOWELS = cb.datasets.load("vowels")
HEED = VOWELS.query("vowel == 'hid'")
SPEAKER = pd.factorize(HEED["speaker"])[0]
TWO = VOWELS.query("vowel in ['hId', 'hEd']")


def prepared(frame, by, **options):
    return cb.Groups.from_frame(frame, by=by, columns=VARIABLES, **options)


def clustered_normal(cluster, r, count, rng):
    shared = rng.normal(size=(count, cluster.max() + 1, 3))[:, cluster]
    return np.sqrt(r) * shared + np.sqrt(1 - r) * rng.normal(size=shared.shape)


def as_groups(x, first, cluster=None):
    frame = pd.DataFrame(x, columns=VARIABLES).assign(group=np.where(first, "A", "B"))
    if cluster is None:
        return prepared(frame, "group")
    return prepared(frame.assign(family=cluster), "group", cluster="family")


def equality_is_rejected(groups, n_resamples, rng):
    """For two groups, `differences` runs the permutation test of EEE and no other."""
    return cb.differences(groups, n_resamples=n_resamples, rng=rng).table["pvalue"].iloc[0] <= 0.05


def random_splits(count, rng):
    return [(rng.permutation(15) < 7)[SPEAKER] for _ in range(count)]


def test_over_four_splits_of_five_are_called_different_if_the_speakers_are_ignored():
    rng, x = np.random.default_rng(0), HEED[VARIABLES].to_numpy()
    data_sets = [as_groups(x, first) for first in random_splits(300, rng)]
    assert np.mean([equality_is_rejected(groups, 99, rng) for groups in data_sets]) > 0.8


def test_permuting_speakers_holds_the_level():
    rng, x = np.random.default_rng(0), HEED[VARIABLES].to_numpy()
    data_sets = [as_groups(x, first, SPEAKER) for first in random_splits(300, rng)]
    rate = np.mean([equality_is_rejected(groups, 19, rng) for groups in data_sets])
    assert 0.025 < rate < 0.075


def test_the_squares_of_normal_variables_have_the_squared_correlation():
    x = clustered_normal(np.zeros(2, dtype=int), 0.6, 100_000, np.random.default_rng(0))[..., 0]
    assert np.corrcoef(x.T**2)[0, 1] == pytest.approx(0.6**2, abs=0.02)


def test_a_pairs_sum_and_difference_have_the_difference_of_variances_as_covariance():
    x1, x2 = (vowel["x1"].to_numpy() for _, vowel in TWO.groupby("vowel"))
    assert np.cov(x1 + x2, x1 - x2)[0, 1] == pytest.approx(x1.var(ddof=1) - x2.var(ddof=1))


def test_analyze_points_to_the_undeclared_speakers():
    frame = HEED[["speaker", *VARIABLES]].assign(half=np.where(SPEAKER < 7, "A", "B"))
    assert any("speaker" in note for note in cb.analyze(prepared(frame, "half")).notes)


def test_the_vowels_variances_have_about_five_times_the_sampling_variance():
    rng, x = np.random.default_rng(0), HEED[VARIABLES].to_numpy()
    sampling_variances = []
    for unit in SPEAKER, np.arange(90):
        share = (unit.max() + 1) * 7 // 15
        splits = [(rng.permutation(unit.max() + 1) < share)[unit] for _ in range(1000)]
        sampling_variances.append(np.var([x[first].var(axis=0) for first in splits], axis=0))
    assert 4 < np.mean(sampling_variances[0] / sampling_variances[1]) < 6.5


def test_pairs_shrink_the_sampling_variance_of_a_difference():
    x = clustered_normal(np.tile(np.arange(50), 2), 0.8, 3000, np.random.default_rng(0))
    difference = x[:, :50].var(axis=1, ddof=1) - x[:, 50:].var(axis=1, ddof=1)
    assert difference.var() * 49 / 4 == pytest.approx(0.36, rel=0.06)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_two_vowels_differ_between_speakers_and_not_within(seed):
    def comparison(frame, **options):
        return cb.differences(prepared(frame, "vowel", **options), rng=seed).table.iloc[0]

    averages = TWO.groupby(["vowel", "speaker"], as_index=False)[VARIABLES].mean()
    assert (
        comparison(averages)["pvalue"]
        > 0.3
        > 0.05
        > comparison(averages, cluster="speaker")["pvalue"]
    )
    neither, cluster = comparison(TWO), comparison(TWO, cluster="speaker")
    assert cluster["distance"] == pytest.approx(neither["distance"])
    assert 1 < cluster["chance_high"] / neither["chance_high"] < 1.4
    assert comparison(TWO, cluster="speaker", covariates=["speaker"])["pvalue"] > 0.3


def test_it_is_the_pairing_that_keeps_the_two_vowels_null_distances_small():
    unpaired = TWO.assign(speaker=TWO["speaker"] + TWO["vowel"])
    percentiles = [
        cb.differences(prepared(frame, "vowel", cluster="speaker")).table["chance_high"].iloc[0]
        for frame in (TWO, unpaired)
    ]
    assert percentiles[1] > 1.5 * percentiles[0]


def test_speakers_vary_by_different_amounts_and_in_different_directions():
    matrices = np.array([speaker[VARIABLES].cov() for _, speaker in HEED.groupby("speaker")])
    totals = np.trace(matrices, axis1=1, axis2=2)
    assert totals.max() > 20 * totals.min()
    axes = np.linalg.eigh(matrices).eigenvectors[..., -1]
    assert stats.scoreatpercentile(np.abs(axes @ axes.T), 25) < np.cos(np.radians(40))


def test_the_library_keeps_near_its_level_with_clusters_of_two_against_eight():
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(40), [2] * 20 + [8] * 20)
    data_sets = [as_groups(x, litter < 20, litter) for x in clustered_normal(litter, 0.2, 600, rng)]
    rate = np.mean([equality_is_rejected(groups, 19, rng) for groups in data_sets])
    assert 0.025 < rate < 0.09


def test_a_plain_distance_fails_there_because_the_permuted_groups_have_other_sizes():
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(40), [2] * 20 + [8] * 20)
    x = clustered_normal(litter, 0.2, 1000, rng)
    e = x - np.where(litter[:, None] < 20, x[:, None, :40].mean(2), x[:, None, 40:].mean(2))
    squares, sampling_variances = [], []
    for first in [litter < 20] + [(rng.permutation(40) < 20)[litter] for _ in range(99)]:
        parts = [e[:, own] - e[:, own].mean(axis=1, keepdims=True) for own in (first, ~first)]
        one, other = (part.mT @ part / (part.shape[1] - 1) for part in parts)
        squares.append(np.sum(np.log(np.linalg.eigvals(np.linalg.solve(other, one)).real) ** 2, 1))
        sampling_variances.append([1 / first.sum() + 1 / (~first).sum()])
    plain, scaled = (
        np.mean(np.sum(d >= d[0], axis=0) <= 5)
        for d in (np.array(squares), np.divide(squares, sampling_variances))
    )
    assert plain > 0.12 and scaled < 0.075


def test_clusters_of_two_kinds_break_the_test_of_volume():
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(48), [8] * 8 + [2] * 40)
    x = clustered_normal(litter, np.where(litter < 8, 0.8, 0)[:, None], 200, rng)
    pvalues = []
    for sample in x:
        groups = as_groups(sample, litter < 8, litter)
        test = cb.closed_test(groups, method="permutation", n_resamples=19, rng=rng)
        pvalues.append(test.table.loc["EVV", "pvalue"])
    # The chapter quotes 17% for normal data. The tolerance is two standard errors.
    assert np.mean(np.array(pvalues) <= 0.05) == pytest.approx(0.17, abs=0.053)


@pytest.mark.parametrize(("speakers", "least"), [(6, 1 / 10), (7, 1 / 35)])
def test_the_library_knows_when_the_clusters_are_too_few(speakers, least):
    few = HEED.assign(half=SPEAKER < 3)[speakers > SPEAKER]
    test = cb.closed_test(prepared(few, "half", cluster="speaker"), method="permutation")
    assert test.least_pvalue == pytest.approx(least)


@pytest.mark.parametrize(("speakers", "too_few"), [(6, True), (15, False)])
def test_analyze_says_when_the_clusters_are_too_few(speakers, too_few):
    frame = HEED.assign(half=speakers // 2 > SPEAKER)[speakers > SPEAKER]
    findings = cb.analyze(prepared(frame, "half", cluster="speaker")).table["finding"]
    assert list(findings == "too few clusters") == [too_few] * 3
