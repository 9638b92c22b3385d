import contextlib
import json

import numpy as np
import pandas as pd
import pytest
from support import load

import cpcbook as cb
from cpcbook.analysis import plan
from cpcbook.cli import main
from cpcbook.report.methods import methods_paragraph


def groups_of(*arrays):
    return cb.Groups.from_arrays(dict(zip("abcdefghi", arrays)))


def frame_of(rows):
    frame = pd.DataFrame(np.concatenate(rows)).add_prefix("y")
    return frame.assign(g=np.repeat(list("abcdefghi"[: len(rows)]), list(map(len, rows))))


def text_of(summary):
    return " ".join(str(summary).split())


def command(frame, tmp_path, capsys, *options):
    frame.to_csv(path := tmp_path / "f.csv", index=False)
    assert main(["analyze", str(path), "--by", "g", *options]) == 0
    return capsys.readouterr()


def mistyped():
    rows = np.random.default_rng(0).normal(30, 2, size=(2, 40, 3))
    rows[0, 5, 1] = 4000
    return rows


def loose_third():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2, 80, 5))
    rows[0] *= np.where(np.arange(80) % 10 < 3, 1.75, 0.34)[:, None]
    return groups_of(*rows)


def test_one_population_with_a_subpopulation_is_seldom_called_different(monkeypatch):
    monkeypatch.setattr(plan, "USUAL_RESAMPLES", 99)
    forged = load("banknotes").query("status == 'forged'").iloc[:, 1:].to_numpy()
    rng, rejected = np.random.default_rng(0), []
    for _ in range(12):
        summary = cb.analyze(groups_of(*np.array_split(rng.permutation(forged), 3)), rng=rng)
        tests = summary.advised, summary.looks[-1]
        rejected.append([test.table.loc["EEE", "pvalue"] <= 0.05 for test in tests])
    both_analyses, trimmed = np.sum(rejected, axis=0)
    assert both_analyses <= 2 < trimmed


def test_analyses_that_disagree_are_both_told_first_and_the_larger_pvalues_count():
    summary = cb.analyze(loose_third())
    first, second = summary.looks
    assert summary.advised.selected == first.selected == "EEE" != second.selected
    larger = np.maximum(first.table["pvalue"], second.table["pvalue"])
    assert summary.advised.table["pvalue"].equals(larger) and summary.advised.scatter == "sample"
    first_lines = " ".join(str(summary).split("\n\n")[1].split())
    count = sum(row.endswith("'a'") for row in second.ignored)
    assert f"{count} " in first_lines and "volume is significant without them (p" in first_lines
    pair = summary.differences.table.iloc[0]
    assert pair["volume_low"] < 1 < pair["volume_high"] and "typing" not in str(summary)


def test_the_first_analysis_is_the_plain_test_on_fewer_rows():
    rows = mistyped()
    summary = cb.analyze(groups_of(*rows))
    clean = groups_of(np.delete(rows[0], 5, axis=0), rows[1])
    assert summary.looks[0].table.equals(
        cb.closed_test(clean, method="permutation", intersections="simes").table
    )
    assert summary.differences.table["volume_ratio"].item() == pytest.approx(1, abs=0.35)


def test_clean_data_get_one_analysis(iris):
    (look,) = cb.analyze(iris).looks
    assert look.table.equals(
        cb.closed_test(iris, method="permutation", intersections="simes").table
    )


def test_typing_errors_are_set_aside_even_if_a_coarse_column_rules_out_the_second_analysis():
    rng = np.random.default_rng(0)
    rows = rng.normal(20, 1, size=(2, 60, 4))
    rows[1, :, :3] = 20 + 2 * (rows[1, :, :3] - 20)
    rows[..., 3] = 4 + (np.arange(60) % 15 == 7)
    rows[0, [0, 1, 2], [0, 1, 2]] *= 100
    summary = cb.analyze(cb.Groups.from_frame(frame_of(rows), "g"))
    assert len(summary.looks) == 1 and len(summary.advised.ignored) == 3
    assert summary.differences.table["volume_ratio"].item() == pytest.approx(4**-0.75, rel=0.3)
    assert [n.options["exclude"] for n in summary.notes if "exclude" in n.options] == [["y3"]]


