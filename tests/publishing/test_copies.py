import copy
import os
import re
import subprocess
import symtable
import sys
import warnings

import mistune
import pandas as pd
import pytest
from nbformat.v4 import new_markdown_cell, new_notebook
from publishing import trials

import cpcbook as cb
from cpcbook import book
from cpcbook.book.notebooks import exercises
from cpcbook.cli import main
from cpcbook.publishing import chapters, copies

MARKED = ["02_plr_decomposition", "04_closed_test"]


@pytest.mark.parametrize("flags", [[], ["--student"], ["--nbgrader"]], ids=str)
def test_a_copy_has_no_dead_link_and_its_folded_cells_are_collapsed(flags, tmp_path):
    assert main(["init", str(tmp_path), *flags]) == 0
    paths = list(tmp_path.rglob("*.ipynb"))
    assert len(paths) == len(chapters.all_chapters())
    for path in paths:
        cells = chapters.read(path).cells
        pages = [mistune.html(cell.source) for cell in cells if cell.cell_type == "markdown"]
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        pages += [output.get("data", {}).get("text/html", "") for output in outputs]
        for link in re.findall(r'(?:href|src)="(?!https?:|data:|#)([^"#]+)', "".join(pages)):
            assert (path.parent / link).is_file(), (path.name, link)
        assert all(cell.metadata.jupyter.source_hidden for cell in chapters.tagged(cells, "folded"))


def test_only_links_that_would_be_dead_become_words():
    stay = "[a](here.ipynb#b), [c](https://example.org/d.md), [e](#f), `g[0](h.i)`, $[0, 1](x)$, "
    go = "[chapter 1](gone.ipynb), [the test](../docs/numerics.md#the-test)"
    notebook = copies.unlink(new_notebook(cells=[new_markdown_cell(stay + go)]), ["here.ipynb"])
    words = "chapter 1, the test (`docs/numerics.md` in cpcbook's repository)"
    assert notebook.cells[0].source == stay + words


def test_a_student_copy_that_was_never_opened_collects_as_not_run(tmp_path):
    assert main(["init", str(tmp_path), "--student"]) == 0
    with pytest.warns(cb.DataWarning, match="was it run"):
        table = book.collect([tmp_path / f"{name}.ipynb" for name in MARKED])
    assert set(table.filter(like="exercise_").stack().dropna()) == {"not run"}


def test_init_keeps_a_lecturers_changes(tmp_path):
    own = [tmp_path / "nbgrader_config.py", tmp_path / "source/10_how_much/10_how_much.ipynb"]
    own[1].parent.mkdir(parents=True)
    for path in own:
        path.write_text("my work")
    assert main(["init", str(tmp_path), "--nbgrader"]) == 0
    assert [path.read_text() for path in own] == ["my work"] * 2


def global_names(table):
    """Yield the symbols of a cell that belong to the notebook's namespace."""
    yield from (symbol for symbol in table.get_symbols() if symbol.is_global())
    for child in table.get_children():
        yield from global_names(child)


def only_what_is_needed(cells, tests):
    """Leave out the cells that define nothing for the exercises, which take most of the time."""
    kept, needed = [], set(re.findall(r"\w+", tests))
    for cell in reversed(cells):
        code = cell.source if cell.cell_type == "code" and "figure(" not in cell.source else ""
        names = list(global_names(symtable.symtable(code, "cell", "exec")))
        defined = {name.get_name() for name in names if name.is_assigned() or name.is_imported()}
        if cell.cell_type == "markdown" or "nbgrader" in cell.metadata or defined & needed:
            kept.append(cell)
            needed |= {name.get_name() for name in names if name.is_referenced()}
    return kept[::-1]


def hand_in(released, code_exercises, student):
    notebook = copy.deepcopy(released)
    named = {cell.metadata.get("nbgrader", {}).get("grade_id"): cell for cell in notebook.cells}
    for number, (starter, check, solution, _) in code_exercises.items():
        answer = named[f"exercise_{number}_code"]
        if student == "solved":
            answer.source = trials.definitions(solution)
        elif student == "constant":
            answer.source = trials.constant(starter, solution, check)
    tests = " ".join(hidden_test for *_, hidden_test in code_exercises.values())
    notebook.cells = only_what_is_needed(notebook.cells, tests)
    return notebook


def test_nbgrader_gives_its_points_to_solutions_only(tmp_path, monkeypatch):
    pytest.importorskip("nbgrader")
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)  # for alembic

    def nbgrader(*arguments):
        command = [sys.executable, "-m", "nbgrader", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    assert main(["init", str(tmp_path), "--nbgrader"]) == 0
    # nbgrader reads a name as a pattern, and one call for both chapters saves its start.
    both = "0[24]_*"
    nbgrader("generate_assignment", both)
    states = {"blank": "not answered", "solved": "right", "constant": "right"}
    expected = {}
    for name in MARKED:
        file = f"{name}/{name}.ipynb"
        released = chapters.read(tmp_path / "release" / file)
        given = "\n".join(cell.source for cell in released.cells)
        tasks = exercises(chapters.read(chapters.find_chapter(name)))
        sources = {number: [cell.source for cell in cells] for number, cells in tasks.items()}
        code = {number: cells for number, cells in sources.items() if len(cells) > 1}
        assert all(starter in given for starter, *_ in code.values())
        assert not any(text in given for cells in sources.values() for text in cells[-2:])
        for student in states:
            target = tmp_path / "submitted" / student / file
            target.parent.mkdir(parents=True)
            chapters.write(hand_in(released, code, student), target)
            expected[name, student] = [len(code) if student == "solved" else 0, len(tasks)]

    nbgrader("autograde", both)
    nbgrader("export")
    grades = pd.read_csv(tmp_path / "grades.csv", index_col=["assignment", "student_id"])
    assert grades[["score", "max_score"]].T.to_dict("list") == expected
    for student, state in states.items():
        with warnings.catch_warnings(action="ignore", category=cb.DataWarning):
            table = book.collect(tmp_path / "autograded" / student)
        assert set(table.filter(like="exercise_").stack().dropna()) == {state}
