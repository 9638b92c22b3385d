import json
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import cpcbook as cb
from cpcbook import book
from cpcbook.book.stored import from_record, to_record
from cpcbook.cli import main

STORED = Path(__file__).with_name("kept_format_1.ipynb")


def write(path, parameters, *sources):
    cells = [nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})]
    cells += map(nbformat.v4.new_code_cell, ["from cpcbook import book", *sources])
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return str(path)


def round_trip(value):
    return from_record(json.loads(json.dumps(to_record("x", value), allow_nan=False)))[1]


@pytest.mark.parametrize("value", [0.1 + 0.2, 2**70, True, None, "<b>é", [1, ["a"]], -np.inf])
def test_plain_values_come_back_exactly(value):
    assert round_trip(value) == value and type(round_trip(value)) is type(value)


def test_arrays_and_tables_come_back_exactly(iris):
    assert round_trip(iris.covariances) == iris.covariances.tolist()
    assert round_trip(np.float32(0.5)) == 0.5 and np.isnan(round_trip(np.nan))
    mixed = pd.DataFrame([[1, np.nan, "a", True], [2, np.inf, None, False]], columns=[*"aabc"])
    fitted = cb.fit(iris, "VEV").table
    for table in mixed, fitted, fitted.T, cb.closed_test(iris).table, mixed.iloc[:, :0]:
        pd.testing.assert_frame_equal(
            round_trip(table),
            table,
            check_exact=True,
            check_index_type=False,
            check_column_type=False,
        )


def test_what_cannot_be_kept_is_refused(iris):
    with pytest.raises(cb.InputError, match="ClosedTest can't be kept"):
        book.keep("x", cb.closed_test(iris))


def test_the_stored_sample_of_format_1_opens_whole():
    (row,) = book.collect([STORED]).to_dict("records")
    table = row.pop("table")
    assert row == {
        "alpha": 0.01,
        "columns": ["a", "b"],
        "number": 0.1 + 0.2,
        "text": "VEV",
        "list": [1, 2.5, "x", None, np.inf],
    }
    index = pd.MultiIndex.from_tuples([("a", "b"), ("a", "c")], names=["first", "second"])
    expected = {"df": [3, 4], "pvalue": [1 / 3, np.nan], "rejected": [True, False]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, index), check_exact=True)


def test_runs_by_the_command_and_by_papermill_make_one_table(tmp_path):
    source = write(
        tmp_path / "n.ipynb",
        "n = 1\nname = 'x'",
        "book.keep('third', n / 3)",
        "book.keep('n', [n])",
    )
    assert main(["run", source, "-p", "n", "2", "--out", str(tmp_path / "out")]) == 0
    plain = [sys.executable, "-m", "papermill", source, tmp_path / "out/o.ipynb", "-p", "n", "5"]
    subprocess.run(plain, check=True, capture_output=True)
    table = book.collect(tmp_path / "out")
    assert table.to_dict("list") == {
        "n": [2, 5],
        "name": ["x", "x"],
        "third": [2 / 3, 5 / 3],
        "kept_n": [[2], [5]],
    }
    assert table["third"].dtype == float


def test_failed_and_unexecuted_notebooks_are_named(tmp_path):
    source = write(tmp_path / "n.ipynb", "n = 1", "book.keep('a', 1)", "1 / 0", "book.keep('b', 2)")
    assert main(["run", source, "--out", str(tmp_path / "out")]) == 1
    with pytest.warns(cb.DataWarning) as caught:
        table = book.collect([source, tmp_path / "out/n.ipynb"])
    assert "kept nothing" in str(caught[0].message) and "ZeroDivision" in str(caught[1].message)
    assert table["a"].isna().tolist() == [True, False]


