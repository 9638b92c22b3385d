"""Copies of the chapters to work in: whole, for students, or as a course for nbgrader."""

import re
import shlex
from collections.abc import Collection, Iterator
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cpcbook.book.notebooks import exercises
from cpcbook.files import write_atomically
from cpcbook.publishing import assignments, chapters

# A Markdown link that has no scheme and leaves its page; in code, it only looks like one.
_LOCAL_LINK = re.compile(
    r"```.*?```|`[^`]*`|\[(?P<words>[^][]*)\]\((?P<file>[\w./-]+\.\w+)(?:#[^)]*)?\)", re.DOTALL
)


def for_students(notebook: NotebookNode) -> NotebookNode:
    """Leave out the solutions and hidden tests, and whatever `collect` would take for a run.

    An exercise without starter code gets an empty cell for its answer.
    """
    for cells in exercises(notebook).values():
        if not chapters.tagged(cells, "starter"):
            for solution in chapters.tagged(cells, "solution")[:1]:
                notebook.cells[notebook.cells.index(solution)] = _room_for_an_answer(solution)
    for check in chapters.tagged(notebook.cells, "check"):
        check.outputs, check.execution_count = [], None
    chapters.leave_out(notebook, "solution", "hidden-test")
    chapters.forget_kept(notebook)
    return notebook


def _room_for_an_answer(solution: NotebookNode) -> NotebookNode:
    if solution.cell_type == "markdown":
        return nbformat.v4.new_markdown_cell("*Your answer*", id=solution.id)
    return nbformat.v4.new_code_cell("# Your answer", id=solution.id)


def unlink(notebook: NotebookNode, neighbours: Collection[str]) -> NotebookNode:
    """Turn into words each link to a file that isn't among the copy's neighbours."""

    def replace(link: re.Match[str]) -> str:
        words, file = link["words"], link["file"]
        if file is None or file in neighbours:
            return link[0]
        if file.endswith(".ipynb"):
            return words
        return f"{words} (`{file.removeprefix('../')}` in cpcbook's repository)"

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _LOCAL_LINK.sub(replace, cell.source)
    return notebook


def init(folder: Path, student: bool, nbgrader: bool = False) -> int:
    """Copy the notebooks into `folder`, keeping every file that is already there."""
    for name, text in _course() if nbgrader else _copies(student):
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
        print(f"Open them with: jupyter lab {shlex.quote(str(folder))}")
    return 0


def _copies(student: bool) -> Iterator[tuple[Path, str]]:
    paths = chapters.all_chapters()
    for path in paths:
        notebook = unlink(chapters.read(path), [other.name for other in paths])
        yield Path(path.name), chapters.as_text(for_students(notebook) if student else notebook)


def _course() -> Iterator[tuple[Path, str]]:
    yield Path("nbgrader_config.py"), assignments.CONFIGURATION
    for path in chapters.all_chapters():
        # A student may have this assignment and no other.
        notebook = assignments.for_nbgrader(unlink(chapters.read(path), neighbours=[]))
        yield Path("source", path.stem, path.name), chapters.as_text(notebook)
