"""Keep results in a notebook's outputs, and collect them from many notebooks into one table."""

import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cpcbook.book.display import publish
from cpcbook.book.exercises import states
from cpcbook.book.notebooks import assigned, read
from cpcbook.book.stored import MEDIA_TYPE, from_record, to_record
from cpcbook.errors import DataWarning, InputError


def keep(name: str, value: Any) -> None:
    """Store a number, text, list or DataFrame in the running notebook, at full precision.

    Nothing is shown. `collect` reads it back. Outside a notebook, nothing is stored.

    Examples
    --------
    >>> book.keep("iris_selected", cb.closed_test(iris).selected)
    """
    if not isinstance(name, str) or not name:
        raise InputError(f"The name of a kept result must be text, not {name!r}.")
    # Without the empty text, some viewers would complain that they can't show the output.
    publish({MEDIA_TYPE: to_record(name, value), "text/plain": ""})


def collect(notebooks: Iterable[str | PathLike[str]] | str | PathLike[str]) -> pd.DataFrame:
    """Return one row for each executed notebook: its parameters, what it kept, and its checks.

    `notebooks` are paths, or one folder to search. A kept list or table fills one cell. If a name
    was kept twice, the later value counts; if a parameter has it too, the column is `kept_<name>`.
    A warning names any notebook that failed or kept nothing.

    Each exercise that has a check gets a column such as `exercise_2`, which holds "right",
    "not yet" (also if the code raised), "not answered", or "not run" if the check has no output.

    Examples
    --------
    >>> from cpcbook.inputs.resources import resource
    >>> book.collect([resource("notebooks") / "08_beyond_normality.ipynb"])["alpha"].tolist()
    [0.05]
    """
    paths = _paths(notebooks)
    parameters, kept, checked = zip(*map(_contents, paths))
    index = pd.Index(map(str, paths), name="notebook")
    columns = {}
    for prefix, rows in {"": parameters, "kept_": kept, "checked_": checked}.items():
        for name in dict.fromkeys(name for row in rows for name in row):
            cells = pd.Series([None] * len(rows), dtype=object)
            for position, row in enumerate(rows):
                cells.array[position] = row.get(name)
            while name in columns:
                name = prefix + name
            columns[name] = cells.infer_objects().set_axis(index)
    return pd.DataFrame(columns, index)


def _paths(notebooks: Iterable[str | PathLike[str]] | str | PathLike[str]) -> list[Path]:
    if not isinstance(notebooks, str | PathLike):
        paths = [Path(path) for path in notebooks]
    elif Path(notebooks).is_dir():
        found = sorted(Path(notebooks).rglob("*.ipynb"))
        paths = [path for path in found if ".ipynb_checkpoints" not in path.parts]
    else:
        paths = [Path(notebooks)]
    if not paths:
        raise InputError("There are no notebooks to collect. Check the paths or the pattern.")
    return paths


def _contents(path: Path) -> tuple[dict[str, Any], dict[str, Any], dict[str, str]]:
    notebook = read(path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    records = [
        output.data[MEDIA_TYPE] for output in outputs if MEDIA_TYPE in output.get("data", {})
    ]
    try:
        kept = dict(map(from_record, records))
    except InputError as error:
        raise InputError(f"{path} can't be collected: {error}.") from None
    errors = [output.ename for output in outputs if output.output_type == "error"]
    doubt = "" if kept else "has kept nothing: was it run?"
    if errors:
        doubt = f"stopped with {errors[0]}."
    elif notebook.metadata.get("cpcbook", {}).get("status") == "skipped":
        doubt = "ran only part of its chapter."
    if doubt:
        warnings.warn(f"{path} {doubt} Its row is incomplete.", DataWarning, stacklevel=3)
    given = assigned(notebook, "parameters") | assigned(notebook, "injected-parameters")
    return {name: assignment.value for name, assignment in given.items()}, kept, states(notebook)
