"""Choose the measurement columns of a frame, and turn them into clean numbers."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.inputs.checks import listed


def is_measurement(column: pd.Series) -> bool:
    """Tell whether a column holds real numbers."""
    return bool(types.is_any_real_numeric_dtype(column))


def choose(frame: pd.DataFrame, by: Hashable, columns: Sequence[Hashable] | None) -> list[Any]:
    """Return the columns asked for, or else every numeric one but `by`."""
    if not isinstance(by, Hashable):
        raise InputError(f"by must be the name of one column, not a {type(by).__name__}.")
    if columns is None:
        chosen = [name for name, column in frame.items() if name != by and is_measurement(column)]
    else:
        chosen = [columns] if isinstance(columns, str) else list(columns)
    for name in by, *chosen:
        count = list(frame.columns).count(name)
        if count == 0:
            raise unknown_column(name, list(frame.columns))
        if count > 1:
            raise InputError(f"The column name {name!r} occurs twice. Give each its own name.")
    if by in chosen:
        raise InputError(f"Column {by!r} names the groups, so it can't also be a measurement.")
    return chosen


def unknown_column(name: Hashable, names: Sequence[Hashable]) -> InputError:
    """Return the error for a column that doesn't exist."""
    return InputError(f"There is no column {name!r}. The columns are {listed(names, 200)}.")


def numbers(column: pd.Series, log: bool) -> Array:
    """Return a column as floats, with NaN for missing values."""

    def refuse(bad: Array, problem: str, remedy: str) -> None:
        if bad.any():
            first = int(bad.argmax())
            more = f" (and {bad.sum() - 1} more)" * bool(bad.sum() > 1)
            raise InputError(
                f"Column {column.name!r} has {str(column.iloc[first])!r} in row "
                f"{column.index[first]}{more}, {problem}. {remedy}"
            )

    converted = column if is_measurement(column) else pd.to_numeric(column.astype(str), "coerce")
    values = converted.to_numpy(dtype=float, na_value=np.nan)
    refuse(
        np.isnan(values) & column.notna().to_numpy(),
        "which is not a number",
        "Correct it, or leave the column out.",
    )
    refuse(np.isinf(values), "which is infinite", "Correct it, or mark it as missing.")
    if log:
        refuse(values <= 0, "which has no logarithm", "Logarithms need positive values.")
        return np.log(values)
    return values


def mostly_numbers(column: pd.Series) -> bool:
    """Tell whether a text column is a numeric one in disguise."""
    if not (types.is_object_dtype(column) or types.is_string_dtype(column)):
        return False
    sample = column.dropna().head(1000).astype(str)
    return bool(len(sample) and pd.to_numeric(sample, errors="coerce").notna().mean() > 0.5)


def label(value: object) -> str:
    """Write a group label as text; a group coded 1.0 is group 1."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)
