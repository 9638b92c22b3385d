"""Find the chapters, read and write them, and tidy their executed copies."""

import hashlib
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cpcbook.book.notebooks import WIDGET_FALLBACK, read, tagged, tags
from cpcbook.book.stored import MEDIA_TYPE
from cpcbook.errors import InputError
from cpcbook.files import write_atomically
from cpcbook.inputs.resources import resource

__all__ = ["read", "tagged", "tags"]

WIDGET = "application/vnd.jupyter.widget-view+json"
# This is how JupyterLab describes ipykernel's kernel when it saves a notebook. Under any other
# description, saving an unchanged chapter would change its files.
KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
# For the same reason, a notebook records the settings of [tool.jupytext] that jupytext would add.
_JUPYTEXT = {
    "cell_metadata_filter": "tags,-all",
    "notebook_metadata_filter": "kernelspec,-jupytext",
}
# A progress bar redraws itself by returning to the start of its line, and never ends the line.
_PROGRESS_BAR = re.compile(r"(\r[^\n\r]*)+")


def all_chapters() -> list[Path]:
    """Return the paths of the book's notebooks, in order."""
    return sorted(resource("notebooks").glob("[0-9][0-9]_*.ipynb"))


def find_chapter(name: str) -> Path:
    """Return the notebook that a user means by 4, 04, 04_closed_test, closed_test or a path."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    for path in all_chapters():
        number, title = path.stem.split("_", 1)
        if name in (path.name, path.stem, title) or name.zfill(2) == number:
            return path
    names = ", ".join(path.stem for path in all_chapters())
    raise InputError(f"There is no chapter {name!r}. The chapters are {names}.")


def read_script(path: Path) -> NotebookNode:
    """Read the py:percent script that is paired with a notebook."""
    import jupytext

    notebook: NotebookNode = jupytext.read(path.with_suffix(".py"))
    return notebook


def as_text(notebook: NotebookNode) -> str:
    """Return the text of a notebook's file."""
    return f"{nbformat.writes(notebook)}\n"


def write(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook, so that a failure never leaves half a file."""
    write_atomically(path, as_text(notebook))


def content(notebook: NotebookNode) -> list[tuple[str, str, list[str]]]:
    """Return each cell's type, source and tags, on which a notebook and its script must agree."""
    return [(cell.cell_type, cell.source, tags(cell)) for cell in notebook.cells]


def fingerprint(notebook: NotebookNode) -> str:
    """Return a digest that changes when a cell is edited, but not when it is executed."""
    return hashlib.sha256(ascii(content(notebook)).encode()).hexdigest()


def leave_out(notebook: NotebookNode, *unwanted_tags: str) -> None:
    """Remove the cells that have any of these tags."""
    notebook.cells = [cell for cell in notebook.cells if set(tags(cell)).isdisjoint(unwanted_tags)]


def forget_kept(notebook: NotebookNode) -> None:
    """Remove the results that `book.keep` stored."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _holds(output, MEDIA_TYPE)]


def has_picture(outputs: list[NotebookNode]) -> bool:
    """Tell whether any of a cell's outputs is a picture."""
    return any(_holds(output, "image/png") for output in outputs)


def _holds(output: NotebookNode, media_type: str) -> bool:
    return media_type in output.get("data", {})


def tidy(notebook: NotebookNode) -> NotebookNode:
    """Prepare an executed chapter for the repository or the HTML book.

    This removes what belongs to one run, namely timings, paths, progress bars and live widgets.
    It also numbers the cells, and collapses those that are tagged `folded`.
    """
    language = notebook.metadata.get("language_info", NotebookNode(name="python"))
    notebook.metadata = NotebookNode(
        jupytext=NotebookNode(_JUPYTEXT), kernelspec=NotebookNode(KERNEL), language_info=language
    )
    for number, cell in enumerate(notebook.cells):
        cell_tags = tags(cell)
        cell.id = f"cell-{number}"
        cell.metadata = NotebookNode(tags=cell_tags) if cell_tags else NotebookNode()
        if "folded" in cell_tags:
            cell.metadata["jupyter"] = {"source_hidden": True}
        if cell.cell_type == "code":
            cell.outputs = _static_outputs(cell.outputs)
    return notebook


def _static_outputs(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Return the outputs that mean something without a running kernel.

    A widget leaves its picture behind, unless the same cell has just drawn one.
    """
    static: list[NotebookNode] = []
    for output in outputs:
        if output.get("name") == "stderr" and _PROGRESS_BAR.fullmatch(output.text):
            continue
        if WIDGET_FALLBACK in output.get("metadata", {}):
            continue
        if _holds(output, WIDGET):
            if has_picture(static) or not has_picture([output]):
                continue
            del output.data[WIDGET]
        static.append(output)
    return static
