import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multivariate import test_mvmean_2indep as hotelling
from support import real, transformed

import cpcbook as cb


def frame_of(rng, sizes, sds, p=3):
    groups = np.repeat(range(len(sizes)), sizes)
    rows = rng.normal(size=(len(groups), p)) * np.repeat(sds, sizes)[:, None]
    return pd.DataFrame(rows).add_prefix("y").assign(g=groups)


@pytest.mark.parametrize(
    ("name", "where", "expected"),
    [
        ("iris", None, 6142.2931),
        ("iris", "species != 'setosa'", 355.47215),
        ("banknotes", None, 2412.4507),
    ],
)
def test_walds_statistic(name, where, expected):
    groups = real(name, where=where)
    found = cb.compare_means(groups, n_resamples=19)
    assert found.statistic == pytest.approx(expected, abs=1e-4)
    assert np.allclose(found.table.iloc[:, :-1].T, [x.mean(axis=0) for x in groups.data])
    if len(groups.names) == 2:  # of equal size
        assert found.statistic == pytest.approx(hotelling(*groups.data).t2)


def test_no_linear_recoding_changes_the_statistic(iris):
    change = np.random.default_rng(0).normal(size=(4, 4)) * [1e5, 1, 1e-4, 1]
    recoded = cb.compare_means(transformed(iris, lambda x: x @ change + 3), n_resamples=19)
    assert recoded.statistic == pytest.approx(6142.2931)


def test_the_level_holds_where_the_small_group_is_the_variable_one():
    rng, ours, pooled = np.random.default_rng(0), [], []
    for _ in range(300):
        groups = cb.Groups.from_frame(frame_of(rng, [10, 30], [2, 1]), "g")
        ours.append(cb.compare_means(groups, n_resamples=39, rng=rng).pvalue)
        pooled.append(hotelling(*groups.data).pvalue)
    assert np.mean(np.less_equal(ours, 0.05)) < 0.09 < 0.15 < np.mean(np.less(pooled, 0.05))


def test_the_variable_that_differs_is_named_among_seven_small_groups():
    frame = frame_of(np.random.default_rng(0), [6, 7, 8, 9, 10, 12, 13], [3, 2, 2, 1, 1, 1, 1], 2)
    frame["y1"] += frame["g"]
    summary = cb.analyze(cb.Groups.from_frame(frame, "g"))
    assert summary.means.conclusion.endswith("find a difference for y1.")
    assert "The means also differ." in " ".join(str(summary).split())


def test_with_a_covariate_each_regression_is_read_at_its_overall_mean():
    rng = np.random.default_rng(0)
    frame = frame_of(rng, [40, 60], [1, 2], 2)
    frame["age"] = rng.normal(3 * frame["g"])
    frame[["y0", "y1"]] += frame[["age"]].to_numpy()
    found = cb.compare_means(cb.Groups.from_frame(frame, "g", covariates="age"))
    for name, own in frame.groupby("g"):
        line = stats.linregress(own["age"], own["y0"])
        adjusted = line.intercept + line.slope * frame["age"].mean()
        assert found.table.loc["y0", str(name)] == pytest.approx(adjusted)
    unadjusted = cb.compare_means(cb.Groups.from_frame(frame, "g", exclude=["age"]))
    assert unadjusted.pvalue < 0.05 < found.pvalue


def test_a_group_that_lacks_a_covariates_level_is_refused():
    frame = frame_of(np.random.default_rng(0), [30, 30], [1, 1]).assign(
        site=[*"ab" * 15, *"abc" * 10]
    )
    with pytest.raises(cb.InputError, match="Group '0' lacks a level"):
        cb.compare_means(cb.Groups.from_frame(frame, "g", covariates="site"))


def test_clusters_count_by_their_means_unless_they_span_groups():
    frame = frame_of(np.random.default_rng(0), [60, 60], [1, 1]).assign(f=np.arange(120) // 4)
    found = cb.compare_means(cb.Groups.from_frame(frame, "g", cluster="f"))
    halves = np.split(frame.groupby("f").mean().to_numpy()[:, :3], 2)
    assert found.statistic == pytest.approx(hotelling(*halves).t2)
    paired = cb.Groups.from_frame(frame.assign(f=np.arange(120) % 60), "g", cluster="f")
    with pytest.raises(cb.InputError, match="span groups"):
        cb.compare_means(paired)
    assert "span groups" in cb.analyze(paired).means.conclusion


def test_matrices_alone_have_no_means():
    with pytest.raises(cb.InputError, match="raw data"):
        cb.compare_means(cb.Groups.from_covariances([2 * np.eye(2)] * 2, [30, 30]))
