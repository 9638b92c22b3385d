"""Submissions that students have damaged by accident, marked by nbgrader itself."""

import copy
import os
import subprocess
import sys

import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from cpcbook.publishing import assignments, chapters

RIGHT = "def double(x):\n    return 2 * x"
WRONG = "def double(x):\n    return 4"


def small_chapter():
    def tagged(tag, source):
        return new_code_cell(source, metadata={"tags": [tag]})

    cells = [
        new_markdown_cell("**1. Implement** doubling."),
        tagged("starter", "def double(x):\n    return None"),
        tagged("check", "print(double(2))"),
        tagged("solution", RIGHT),
        tagged("hidden-test", "assert double(5) == 10"),
        new_markdown_cell("**2. Derive** it."),
        new_markdown_cell("Add x to itself.", metadata={"tags": ["solution"]}),
    ]
    return chapters.tidy(new_notebook(cells=cells))


def copy_every_cell(cells):
    """Jupyter gives each copy a new id and the same metadata."""
    for position in reversed(range(len(cells))):
        duplicate = copy.deepcopy(cells[position])
        duplicate.id = f"copy-{position}"
        cells.insert(position + 1, duplicate)


def lose_all_metadata(cells):
    for cell in cells:
        cell.metadata = {}


def lose_metadata_and_ids(cells):
    lose_all_metadata(cells)
    for position, cell in enumerate(cells):
        cell.id = f"new-{position}"


def replace_the_exercise_by_a_new_cell(cells):
    cells[1:4] = [new_code_cell(cells[1].source)]


# Each student's answer, the accident, the score deserved, and the warning that the lecturer needs.
STUDENTS = {
    "copier": (RIGHT, copy_every_cell, 1, "a copy of the cell 'exercise_1_code'"),
    "deleter": (RIGHT, replace_the_exercise_by_a_new_cell, 1, "'exercise_1' was missing"),
    "exporter": (RIGHT, lose_metadata_and_ids, 1, "'exercise_2' was missing"),
    "stripper": (RIGHT, lose_all_metadata, 1, "'exercise_1' had lost its metadata"),
    "tidy": (RIGHT, lambda cells: None, 1, None),
    "wrong_deleter": (WRONG, replace_the_exercise_by_a_new_cell, 0, "'exercise_1' was missing"),
    "wrong_stripper": (WRONG, lose_all_metadata, 0, "'exercise_1' had lost its metadata"),
}


def test_damaged_submissions_get_the_marks_that_their_answers_deserve(tmp_path, monkeypatch):
    pytest.importorskip("nbgrader")
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)  # for alembic

    def nbgrader(*arguments):
        command = [sys.executable, "-m", "nbgrader", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr

    def write(notebook, folder):
        (tmp_path / folder / "a").mkdir(parents=True)
        chapters.write(notebook, tmp_path / folder / "a" / "a.ipynb")

    (tmp_path / "nbgrader_config.py").write_text(assignments.CONFIGURATION)
    write(assignments.for_nbgrader(small_chapter()), "source")
    nbgrader("generate_assignment", "a")
    for student, (answer, accident, _, _) in STUDENTS.items():
        notebook = chapters.read(tmp_path / "release" / "a" / "a.ipynb")
        notebook.cells[1].source = answer
        accident(notebook.cells)
        write(notebook, f"submitted/{student}")

    log = nbgrader("autograde", "a").splitlines()
    nbgrader("export")
    scores = pd.read_csv(tmp_path / "grades.csv", index_col="student_id")["score"]
    for student, (_, _, score, warning) in STUDENTS.items():
        assert scores[student] == score, student
        warnings = "\n".join(line for line in log if f"In the notebook of {student}," in line)
        assert warning in warnings if warning else not warnings
        marked = (tmp_path / "autograded" / student / "a" / "a.ipynb").read_text()
        assert marked.count('"grade_id": "exercise_2"') == 1  # the lecturer can mark it
        assert "Add x to itself" not in marked