def test_erratic_but_valid_answers_are_not_called_typing_errors():
    rng = np.random.default_rng(0)
    noise = np.where(rng.random((2, 200, 1)) < 0.1, 2.5, 0.7) * rng.normal(size=(2, 200, 10))
    summary = cb.analyze(
        groups_of(*np.clip(np.round(4 + rng.normal(size=(2, 200, 1)) + noise), 1, 7))
    )
    pair = summary.differences.table.iloc[0]
    assert len(summary.looks) == 2 and pair["volume_low"] < 1 < pair["volume_high"]
    assert "typing" not in str(summary)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_coarse_columns_with_an_outlier_get_an_answer_or_a_reason(seed):
    rng = np.random.default_rng(seed)
    rows = rng.choice(4, (2, 70, 3), p=[0.55, 0.3, 0.1, 0.05]).astype(float)
    rows[0, :, seed % 2] *= np.arange(70) < (70 if seed > 1 else 5)
    rows[0, 0, seed % 2], rows[1, 3, 2] = 1, 90
    groups = groups_of(*rows)
    assert "Set aside" in str(cb.analyze(groups))
    with contextlib.suppress(cb.InputError):
        named = cb.analyze(groups, method="permutation", scatter="reweighted")
        assert "ignores" in str(named)


@pytest.mark.parametrize("error", [0, 40])
def test_a_reduction_keeps_the_ratio_of_volumes_and_gives_that_of_total_variances(error):
    rows = np.random.default_rng(0).normal(size=(2, 25, 100)) * np.geomspace(2, 1 / 2, 100)
    rows[0] *= np.sqrt(2)
    total = rows[0].var(axis=0).sum() / rows[1].var(axis=0).sum()
    rows[1, 0, 50] += error
    pair = cb.analyze(cb.Groups.from_frame(frame_of(rows), "g", components=10)).differences.table
    assert pair["volume_low"].item() < 2 < pair["volume_high"].item() < 4
    assert pair["total_variance_ratio"].item() == pytest.approx(total, rel=0.03)


def test_each_part_of_the_json_names_its_test(tmp_path, capsys):
    answer = json.loads(command(frame_of(mistyped()), tmp_path, capsys, "--json").out)
    assert (answer["method"], answer["scatter"]) == ("chi2", "sample") and "V" in answer["selected"]
    assert answer["leading"] == answer["advised"] and answer["leading"]["selected"] == "EEE"
    for part in "leading", "differences_test", "correlations", "means":
        assert 7 in answer[part]["ignored"]
    assert any(note.startswith("On the published test") for note in answer["notes"])


def test_a_named_test_runs_once_and_the_reweighted_one_warns_of_trimming_several_groups():
    rows = mistyped()
    rows[1, 0, 0] = 300
    plain = cb.analyze(groups_of(*rows), method="permutation")
    assert len(plain.looks) == 1 and not plain.advised.ignored and "includes them" in text_of(plain)
    trimmed = cb.analyze(groups_of(*rows), method="permutation", scatter="reweighted")
    assert trimmed.advised.scatter == "reweighted" and "subpopulation" in text_of(trimmed)


def test_the_methods_paragraph_says_what_was_done():
    groups = groups_of(*mistyped())
    for scatter, corrected in ("stahel_donoho", False), ("sample", True):
        summary = cb.analyze(groups, method="elliptical", scatter=scatter)
        assert ("kurtosis" in methods_paragraph(summary)[0]) == corrected


def test_rows_that_drop_out_unevenly_raise_a_caution(tmp_path, capsys):
    frame = frame_of(np.random.default_rng(0).normal(size=(2, 100, 3)))
    frame.loc[(frame["g"] == "a") & (frame["y0"] > 0.3), "y2"] = np.nan
    first_lines = command(frame, tmp_path, capsys).out.split("\n\n")[1]
    assert "Caution" in first_lines and "y2" in first_lines


def test_a_pipe_gets_no_progress_bar_and_the_least_pvalue_is_not_exact(tmp_path, capsys):
    rows = np.random.default_rng(0).normal(size=(3, 40, 2)) * [[[1]], [[2]], [[4]]]
    out, err = command(
        frame_of(rows), tmp_path, capsys, "--method", "bootstrap", "--alpha", "0.0005"
    )
    assert "\r" not in out + err and "or less" in out
