"""What chapter 11 says in its prose, and doesn't compute."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcbook as cb
from cpcbook.algebra.residuals import residuals
from cpcbook.estimate.models import Family
from cpcbook.inputs.groups import samples_of
from cpcbook.resampling.permutation import permutation_test

TRAITS = ["x1", "x2", "x3"]
VOWELS = cb.datasets.load("vowels")
HEED = VOWELS.query("vowel == 'hid'")
SPEAKER = pd.factorize(HEED["speaker"])[0]
TWO = VOWELS.query("vowel in ['hId', 'hEd']")


def prepared(frame, by, **options):
    return cb.Groups.from_frame(frame, by=by, columns=TRAITS, **options)


def related(cluster, r, count, rng):
    shared = rng.normal(size=(count, cluster.max() + 1, 3))[:, cluster]
    return np.sqrt(r) * shared + np.sqrt(1 - r) * rng.normal(size=shared.shape)


def rejections(x, first, cluster, model, rng):
    """Return how often the library's test rejects a model in the samples x (count, n, 3)."""
    frame = pd.DataFrame(x[0], columns=TRAITS).assign(group=~first, family=cluster)
    groups = prepared(frame, "group", cluster="family")
    samples = [r._replace(values=x[:, own]) for r, own in zip(samples_of(groups), [first, ~first])]
    family = Family(np.stack([residuals(rows).covariance for rows in samples], 1), groups.df + 1)
    return np.mean(permutation_test(model, family, samples, 19, 0.05, rng).pvalues <= 0.05)


def test_over_four_splits_of_five_are_called_different_if_rows_count_as_independent():
    rng = np.random.default_rng(0)
    orders = [np.argsort(rng.permutation(15)[SPEAKER], kind="stable") for _ in range(1000)]
    x = HEED[TRAITS].to_numpy()[orders]
    first = np.arange(90) < 42
    assert rejections(x, first, np.arange(90), "EEE", rng) > 0.8
    assert 0.025 < rejections(x, first, np.arange(90) // 6, "EEE", rng) < 0.075


def test_the_vowels_variances_are_about_five_times_as_noisy():
    rng, x = np.random.default_rng(0), HEED[TRAITS].to_numpy()
    noises = []
    for unit in SPEAKER, np.arange(90):
        share = (unit.max() + 1) * 7 // 15
        splits = [(rng.permutation(unit.max() + 1) < share)[unit] for _ in range(1000)]
        noises.append(np.var([x[first].var(axis=0) for first in splits], axis=0))
    assert 4 < np.mean(noises[0] / noises[1]) < 6.5


def test_pairs_shrink_the_noise_of_a_difference():
    x = related(np.tile(np.arange(50), 2), 0.8, 3000, np.random.default_rng(0))
    difference = x[:, :50].var(axis=1, ddof=1) - x[:, 50:].var(axis=1, ddof=1)
    assert difference.var() * 49 / 4 == pytest.approx(0.36, rel=0.06)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_two_vowels_differ_between_speakers_and_not_within(seed):
    def found(frame, **options):
        return cb.differences(prepared(frame, "vowel", **options), rng=seed).table.iloc[0]

    averages = TWO.groupby(["vowel", "speaker"], as_index=False)[TRAITS].mean()
    assert found(averages)["pvalue"] > 0.3 > 0.05 > found(averages, cluster="speaker")["pvalue"]
    neither, cluster = found(TWO), found(TWO, cluster="speaker")
    assert cluster["distance"] == pytest.approx(neither["distance"])
    assert 1 < cluster["chance_high"] / neither["chance_high"] < 1.4
    assert found(TWO, cluster="speaker", covariates=["speaker"])["pvalue"] > 0.3


def test_it_is_the_pairing_that_keeps_the_two_vowels_limit_low():
    unpaired = TWO.assign(speaker=TWO["speaker"] + TWO["vowel"])
    limits = [
        cb.differences(prepared(frame, "vowel", cluster="speaker")).table["chance_high"].iloc[0]
        for frame in (TWO, unpaired)
    ]
    assert limits[1] > 1.5 * limits[0]


def test_speakers_waver_by_different_amounts_and_in_different_directions():
    matrices = np.array([rows[TRAITS].cov() for _, rows in HEED.groupby("speaker")])
    totals = np.trace(matrices, axis1=1, axis2=2)
    assert totals.max() > 20 * totals.min()
    axes = np.linalg.eigh(matrices).eigenvectors[..., -1]
    assert stats.scoreatpercentile(np.abs(axes @ axes.T), 25) < np.cos(np.radians(40))


def test_the_library_keeps_near_its_level_with_clusters_of_two_against_eight():
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(40), [2] * 20 + [8] * 20)
    assert (
        0.025 < rejections(related(litter, 0.2, 1000, rng), litter < 20, litter, "EEE", rng) < 0.09
    )


def test_a_plain_distance_fails_there_because_the_dealt_groups_have_other_sizes():
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(40), [2] * 20 + [8] * 20)
    x = related(litter, 0.2, 1000, rng)
    e = x - np.where(litter[:, None] < 20, x[:, None, :40].mean(2), x[:, None, 40:].mean(2))
    squares, noises = [], []
    for first in [litter < 20] + [(rng.permutation(40) < 20)[litter] for _ in range(99)]:
        parts = [e[:, own] - e[:, own].mean(axis=1, keepdims=True) for own in (first, ~first)]
        one, other = (part.mT @ part / (part.shape[1] - 1) for part in parts)
        squares.append(np.sum(np.log(np.linalg.eigvals(np.linalg.solve(other, one)).real) ** 2, 1))
        noises.append([1 / first.sum() + 1 / (~first).sum()])
    plain, scaled = (
        np.mean(np.sum(d >= d[0], axis=0) <= 5)
        for d in (np.array(squares), np.divide(squares, noises))
    )
    assert plain > 0.12 and scaled < 0.075


def test_clusters_of_two_kinds_break_the_test_of_volume():
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(48), [8] * 8 + [2] * 40)
    x = related(litter, np.where(litter < 8, 0.8, 0)[:, None], 1000, rng)
    assert 0.11 < rejections(x, litter < 8, litter, "EVV", rng) < 0.2


@pytest.mark.parametrize(("speakers", "least"), [(6, 1 / 10), (7, 1 / 35)])
def test_the_library_knows_when_the_clusters_are_too_few(speakers, least):
    few = HEED.assign(half=SPEAKER < 3)[speakers > SPEAKER]
    test = cb.closed_test(prepared(few, "half", cluster="speaker"), method="permutation")
    assert test.least_pvalue == pytest.approx(least)
    assert ("can't tell" in test.conclusion) == (least > 0.05)
