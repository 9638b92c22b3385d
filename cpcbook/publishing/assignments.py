"""Turn a chapter's tagged cells into the source of an assignment for nbgrader."""

from nbformat import NotebookNode

from cpcbook.book.notebooks import exercises
from cpcbook.publishing import chapters

POINTS = 1
CONFIGURATION = """\
c = get_config()

c.CourseDirectory.course_id = "cpcbook"

# The stub follows the starter code, so it must not raise as nbgrader's own does.
c.ClearSolutions.code_stub = {"python": "# Write your answer in this cell."}

# A cell that simulates can take longer than nbgrader's 30 seconds.
c.Execute.timeout = 600

# Otherwise a right answer that gives a warning scores nothing.
c.IgnorePattern.enabled = True
c.IgnorePattern.pattern = ".*"
"""


def for_nbgrader(notebook: NotebookNode) -> NotebookNode:
    """Have each code exercise marked by its hidden test, and each other one by the lecturer."""
    for number, cells in exercises(notebook).items():
        name = f"exercise_{number}"
        (solution,) = chapters.tagged(cells, "solution")
        if not chapters.tagged(cells, "starter"):
            _mark(solution, name, solution=True, grade=True)
            solution.metadata.tags = []  # or `leave_out` would take it
            continue
        (starter,) = chapters.tagged(cells, "starter")
        starter.source += f"\n\n\n{_region('SOLUTION', solution.source)}"
        _mark(starter, f"{name}_code", solution=True)
        for check in chapters.tagged(cells, "check"):
            _mark(check, f"{name}_check")
        for test in chapters.tagged(cells, "hidden-test"):
            notice = f"# Exercise {number} is marked here, on other inputs than the check's."
            test.source = f"{notice}\n{_region('HIDDEN TESTS', test.source)}"
            test.metadata = NotebookNode()
            _mark(test, name, grade=True)
    chapters.leave_out(notebook, "solution")
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    return notebook


def _region(kind: str, source: str) -> str:
    return f"### BEGIN {kind}\n{source}\n### END {kind}"


def _mark(cell: NotebookNode, name: str, *, solution: bool = False, grade: bool = False) -> None:
    """In nbgrader's words, students write in a `solution` cell, and a `grade` cell has points."""
    cell.metadata["nbgrader"] = {
        "schema_version": 3,
        "grade_id": name,
        "solution": solution,
        "grade": grade,
        "locked": not solution,
        "task": False,
    }
    if grade:
        cell.metadata["nbgrader"]["points"] = POINTS
