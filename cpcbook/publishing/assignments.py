"""Turn a chapter's tagged cells into the source of an assignment for nbgrader."""

from nbformat import NotebookNode

from cpcbook.book.notebooks import exercises
from cpcbook.publishing import chapters

POINTS_PER_EXERCISE = 1
CONFIGURATION = """\
c = get_config()

c.CourseDirectory.course_id = "cpcbook"

# This stub follows the starter code, so it must not raise an error as nbgrader's own stub does.
c.ClearSolutions.code_stub = {"python": "# Write your answer in this cell."}

# A cell that runs a simulation can take longer than nbgrader's limit of 30 seconds.
c.Execute.timeout = 600

# Without these two lines, a right answer that prints a warning would score nothing.
c.IgnorePattern.enabled = True
c.IgnorePattern.pattern = ".*"

# Repair a submission in which cells were copied or deleted, or have lost their metadata.
c.Autograde.sanitize_preprocessors.prepend(["cpcbook.publishing.submissions.RepairSubmission"])
"""


def for_nbgrader(notebook: NotebookNode) -> NotebookNode:
    """Have each code exercise marked by its hidden test, and every other one by the lecturer."""
    for number, cells in exercises(notebook).items():
        if chapters.tagged(cells, "starter"):
            _prepare_code_exercise(number, cells)
        else:
            _prepare_written_exercise(number, cells)
    chapters.leave_out(notebook, "solution")
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
    return notebook


def _prepare_written_exercise(number: int, cells: list[NotebookNode]) -> None:
    """Make the solution the cell that students write in. Nbgrader clears it for them."""
    (solution,) = chapters.tagged(cells, "solution")
    _set_role(solution, f"exercise_{number}", solution=True, grade=True)
    # The cells that keep the tag `solution` are removed afterwards, and this one must stay.
    solution.metadata.tags = []


def _prepare_code_exercise(number: int, cells: list[NotebookNode]) -> None:
    """Move the solution into the starter cell, and give the points to the hidden test."""
    name = f"exercise_{number}"
    (starter,) = chapters.tagged(cells, "starter")
    (solution,) = chapters.tagged(cells, "solution")
    starter.source += f"\n\n\n{_region('SOLUTION', solution.source)}"
    _set_role(starter, f"{name}_code", solution=True)
    for check in chapters.tagged(cells, "check"):
        _set_role(check, f"{name}_check")
    for test in chapters.tagged(cells, "hidden-test"):
        notice = f"# Exercise {number} is marked here, on other inputs than the check's."
        test.source = f"{notice}\n{_region('HIDDEN TESTS', test.source)}"
        test.metadata = NotebookNode()
        _set_role(test, name, grade=True)


def _region(kind: str, source: str) -> str:
    """Enclose code in the markers by which nbgrader removes it from the students' version."""
    return f"### BEGIN {kind}\n{source}\n### END {kind}"


def _set_role(
    cell: NotebookNode, name: str, *, solution: bool = False, grade: bool = False
) -> None:
    """Give a cell nbgrader's metadata.

    In nbgrader's terms, students write in a `solution` cell, and a `grade` cell carries points.
    """
    cell.metadata["nbgrader"] = {
        "schema_version": 3,
        "grade_id": name,
        "solution": solution,
        "grade": grade,
        "locked": not solution,
        "task": False,
    }
    if grade:
        cell.metadata["nbgrader"]["points"] = POINTS_PER_EXERCISE
