"""Subpopulations, errors in covariates, and results that depend on outliers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import load

import cpcbook as cb
from cpcbook.inference.outliers import _concentration_pvalue
from cpcbook.report.methods import methods_paragraph


def frame_of(*arrays, **columns):
    frame = pd.DataFrame(np.concatenate(arrays)).add_prefix("t")
    return frame.assign(g=np.repeat(list("AB"), list(map(len, arrays))), **columns)


def first_lines(summary):
    return " ".join(" ".join(str(summary).split("\n\n")[:2]).split())


@pytest.mark.parametrize(("sizes", "count"), [((100, 100), 12), ((30, 200), 12), ((60, 60), 6)])
def test_a_subpopulation_is_never_set_aside_as_typing_errors(sizes, count):
    rng = np.random.default_rng(0)
    a, b = (rng.normal(50, 1, size=(n, 3)) for n in sizes)
    a[:count, 0] += 60
    summary = cb.analyze(cb.Groups.from_frame(frame_of(a, b), "g"))
    first, second = summary.looks
    assert first.ignored == () and set(range(count)) <= set(second.ignored)
    assert summary.advised.selected == "EEE" and "typing" not in str(summary)
    assert "depends on outliers" in summary.conclusion
    assert "with them (p" in first_lines(summary) and "without them (p" in first_lines(summary)


def test_a_typing_error_beyond_a_subpopulation_is_still_set_aside():
    a, b = np.random.default_rng(0).normal(50, 1, size=(2, 100, 3))
    a[:12, 0] += 25
    b[5, 1] = 5000
    assert cb.analyze(cb.Groups.from_frame(frame_of(a, b), "g")).looks[0].ignored == (105,)


def test_scattered_typing_errors_in_one_group_are_set_aside():
    a, b = np.random.default_rng(0).normal(size=(2, 50, 4))
    a[:5, 0] += [20, 35, 50, 70, 95]
    summary = cb.analyze(cb.Groups.from_frame(frame_of(a, b), "g"))
    assert summary.looks[0].ignored == (0, 1, 2, 3, 4)
    assert "Caution: Set aside 5 observations" in first_lines(summary)


@pytest.mark.parametrize("count", [5, 7, 9])
def test_the_concentration_test_agrees_with_fishers_exact_test(count):
    exact = stats.fisher_exact([[count, 50 - count], [0, 50]]).pvalue
    simulated = _concentration_pvalue(np.array([count, 0]), np.array([50, 50]))
    assert simulated == pytest.approx(exact, abs=4 * np.sqrt(exact / 10_000))


def test_a_feature_that_one_analysis_finds_depends_on_outliers():
    x = np.random.default_rng(0).normal(size=(2, 80, 5))
    x[0] *= np.where(np.arange(80) % 10 < 3, 1.75, 0.34)[:, None]
    summary = cb.analyze(cb.Groups.from_frame(frame_of(*x), "g"))
    volume = summary.table.loc["volume"]
    assert volume["finding"] == "depends on outliers" and summary.advised.selected == "EEE"
    assert volume["without_outliers_pvalue"] <= 0.05 < volume["with_outliers_pvalue"]
    assert volume["adjusted_pvalue"] == volume["with_outliers_pvalue"]
    assert summary.conclusion.startswith("Whether the groups differ in volume depends on outliers.")
    assert "Without them, the volume ratio is" in " ".join(str(summary).split())
    assert "Berger, R. L." in " ".join(methods_paragraph(summary))


def test_effect_sizes_come_from_the_first_analysis():
    x = np.random.default_rng(3).lognormal(size=(2, 100, 3)) * [[[np.sqrt(2)]], [[1]]]
    frame = frame_of(*x)
    summary = cb.analyze(cb.Groups.from_frame(frame, "g"))
    assert len(summary.looks) == 2
    kept = frame.drop(list(summary.looks[0].ignored)).groupby("g")
    determinants = [np.linalg.det(np.cov(part.drop(columns="g").T)) for _, part in kept]
    ratio = (determinants[0] / determinants[1]) ** (1 / 3)
    assert summary.differences.table["volume_ratio"].item() == pytest.approx(ratio)


def allometric():
    """Equal populations, whose variables grow with a covariate."""
    rng = np.random.default_rng(0)
    size = rng.normal(50, 5, 120).round(2)
    x = size[:, None] * [0.5, 0.3, 0.2] + rng.normal(size=(120, 3)) * [1.5, 1, 0.5]
    return frame_of(x[:60], x[60:], size=size)


@pytest.mark.parametrize("rows", [[7], [7, 20]])
def test_a_mistyped_covariate_is_named_and_set_aside(rows):
    frame = allometric()
    frame.loc[rows, "size"] *= 10
    summary = cb.analyze(cb.Groups.from_frame(frame, "g", covariates=["size"]))
    assert summary.advised.selected == "EEE" and list(summary.looks[0].ignored) == rows
    assert summary.outliers["column"].to_dict() == dict.fromkeys(rows, "size")
    assert all(f"row {row} in 'size'" in first_lines(summary) for row in rows)
    clean = cb.Groups.from_frame(frame.drop(rows), "g", covariates=["size"])
    assert summary.looks[0].table.equals(cb.analyze(clean).looks[0].table)


def test_a_code_in_a_covariate_gets_a_warning_and_no_false_finding():
    frame = allometric()
    frame.loc[[3, 9, 30], "size"] = -999
    with pytest.warns(cb.DataWarning, match="'size' has -999"):
        groups = cb.Groups.from_frame(frame, "g", columns=["t0", "t1", "t2"], covariates=["size"])
    assert cb.analyze(groups).advised.selected == "EEE"


def two_sites(uneven, ratio):
    """The sexes have the same population at each site."""
    rng = np.random.default_rng(0)
    at_first = [90, 30] if uneven else [60, 60]
    site = np.concatenate([np.repeat(["X", "Y"], [n, 120 - n]) for n in at_first])
    x = rng.normal(size=(240, 4)) * np.where(site == "Y", ratio, 1)[:, None]
    return frame_of(x[:120], x[120:], site=site)


@pytest.mark.parametrize(("uneven", "ratio"), [(True, 1.6), (False, 1.6), (True, 1)])
def test_a_covariate_that_is_confounded_with_the_variation_gets_a_caution(uneven, ratio):
    groups = cb.Groups.from_frame(two_sites(uneven, ratio), "g", covariates=["site"])
    notes = [note for note in cb.analyze(groups, method="chi2").notes if "only the means" in note]
    expected = [{"by": ["g", "site"]}] if uneven and ratio > 1 else []
    assert [note.options for note in notes] == expected


def test_means_that_fit_the_original_variables_in_only_one_analysis_get_an_answer():
    x = np.random.default_rng(0).normal(size=(2, 22, 20)) * np.geomspace(4, 0.5, 20)
    x[0, :3, :3] += 14 * np.array([[4, 0, 0], [0, 4, 0], [3, -3, 3]]) * [[1], [0.6], [0.35]]
    x[:, 3:8, 0] *= 3
    for groups in (x[0], x[1]), (x[0], x[1, :21]):
        with warnings.catch_warnings(action="ignore", category=cb.DataWarning):
            summary = cb.analyze(cb.Groups.from_frame(frame_of(*groups), "g", components=3))
        assert summary.means.pvalue > 0 and summary.conclusion in str(summary)


def test_every_sentence_on_clusters_and_correlations_belongs_to_one_analysis():
    vowels = load("vowels").query("vowel in ['hid', 'hId']")
    variables = [name for name in vowels if name.startswith("x")]
    summary = cb.analyze(
        cb.Groups.from_frame(vowels, "vowel", columns=variables, cluster="speaker")
    )
    assert len(summary.looks) == 2
    said = " ".join([str(summary), *summary.correlations.notes, *methods_paragraph(summary)])
    assert "15 clusters" in said and "14 clusters" not in said
    assert summary.correlations.conclusion.startswith(
        "Whether the correlations differ overall depends"
    )
    assert "No difference in the correlations" not in said


def test_a_value_from_another_group_is_not_called_an_unusual_combination():
    a, b = np.random.default_rng(0).normal(size=(2, 40, 3))
    b[:, 0] += 40
    a[3, 0] = 40
    note = cb.analyze(cb.Groups.from_frame(frame_of(a, b), "g"), method="chi2").notes[0]
    assert "check the group labels" in note


def test_repeated_row_labels_are_told_apart_by_their_groups():
    a, b = np.random.default_rng(0).normal(size=(2, 40, 3))
    a[3, 0], b[3, 1] = 500, 200
    frame = frame_of(a, b).set_axis([*range(40)] * 2)
    note = cb.analyze(cb.Groups.from_frame(frame, "g"), method="chi2").notes[0]
    assert "row 3 of group 'A' in 't0', row 3 of group 'B' in 't1'" in note
