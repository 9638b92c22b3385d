"""Copies of the chapters to work in, with or without the solutions."""

from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cpcbook.book import chapters


def for_students(notebook: NotebookNode) -> NotebookNode:
    """Put one empty cell in place of each solution."""
    cells, solving = [], False
    for cell in notebook.cells:
        solution = "solution" in chapters.tags(cell)
        if not solution:
            cells.append(cell)
        elif not solving:
            cells.append(nbformat.v4.new_code_cell("# Your answer", id=cell.id))
        solving = solution
    notebook.cells = cells
    return notebook


def init(folder: Path, student: bool) -> int:
    """Copy the notebooks into `folder`, keeping every file that is already there."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in chapters.all_chapters():
        target = folder / path.name
        if target.exists() or target.is_symlink():
            print(f"kept    {target} (it exists)")
            continue
        notebook = chapters.read(path)
        chapters.write(for_students(notebook) if student else notebook, target)
        print(f"copied  {target}")
    print(f"Open them with: jupyter lab {folder}")
    return 0
