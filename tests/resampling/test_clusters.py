import numpy as np
import pandas as pd
import pytest
from scipy.special import digamma
from support import varied

import cpcbook as cb
from cpcbook.algebra.residuals import residuals
from cpcbook.effects.jackknife import log_volume
from cpcbook.estimate.models import Family
from cpcbook.inputs.groups import samples_of
from cpcbook.resampling.cells import Cells, observed_allocation
from cpcbook.resampling.invariant import INVARIANT, invariant_statistic, log_determinants
from cpcbook.resampling.permuted_groups import permutations_of
from cpcbook.resampling.studentised import studentised_ratio
from cpcbook.resampling.variance_ratios import cluster_ratios

# Clusters 0 to 3 span groups, and the others lie within one.
MIXED = [
    np.repeat([0, 1, 2, 4, 5, 6], [3, 1, 2, 4, 2, 5]),
    np.repeat([0, 1, 3, 7, 8], [2, 4, 3, 6, 1]),
    np.repeat([1, 2, 3, 9, 10, 11], [2, 2, 5, 3, 3, 4]),
]


def mixed(**options):
    rng, family = np.random.default_rng(0), np.concatenate(MIXED)
    rows = (rng.normal(size=(12, 3))[family] + rng.normal(size=(len(family), 3))) * [3, 2, 1]
    labels = np.repeat(range(3), list(map(len, MIXED)))
    frame = pd.DataFrame(rows).assign(g=labels, family=family, age=rng.normal(size=len(rows)))
    return cb.Groups.from_frame(frame, "g", columns=[0, 1, 2], cluster="family", **options), frame


def test_a_permutation_keeps_cells_whole_and_a_spanning_cluster_in_its_own_groups():
    cells, family = Cells(MIXED), np.concatenate(MIXED)
    before = np.repeat(range(3), list(map(len, MIXED)))
    permuted, seen = cells.permute(200, 4, np.random.default_rng(0)), set()
    members = cells.members(permuted)
    for b in range(200):
        after = np.full(len(family), -1)
        for h, group in enumerate(members):
            after[group.observations[b, group.present[b]]] = h
        moves = set(zip(family, before, after))
        assert after.min() == 0 and len(moves) == len(set(zip(family, before)))
        assert {(c, h) for c, h, _ in moves if c < 4} == {(c, h) for c, _, h in moves if c < 4}
        assert sorted(h for _, h, _ in moves) == sorted(h for _, _, h in moves)
        seen.add(after.tobytes())
    assert len(seen) > 190


def test_no_permutation_leaves_a_group_barely_enough_observations():
    sizes = [1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 2, 4, 7, 8, 1, 1, 3, 5, 11]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(63, 12)))
    frame = frame.assign(g=np.arange(63) // 21, family=np.repeat(range(19), sizes))
    samples = samples_of(cb.Groups.from_frame(frame, "g", columns=range(12), cluster="family"))
    pool, rng = np.hstack([rows.values for rows in samples]), np.random.default_rng(0)
    permutations = permutations_of(pool, samples, observed_allocation(samples))
    allocation = permutations.draw(np.zeros(200, dtype=int), rng).allocation
    smallest = allocation.cells.group_sizes(allocation.cell_groups).min(axis=1)
    assert smallest.min() > 13 and np.mean(smallest >= (13 + 21) / 2) > 0.8


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [(range(4), range(4, 8), 35), (range(5), range(5), 16), (range(2), range(2, 5), 10)],
)
def test_distinct_permutations_are_counted(first, second, count):
    assert Cells([np.array(first), np.array(second)]).least_pvalue == pytest.approx(1 / count)


