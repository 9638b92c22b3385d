"""The sentences, tables, figures and JSON of one answer say the same thing."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import cpcbook as cb
from cpcbook.analysis import plan
from cpcbook.report import findings
from cpcbook.report.payload import payload

FEATURES = ["volume", "shape", "orientation"]


def random_answer(seed):
    """Two to four groups of unequal sizes, which may differ, have outliers or be clustered."""
    rng = np.random.default_rng(seed)
    k, p = rng.integers(2, 5), rng.integers(2, 9)
    sizes = rng.choice([2 * p + 4, 30, 60, 200], k)
    groups = []
    for n in sizes:
        scales = np.geomspace(2, 0.5, p) * np.exp(rng.choice([0, 0.4]) * rng.normal(size=p))
        x = rng.standard_t(rng.choice([3, 50]), size=(n, p)) * scales * rng.choice([1, 1, 1.5])
        groups.append(x)
    frame = pd.DataFrame(np.concatenate(groups)).add_prefix("x")
    frame["g"] = np.repeat([f"Site{letter}" for letter in "ABCD"[:k]], sizes)
    frame["family"] = [f"f{i // 2}" for i in range(len(frame))]
    columns = list(frame.columns[:p])
    cluster = "family" if seed % 5 == 0 else None
    return cb.analyze(cb.Groups.from_frame(frame, "g", columns=columns, cluster=cluster), rng=seed)


def named_in(pattern, conclusion):
    match = re.search(pattern, conclusion)
    return {feature for feature in FEATURES if match and feature in match[1]}


@pytest.mark.parametrize("seed", range(16))
def test_one_answer_agrees_with_itself(seed, monkeypatch):
    monkeypatch.setattr(plan, "USUAL_RESAMPLES", 159)
    summary = random_answer(seed)
    text, answer, table = " ".join(str(summary).split()), payload(summary), summary.table

    # The conclusion, the table, the selected model and the JSON.
    by_finding = {finding: set(rows.index) for finding, rows in table.groupby("finding")}
    differing = by_finding.get("differs", set())
    assert differing == set(table.index[table["adjusted_pvalue"] <= 0.05])
    assert differing == {
        f for f, letter in zip(FEATURES, summary.advised.selected) if letter == "V"
    }
    assert differing == named_in(r"^The groups differ in ([^.]*)", summary.conclusion)
    depending = named_in(r"differ in ([^.]*) depends on outliers", summary.conclusion)
    assert depending == by_finding.get("depends on outliers", set())
    assert text.startswith(summary.conclusion)
    assert f"Selected model: {summary.advised.selected}." in text
    leading = answer["leading"]
    assert (leading["conclusion"], leading["selected"]) == (
        summary.conclusion,
        summary.advised.selected,
    )
    assert leading["findings"] == table["finding"].to_dict()

    # The pairs, and the overall test of two groups.
    pairs = summary.differences.table
    assert [row["adjusted_pvalue"] for row in answer["differences"]] == list(
        pairs["adjusted_pvalue"]
    )
    if len(pairs) == 1:
        assert pairs["adjusted_pvalue"].item() == summary.advised.table.loc["EEE", "pvalue"]
    assert pairs["volume_ratio_corrected"].between(pairs["volume_low"], pairs["volume_high"]).all()

    # The sentence names the first pair of the report's table, with the same ratio.
    (shown,) = findings.pairs(summary.differences)
    top = shown.frame.iloc[0]
    ratio, low, high = re.findall(r"\d[\d.,]*", top["ratio (95% CI)"])
    assert f"{ratio} (95% confidence interval {low} to {high})" in text
    assert all(name in summary.differences.conclusion for name in top.name.split(" : "))
    assert {summary.traits.first, summary.traits.second} == set(top.name.split(" : "))

    # The figure of volumes ranks every pair as the table does.
    volumes = summary.differences.volumes["volume"]
    drawn = cb.plots.volumes(summary.differences)
    points = np.concatenate([np.ravel(line.get_xdata()) for line in drawn.lines])
    assert all(np.isclose(points, volume).any() for volume in volumes)
    for name, larger in shown.frame["larger volume"].items():
        assert volumes[name.split(" : ")].idxmax() == larger


def test_a_summary_can_be_copied_with_another_field(iris):
    summary = cb.analyze(iris, method="chi2")
    copy = dataclasses.replace(summary, notes=("Checked.",))
    assert copy.notes == ("Checked.",) and copy.conclusion == summary.conclusion
    assert "Note: Checked." in str(copy) and copy.advised.table.equals(summary.advised.table)