def test_each_exercise_collects_to_its_state_in_either_order_of_cells(tmp_path):
    def cell(tag, source):
        return nbformat.v4.new_code_cell(source, metadata={"tags": [tag]})

    cells = [nbformat.v4.new_code_cell("from cpcbook import book; book.keep('exercise_1', 0)")]
    for number, answer in enumerate(["2", "3", "None", "None", "1 / 0", "2"], 1):
        starter, check = (
            cell("starter", f"f = lambda: {answer}"),
            cell("check", "book.check(f(), 2)"),
        )
        solution = cell("solution", "f = lambda: 2")
        cells += [nbformat.v4.new_markdown_cell(f"**{number}. Implement** two."), starter]
        # Released chapters have the solution first.
        cells += [solution, check] if number == 4 else [check, solution]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "n.ipynb")
    assert main(["run", str(tmp_path / "n.ipynb"), "--out", str(tmp_path / "out")]) == 1
    with pytest.warns(cb.DataWarning, match="ZeroDivision"):
        (row,) = book.collect(tmp_path / "out").to_dict("records")
    assert row == {
        "exercise_1": 0,
        "checked_exercise_1": "right",
        "exercise_2": "not yet",
        "exercise_3": "not answered",
        "exercise_4": "right",
        "exercise_5": "not yet",
        "exercise_6": "not run",
    }


def executed_check(source, *outputs):
    return nbformat.v4.new_code_cell(source, metadata={"tags": ["check"]}, outputs=list(outputs))


def shown(text):
    return nbformat.v4.new_output("display_data", {"text/plain": text})


@pytest.mark.parametrize("position", [0, 1], ids=["above", "below"])
@pytest.mark.parametrize(
    ("second_cell", "state"),
    [
        (executed_check("f() + 1", shown("3")), "right"),
        (executed_check("# book.check(f(), 2)\nx = f()"), "right"),
        (executed_check("1 / 0", nbformat.v4.new_output("error", ename="E", evalue="")), "right"),
        (executed_check("book.check(f(), 2)"), "right"),
        (executed_check("book.check(g(), 3)"), "not run"),
        (executed_check("book.check(g(), 3)", shown("Check: not yet.")), "not yet"),
    ],
    ids=["scratch", "commented out", "failed scratch", "unrun copy", "unrun check", "failed check"],
)
def test_a_reused_copy_of_a_check_is_ignored_but_a_second_check_counts(
    second_cell, state, position, tmp_path
):
    checks = [executed_check("book.check(f(), 2)", shown("Check: right."))]
    checks.insert(position, second_cell)
    cells = [nbformat.v4.new_markdown_cell("**1. Implement** two."), *checks]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "n.ipynb")
    with pytest.warns(cb.DataWarning):
        assert book.collect(tmp_path)["exercise_1"].tolist() == [state]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"version": 1', '"version": 2', "Upgrade cpcbook"), ('"levels"', '"x"', "damaged")],
)
def test_a_later_or_damaged_format_is_refused(old, new, message, tmp_path):
    (path := tmp_path / "n.ipynb").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(cb.InputError, match=f"n.ipynb .*{message}"):
        book.collect([path])


def test_nothing_to_collect_is_refused(tmp_path):
    for nothing in [], tmp_path, [tmp_path / "missing.ipynb"]:
        with pytest.raises(cb.InputError, match="no notebook"):
            book.collect(nothing)


@pytest.mark.parametrize(
    ("mine", "expected", "verdict"),
    [
        (None, 1, "not answered yet"),
        ([..., None], [1, 2], "not answered yet"),
        ([1, None], [1, 2], "not yet"),
        (np.eye(2) + 1e-12, pd.DataFrame(np.eye(2)), "right"),
        (np.ones(2), np.ones((2, 2)), "not yet"),
        (1, np.ones(2), "not yet"),
        (np.ones(2), 1, "not yet"),
        (np.nan, 1, "not yet"),
        (1.001, 1, "not yet"),
        ("1", 1, "not yet"),
        (print, 1, "not yet"),
        ("VEV", "VEV", "right"),
        (np.array(["VEV"]), "VEV", "not yet"),
        ({"a": np.float64(2)}, {"a": 2}, "right"),
        ({"b": 2}, {"a": 2}, "not yet"),
    ],
)
def test_a_check_gives_one_of_three_verdicts(mine, expected, verdict, capsys):
    book.check(mine, expected, hint="Look again.")
    hint = " Hint: Look again." if verdict == "not yet" else ""
    assert capsys.readouterr().out == f"Check: {verdict}.{hint}\n"
