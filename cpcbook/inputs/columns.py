"""Choose the measurement columns of a frame, and turn them into clean numbers."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.text import label, listed

QUOTED = 10


def is_measurement(column: pd.Series) -> bool:
    """Tell whether a column holds real numbers."""
    return bool(types.is_any_real_numeric_dtype(column))


def as_list(names: Any) -> list[Any]:
    """Take one name, several, or None."""
    if names is None:
        return []
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


def choose(
    frame: pd.DataFrame,
    by: Sequence[Any],
    columns: Sequence[Any] | None,
    exclude: Sequence[Any],
    covariates: Sequence[Any],
    cluster: Sequence[Any],
) -> list[Any]:
    """Return the columns asked for, or else every numeric one without another role."""
    if not by:
        raise InputError("by must name at least one column.")
    for name in *by, *(columns or ()), *exclude, *covariates, *cluster:
        if not isinstance(name, Hashable):
            raise InputError(f"Columns are given by their names, not by a {type(name).__name__}.")
        if name not in list(frame.columns):
            raise unknown_column(name, list(frame.columns))
    if columns is None:
        numeric = [name for name, column in frame.items() if is_measurement(column)]
        columns = [name for name in numeric if name not in (*by, *covariates, *cluster)]
    chosen = [name for name in columns if name not in exclude]
    for name in *by, *chosen, *covariates, *cluster:
        if list(frame.columns).count(name) > 1:
            raise InputError(f"The column name {name!r} occurs twice. Give each its own name.")
    for name in *chosen, *covariates:
        if name in by:
            raise InputError(f"Column {name!r} names the groups, so it can have no other role.")
        if name in chosen and name in covariates:
            raise InputError(f"Column {name!r} is a covariate, so it can't also be a measurement.")
        if name in chosen and name in cluster:
            raise InputError(f"Column {name!r} names the clusters, so it is no measurement.")
    if cluster and set(cluster) <= set(by):
        raise InputError(
            f"The cluster column {listed(cluster)} names the groups, so each group would be a "
            "single observation. Name the column that says which rows are related."
        )
    return chosen


def group_codes(frame: pd.DataFrame, by: Sequence[Any]) -> tuple[Array, list[str]]:
    """Return each row's group, or −1, and the groups' names in order of first appearance."""
    codes, levels = pd.factorize(frame[by[0]])
    names = [label(level) for level in levels]
    for column in list(dict.fromkeys(by))[1:]:
        inner, levels = pd.factorize(frame[column])
        known = (codes >= 0) & (inner >= 0)
        crossed, pairs = pd.factorize((codes * len(levels) + inner)[known])
        names = [f"{names[i // len(levels)]} / {label(levels[i % len(levels)])}" for i in pairs]
        codes = np.full(len(frame), -1)
        codes[known] = crossed
    return codes, names


def unknown_column(name: Hashable, names: Sequence[Hashable]) -> InputError:
    """Return the error for a column that doesn't exist."""
    return InputError(f"There is no column {name!r}. The columns are {listed(names, 200)}.")


def numbers(column: pd.Series, log: bool) -> Array:
    """Return a column as floats, with NaN for missing values."""

    def refuse(bad: Array, problem: str, options: dict[str, Any]) -> None:
        if bad.any():
            raise Refusal(Problem(f"{quote_cells(column, bad)}, {problem}.", options))

    converted = column if is_measurement(column) else pd.to_numeric(column.astype(str), "coerce")
    values = converted.to_numpy(dtype=float, na_value=np.nan)
    leave_out = {"exclude": [column.name]}
    refuse(np.isnan(values) & column.notna().to_numpy(), "which is not a number", leave_out)
    refuse(np.isinf(values), "which is infinite", leave_out)
    if log:
        refuse(values <= 0, "which has no logarithm", {"log": False})
        return np.log(values)
    return values


def quote_cells(column: pd.Series, marked: Array) -> str:
    """Quote the marked cells with their rows, cutting a long list short."""
    cells = [f"{str(cell)!r} in row {row}" for row, cell in column[marked].head(QUOTED).items()]
    rest = f" and {marked.sum() - QUOTED} more" if marked.sum() > QUOTED else ""
    return f"Column {column.name!r} has {', '.join(cells)}{rest}"


def mostly_numbers(column: pd.Series) -> bool:
    """Tell whether a text column is a numeric one in disguise."""
    if not (types.is_object_dtype(column) or types.is_string_dtype(column)):
        return False
    sample = column.dropna().head(1000).astype(str)
    return bool(len(sample) and pd.to_numeric(sample, errors="coerce").notna().mean() > 0.5)