@pytest.mark.parametrize("model", ["EEE", "EVE"])
def test_the_variance_ratios_of_clusters_are_those_of_a_slow_loop(model):
    groups, _ = mixed()
    samples, m = samples_of(groups), groups.sizes - 1.0
    white = [residuals(rows).counted / [3, 2, 1] for rows in samples]
    values = np.array([[5, 2, 1], [9, 3, 2], [4, 3, 1.0]])
    ratios = cluster_ratios(model, white, observed_allocation(samples), m, values[None])

    def unabsorbed(score, direction=1):
        sums = np.zeros((12, 3))
        for h, (z,) in enumerate(white):
            scores = score(z / np.sqrt(np.mean(z**2)))
            np.add.at(sums[:, h], MIXED[h], (scores - scores.mean()) * np.sqrt(m[h]) / len(z))
        fitted = (np.sqrt(m) * direction)[:, None]
        return np.linalg.lstsq(fitted, sums.T)[1].sum() / (2 * 2)

    def rotation(i, j):
        sensitivities = (values[:, i] - values[:, j]) / np.sqrt(values[:, i] * values[:, j])
        return unabsorbed(
            lambda z: np.sqrt(2) * z[:, i] * z[:, j], sensitivities if model == "EVE" else 1
        )

    assert ratios.volume == pytest.approx(unabsorbed(lambda z: np.sqrt(3) * np.mean(z**2, axis=1)))
    assert ratios.orientation == pytest.approx(
        (rotation(0, 1) + rotation(0, 2) + rotation(1, 2)) / 3
    )
    if model == "EEE":
        each = [unabsorbed(lambda z, j=j: z[:, j] ** 2 - np.mean(z**2, axis=1)) for j in range(3)]
        assert ratios.shape == pytest.approx(sum(each) / 2)


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_the_jackknife_leaves_out_whole_clusters(covariates):
    groups, frame = mixed(covariates=covariates)

    def unbiased(rows):
        reduced = cb.Groups.from_frame(rows, "g", columns=[0, 1, 2], covariates=covariates)
        found = log_volume(samples_of(reduced)[0])
        df = np.sum(rows["g"] == 0) - 1 - len(covariates)
        return found.value - np.mean(digamma((df - np.arange(3)) / 2)) + np.log(df / 2)

    slow = [unbiased(frame[frame["family"] != c]) - unbiased(frame) for c in np.unique(MIXED[0])]
    assert np.allclose(log_volume(samples_of(groups)[0]).shifts, slow)


@pytest.mark.parametrize("model", INVARIANT)
def test_the_quick_statistic_is_the_general_one(model):
    groups = varied(1, 4, 3)
    parts, m = [residuals(rows) for rows in samples_of(groups)], groups.sizes - 1.0
    start = Family(groups.covariances[None], groups.sizes, 0).solve(model).axes
    general = studentised_ratio(model, parts, m, start).statistic
    covariances = np.stack([part.covariance for part in parts], axis=1)
    assert invariant_statistic(model, parts, covariances, m) == pytest.approx(general, rel=1e-6)


def test_every_singular_resample_is_recognised():
    rows = np.random.default_rng(0).normal(size=(2, 2000, 1, 5, 4))
    rows[0, :, :, 3:] = 0
    singular, regular = (log_determinants(x.mT @ x)[1] for x in rows)
    assert not singular.any() and regular.all()


@pytest.mark.filterwarnings("ignore:.*a robust fit of 3 variables is imprecise")
@pytest.mark.parametrize("scatter", ["sample", "reweighted"])
def test_labels_and_units_change_no_pvalue(scatter):
    groups, frame = mixed()
    frame = frame.assign(family="no. " + frame["family"].astype(str))
    frame[[0, 1, 2]] = frame[[0, 1, 2]] * 1000 + 5
    again = cb.Groups.from_frame(frame, "g", columns=[0, 1, 2], cluster="family")
    one, other = (
        cb.closed_test(g, method="permutation", scatter=scatter, n_resamples=39).table
        for g in (groups, again)
    )
    assert np.allclose(one["pvalue"], other["pvalue"], equal_nan=True)
