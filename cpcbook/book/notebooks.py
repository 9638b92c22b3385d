"""Read a notebook, its tags, its exercises and its parameters, without running it."""

import ast
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cpcbook.errors import InputError

if TYPE_CHECKING:
    from nbformat import NotebookNode

# This key in its metadata marks the output that stands in for a widget whose kernel is gone.
WIDGET_FALLBACK = "cpcbook_widget_fallback"
_EXERCISE_TAGS = {"starter", "check", "solution", "hidden-test"}
# The text of an exercise begins with its number in bold, as in "**2. Implement**".
_EXERCISE_NUMBER = re.compile(r"^\*\*(\d+)\. ", re.MULTILINE)


class Assignment(NamedTuple):
    """A literal value that a cell assigns, and the text of its annotation, if it has one."""

    value: Any
    annotation: str


def read(path: Path) -> "NotebookNode":
    """Read a notebook, and raise `InputError` if the file is missing or is not one."""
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
    """Map the number of each exercise to the tagged cells that follow its text."""
    cells_by_number: dict[int, list[NotebookNode]] = {}
    number = None
    for cell in notebook.cells:
        if _EXERCISE_TAGS.intersection(tags(cell)):
            if number is not None:
                cells_by_number.setdefault(number, []).append(cell)
        elif cell.cell_type == "markdown":
            numbers = _EXERCISE_NUMBER.findall(cell.source)
            if numbers:
                number = int(numbers[-1])
    return cells_by_number


def assigned(notebook: "NotebookNode", tag: str) -> dict[str, Assignment]:
    """Return the literal values that the code cells with this tag assign, by name."""
    assignments = {}
    for cell in tagged(notebook.cells, tag):
        if cell.cell_type != "code":
            continue
        for statement in _statements(cell.source):
            if isinstance(statement, ast.Assign):
                target, annotation = statement.targets[0], ""
            elif isinstance(statement, ast.AnnAssign):
                target, annotation = statement.target, ast.unparse(statement.annotation)
            else:
                continue
            if statement.value is None:
                continue
            try:
                value = ast.literal_eval(statement.value)
            except (ValueError, TypeError):
                continue  # the value is computed, so only running the cell would reveal it
            assignments[ast.unparse(target)] = Assignment(value, annotation)
    return assignments


def _statements(source: str) -> list[ast.stmt]:
    """Parse a cell as IPython would, so that it may contain magics and shell commands."""
    from IPython.core.inputtransformer2 import TransformerManager

    if source.lstrip().startswith("%%"):
        # A cell magic such as %%time would turn the rest of the cell into a string.
        source = source.lstrip().partition("\n")[2]
    try:
        return ast.parse(TransformerManager().transform_cell(source)).body
    except SyntaxError:
        return []  # running the notebook will report the error
