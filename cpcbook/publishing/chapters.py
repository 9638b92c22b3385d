"""Find the chapters, read them, and tidy executed copies."""

import hashlib
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cpcbook.book.notebooks import read, tagged, tags
from cpcbook.book.stored import MEDIA_TYPE
from cpcbook.errors import InputError
from cpcbook.files import write_atomically
from cpcbook.inputs.resources import resource

__all__ = ["read", "tagged", "tags"]

WIDGET = "application/vnd.jupyter.widget-view+json"


def all_chapters() -> list[Path]:
    """Return the book's notebooks in order."""
    return sorted(resource("notebooks").glob("[0-9][0-9]_*.ipynb"))


def find_chapter(name: str) -> Path:
    """Accept 4, 04, 04_closed_test, closed_test, or the path of any notebook."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    for path in all_chapters():
        number, title = path.stem.split("_", 1)
        if name in (path.name, path.stem, title) or name.zfill(2) == number:
            return path
    stems = ", ".join(path.stem for path in all_chapters())
    raise InputError(f"There is no chapter {name!r}. The chapters are {stems}.")


def as_text(notebook: NotebookNode) -> str:
    """Return what a notebook's file holds."""
    return f"{nbformat.writes(notebook)}\n"


def write(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook atomically."""
    write_atomically(path, as_text(notebook))


def content(notebook: NotebookNode) -> list[tuple[str, str, list[str]]]:
    """Return what the two files of a pair must share."""
    return [(cell.cell_type, cell.source, tags(cell)) for cell in notebook.cells]


def fingerprint(notebook: NotebookNode) -> str:
    """Return a digest that changes when a cell is edited."""
    return hashlib.sha256(ascii(content(notebook)).encode()).hexdigest()


def read_script(path: Path) -> NotebookNode:
    """Read the py:percent file that is paired with a notebook."""
    import jupytext

    notebook: NotebookNode = jupytext.read(path.with_suffix(".py"))
    return notebook


def leave_out(notebook: NotebookNode, *unwanted: str) -> None:
    """Remove the cells that have any of these tags."""
    notebook.cells = [cell for cell in notebook.cells if set(tags(cell)).isdisjoint(unwanted)]


def forget_kept(notebook: NotebookNode) -> None:
    """Remove the results that `book.keep` stored."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [o for o in cell.outputs if MEDIA_TYPE not in o.get("data", {})]


def has_picture(outputs: list[NotebookNode]) -> bool:
    """Tell whether any of a cell's outputs is a picture."""
    return any("image/png" in output.get("data", {}) for output in outputs)


def tidy(notebook: NotebookNode) -> NotebookNode:
    """Remove timings, paths, progress bars and live widgets, and collapse the folded cells."""
    notebook.metadata = NotebookNode(
        kernelspec=notebook.metadata.kernelspec,
        language_info=NotebookNode(name="python", pygments_lexer="ipython3"),
    )
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = NotebookNode(tags=tags(cell)) if tags(cell) else NotebookNode()
        if "folded" in tags(cell):
            cell.metadata["jupyter"] = {"source_hidden": True}
        if cell.cell_type == "code":
            cell.outputs = _lasting(cell.outputs)
    return notebook


def _lasting(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """A widget leaves its picture behind, unless its cell has just drawn one."""
    kept: list[NotebookNode] = []
    for output in outputs:
        if output.get("name") == "stderr" and re.fullmatch(r"(\r[^\n\r]*)+", output.text):
            continue
        if WIDGET in output.get("data", {}):
            if has_picture(kept) or not has_picture([output]):
                continue
            del output.data[WIDGET]
        kept.append(output)
    return kept
