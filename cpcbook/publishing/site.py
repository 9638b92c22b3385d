"""Build the HTML book from a checkout: ``python -m cpcbook.publishing.site [BUILD]``."""

import shutil
import sys
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cpcbook.inputs.resources import resource
from cpcbook.publishing import chapters

_NOT_RUN = (
    ":::{note}\nThis chapter was not run for this build, because %s. "
    "It shows the outputs that are committed with the book.\n:::"
)
_FOLDED_SOLUTION = (
    '<details class="solution"><summary>Show the solution</summary>\n\n%s\n\n</details>'
)


def for_readers(committed: Path, executed: Path) -> NotebookNode:
    """Return a chapter as the HTML book shows it, with solutions and distracting code folded."""
    notebook = _executed_or_committed(committed, executed)
    chapters.leave_out(notebook, "hidden-test")
    chapters.forget_kept(notebook)
    for cell in chapters.tidy(notebook).cells:
        tags = chapters.tags(cell)
        if cell.cell_type == "markdown":
            if "solution" in tags:
                cell.source = _FOLDED_SOLUTION % cell.source
        elif "check" in tags:
            cell.outputs = []  # it would only say that the reader has not answered yet
        elif "solution" in tags:
            _fold(cell, "hide-cell", "the solution")
        elif chapters.has_picture(cell.outputs):
            _fold(cell, "hide-input", "the code of this figure")
        elif "folded" in tags:
            _fold(cell, "hide-input", "the code")
    return notebook


def _executed_or_committed(committed: Path, executed: Path) -> NotebookNode:
    """Return the executed chapter if it passed, and otherwise the committed one with a note."""
    reason = "it has no passing run"
    if executed.exists():
        notebook = chapters.read(executed)
        status = notebook.metadata.get("cpcbook", {}).get("status")
        if status == "passed":
            return notebook
        if status == "skipped":
            reason = "its data could not be downloaded"
    notebook = chapters.read(committed)
    notebook.cells.insert(1, nbformat.v4.new_markdown_cell(_NOT_RUN % reason))
    return notebook


def _fold(cell: NotebookNode, tag: str, what: str) -> None:
    """Have myst-nb hide a cell, or only its code, behind a button that says what it holds."""
    cell.metadata["tags"] = [*chapters.tags(cell), tag]
    cell.metadata["mystnb"] = {
        "code_prompt_show": f"Show {what}",
        "code_prompt_hide": f"Hide {what}",
    }


def build(folder: Path) -> int:
    """Build the book in `folder/html` from the executed notebooks in `folder`.

    Any warning of Sphinx counts as an error. Return the exit status.
    """
    from sphinx.cmd.build import build_main

    root = resource("notebooks").parent
    source = folder / "site-source"
    html = folder / "html"
    for stale in source, html:
        shutil.rmtree(stale, ignore_errors=True)
    # The sources keep the checkout's layout, so that the same relative links work in both.
    shutil.copytree(root / "docs", source / "docs", ignore=shutil.ignore_patterns("site"))
    shutil.copytree(root / "docs" / "site", source, dirs_exist_ok=True)
    (source / "notebooks").mkdir()
    for path in chapters.all_chapters():
        chapters.write(for_readers(path, folder / path.name), source / "notebooks" / path.name)
    status = build_main(["-q", "-W", "-d", str(source / ".doctrees"), str(source), str(html)])
    if status == 0:
        print(f"Open the book at {(html / 'index.html').resolve().as_uri()}")
    return int(status)


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1] if len(sys.argv) > 1 else "build")))
