"""Read a notebook, its tags, its exercises and its parameters, without running it."""

import ast
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cpcbook.errors import InputError

if TYPE_CHECKING:
    from nbformat import NotebookNode

_TASK = re.compile(r"^\*\*(\d+)\. ", re.MULTILINE)


class Assignment(NamedTuple):
    """A literal value, and the text of its annotation, if it has one."""

    value: Any
    annotation: str


def read(path: Path) -> "NotebookNode":
    """Read a notebook."""
    import nbformat

    if not path.is_file():
        raise InputError(f"There is no notebook {str(path)!r}.")
    try:
        notebook: NotebookNode = nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise InputError(f"{path} is not a notebook: {error}") from None
    return notebook


def tags(cell: "NotebookNode") -> list[str]:
    """Return a cell's tags."""
    return list(cell.metadata.get("tags", []))


def tagged(cells: list["NotebookNode"], tag: str) -> list["NotebookNode"]:
    """Return the cells that have this tag."""
    return [cell for cell in cells if tag in tags(cell)]


def exercises(notebook: "NotebookNode") -> dict[int, list["NotebookNode"]]:
    """Return each exercise's tagged cells, under the number of the task that they follow."""
    found: dict[int, list[NotebookNode]] = {}
    number = None
    for cell in notebook.cells:
        if {"starter", "check", "solution", "hidden-test"}.intersection(tags(cell)):
            if number is not None:
                found.setdefault(number, []).append(cell)
        elif cell.cell_type == "markdown" and (numbers := _TASK.findall(cell.source)):
            number = int(numbers[-1])
    return found


def assigned(notebook: "NotebookNode", tag: str) -> dict[str, Assignment]:
    """Return the literal assignments in the code cells that have this tag."""
    found = {}
    for cell in notebook.cells:
        if cell.cell_type != "code" or tag not in tags(cell):
            continue
        for node in _statements(cell.source):
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                annotation = ast.unparse(node.annotation) if isinstance(node, ast.AnnAssign) else ""
                try:
                    value = ast.literal_eval(node.value)
                except (ValueError, TypeError):
                    continue
                found[ast.unparse(target)] = Assignment(value, annotation)
    return found


def _statements(source: str) -> list[ast.stmt]:
    """Parse a cell as IPython would, so that magics and shell commands may stand in it."""
    from IPython.core.inputtransformer2 import TransformerManager

    # A cell magic such as %%time would hide the whole cell in a string.
    body = source.lstrip().partition("\n")[2] if source.lstrip().startswith("%%") else source
    try:
        return ast.parse(TransformerManager().transform_cell(body)).body
    except SyntaxError:
        return []  # running the notebook will report it
