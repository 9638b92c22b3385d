"""Keep results in a notebook's outputs, and collect them from many notebooks into one table."""

import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpcbook.book.display import publish
from cpcbook.book.exercises import states
from cpcbook.book.notebooks import assigned, read
from cpcbook.book.stored import MEDIA_TYPE, from_record, to_record
from cpcbook.errors import DataWarning, InputError

if TYPE_CHECKING:
    from nbformat import NotebookNode


def keep(name: str, value: Any) -> None:
    """Store a result in the running notebook at full precision, so that `collect` can read it.

    Parameters
    ----------
    name : str
        The name of the result, which becomes a column in the table of `collect`.
    value : number, str, bool, None, list, array or DataFrame
        The result. A tuple or an array is read back as a list.

    Returns
    -------
    None
        The result becomes an invisible output of the cell. Outside a notebook, nothing is stored.

    Examples
    --------
    >>> book.keep("iris_selected", cb.closed_test(iris).selected)
    """
    if not isinstance(name, str) or not name:
        raise InputError(f"The name of a kept result must be text, not {name!r}.")
    # Without the empty text, some viewers would complain that they can't show the output.
    publish({MEDIA_TYPE: to_record(name, value), "text/plain": ""})


def collect(notebooks: Iterable[str | PathLike[str]] | str | PathLike[str]) -> pd.DataFrame:
    """Gather the parameters, kept results and exercises of executed notebooks into one table.

    Parameters
    ----------
    notebooks : path or iterable of paths
        The notebooks, or one folder, which is searched with all its subfolders.

    Returns
    -------
    DataFrame
        One row for each notebook, indexed by its path, with three kinds of column.

        - Each parameter has a column.
        - Each result stored by `keep` has a column, in which a list or a table is a single entry.
          If a name was kept twice, the later value counts. If a parameter has the same name, the
          column is called `kept_<name>`.
        - Each exercise that has a check has a column such as `exercise_2`. It holds "right",
          "not yet" (which includes code that raised an error), "not answered", or "not run" if
          the check has no output.

    Warns
    -----
    DataWarning
        For each notebook that stopped with an error, ran only in part, or kept nothing.

    Examples
    --------
    >>> from cpcbook.inputs.resources import resource
    >>> book.collect([resource("notebooks") / "08_beyond_normality.ipynb"])["alpha"].tolist()
    [0.05]
    """
    paths = _paths(notebooks)
    parameters, results, exercise_states = [], [], []
    for path in paths:
        notebook = read(path)
        parameters.append(_parameters(notebook))
        results.append(_kept_results(notebook, path))
        exercise_states.append(states(notebook))
        problem = _why_incomplete(notebook)
        if problem:
            warnings.warn(f"{path} {problem} Its row is incomplete.", DataWarning, stacklevel=2)

    index = pd.Index([str(path) for path in paths], name="notebook")
    columns = {}
    # The prefix is used only if an earlier kind of column has already taken the name.
    for prefix, rows in ("", parameters), ("kept_", results), ("checked_", exercise_states):
        names = dict.fromkeys(name for row in rows for name in row)
        for name in names:
            heading = name
            while heading in columns:
                heading = prefix + heading
            columns[heading] = _column([row.get(name) for row in rows], index)
    return pd.DataFrame(columns, index)


def _paths(notebooks: Iterable[str | PathLike[str]] | str | PathLike[str]) -> list[Path]:
    if not isinstance(notebooks, str | PathLike):
        paths = [Path(path) for path in notebooks]
    elif Path(notebooks).is_dir():
        in_folder = sorted(Path(notebooks).rglob("*.ipynb"))
        paths = [path for path in in_folder if ".ipynb_checkpoints" not in path.parts]
    else:
        paths = [Path(notebooks)]
    if not paths:
        raise InputError("There are no notebooks to collect. Check the paths or the pattern.")
    return paths


def _parameters(notebook: "NotebookNode") -> dict[str, Any]:
    """Return the values with which a notebook ran. Papermill's override the defaults."""
    assignments = assigned(notebook, "parameters") | assigned(notebook, "injected-parameters")
    return {name: assignment.value for name, assignment in assignments.items()}


def _outputs(notebook: "NotebookNode") -> list["NotebookNode"]:
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def _records(notebook: "NotebookNode") -> list[Any]:
    """Return the kept results in their stored form."""
    bundles = [output.get("data", {}) for output in _outputs(notebook)]
    return [bundle[MEDIA_TYPE] for bundle in bundles if MEDIA_TYPE in bundle]


def _kept_results(notebook: "NotebookNode", path: Path) -> dict[str, Any]:
    try:
        return dict(from_record(record) for record in _records(notebook))
    except InputError as error:
        raise InputError(f"{path} can't be collected. {error}") from None


def _why_incomplete(notebook: "NotebookNode") -> str:
    """Say why a notebook's results are incomplete, or return "" if they seem complete."""
    errors = [output.ename for output in _outputs(notebook) if output.output_type == "error"]
    if errors:
        return f"stopped with {errors[0]}."
    if notebook.metadata.get("cpcbook", {}).get("status") == "skipped":
        return "ran only part of its chapter."
    if not _records(notebook):
        return "has kept nothing: was it run?"
    return ""


def _column(values: list[Any], index: pd.Index) -> pd.Series:
    """Return a column with one entry for each value, even if the values are lists or tables."""
    column = pd.Series([None] * len(values), dtype=object)
    for position, value in enumerate(values):
        column.array[position] = value
    return column.infer_objects().set_axis(index)
