"""Copies of the chapters to work in: complete, for students, or as a course for nbgrader."""

import re
import shlex
from collections.abc import Collection, Iterator
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cpcbook.book.notebooks import exercises
from cpcbook.files import write_atomically
from cpcbook.publishing import assignments, chapters

# Code is matched too, so that something in it that only looks like a link is passed over.
_CODE_OR_LOCAL_LINK = re.compile(
    r"""
    ```.*?```                                         # a block of code
    | `[^`]*`                                         # code within a line
    | \[ (?P<words>[^][]*) \]                         # the words of a link,
      \( (?P<file>[\w./-]+\.\w+) (?:\#[^)]*)? \)      # and its file, without a scheme
    """,
    re.DOTALL | re.VERBOSE,
)


def init(folder: Path, student: bool, nbgrader: bool = False) -> int:
    """Copy the notebooks into `folder`, keeping every file that is already there.

    This is `cpcbook init`. Return its exit status.
    """
    files = _course_files() if nbgrader else _notebook_files(student)
    for name, text in files:
        target = folder / name
        if target.exists() or target.is_symlink():
            print(f"kept    {target} (it exists)")
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, text)
        print(f"copied  {target}")
    if nbgrader:
        first = chapters.all_chapters()[0].stem
        print(f"In {folder}, make an assignment with: nbgrader generate_assignment {first}")
    else:
        print(f"Open the notebooks with: jupyter lab {shlex.quote(str(folder))}")
    return 0


def _notebook_files(student: bool) -> Iterator[tuple[Path, str]]:
    """Yield the name and text of each chapter's copy."""
    paths = chapters.all_chapters()
    names = [path.name for path in paths]
    for path in paths:
        notebook = unlink(chapters.read(path), neighbours=names)
        if student:
            notebook = for_students(notebook)
        yield Path(path.name), chapters.as_text(notebook)


def _course_files() -> Iterator[tuple[Path, str]]:
    """Yield the name and text of each file of an nbgrader course."""
    yield Path("nbgrader_config.py"), assignments.CONFIGURATION
    for path in chapters.all_chapters():
        # A student may be given this assignment and no other, so it links to no other chapter.
        notebook = assignments.for_nbgrader(unlink(chapters.read(path), neighbours=[]))
        yield Path("source", path.stem, path.name), chapters.as_text(notebook)


def for_students(notebook: NotebookNode) -> NotebookNode:
    """Remove the solutions and hidden tests from a chapter.

    An exercise without starter code gets an empty cell for its answer. The outputs of the checks
    and the kept results are removed too, or `book.collect` would take them for the student's own.
    """
    for cells in exercises(notebook).values():
        solutions = chapters.tagged(cells, "solution")
        if solutions and not chapters.tagged(cells, "starter"):
            position = notebook.cells.index(solutions[0])
            notebook.cells[position] = _empty_answer(solutions[0])
    for check in chapters.tagged(notebook.cells, "check"):
        check.outputs = []
        check.execution_count = None
    chapters.leave_out(notebook, "solution", "hidden-test")
    chapters.forget_kept(notebook)
    return notebook


def _empty_answer(solution: NotebookNode) -> NotebookNode:
    if solution.cell_type == "markdown":
        return nbformat.v4.new_markdown_cell("*Your answer*", id=solution.id)
    return nbformat.v4.new_code_cell("# Your answer", id=solution.id)


def unlink(notebook: NotebookNode, neighbours: Collection[str]) -> NotebookNode:
    """Turn into plain words each link to a file that will not lie beside the copy."""

    def replace(match: re.Match[str]) -> str:
        words, file = match["words"], match["file"]
        if file is None or file in neighbours:
            return match[0]
        if file.endswith(".ipynb"):
            return words
        return f"{words} (`{file.removeprefix('../')}` in cpcbook's repository)"

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _CODE_OR_LOCAL_LINK.sub(replace, cell.source)
    return notebook
