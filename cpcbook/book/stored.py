"""The form in which a kept result is stored in a notebook, as docs/running.md describes it.

Users archive these notebooks, so every version of the format must stay readable.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from cpcbook.errors import InputError

MEDIA_TYPE = "application/vnd.cpcbook.kept+json"
VERSION = 1
# A column gets its dtype back if the dtype's name begins with one of these. For any other column,
# pandas infers the dtype from the values.
_RESTORED_DTYPES = ("float", "int", "uint", "bool", "Float", "Int", "UInt", "object", "category")


def to_record(name: str, value: Any) -> dict[str, Any]:
    """Return a result in a form that strict JSON can hold, which excludes NaN and infinities."""
    return {"version": VERSION, "name": name, "value": _encode(value)}


def from_record(record: Any) -> tuple[str, Any]:
    """Return a stored result's name and value."""
    try:
        if record["version"] > VERSION:
            raise InputError(
                f"It holds a result in format {record['version']}, and this version of cpcbook "
                f"reads only up to format {VERSION}. Upgrade cpcbook."
            )
        return record["name"], _decode(record["value"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError("One of its kept results is damaged. Run it again.") from None


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.number | np.bool_ | np.str_):
        value = value.tolist()
    if value is None or value is pd.NA:
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, pd.DataFrame):
        return {"table": _encode_table(value)}
    raise InputError(
        f"A {type(value).__name__} can't be kept. Keep a number, text, a list or a DataFrame of "
        "these, such as a result's table."
    )


def _encode_table(frame: pd.DataFrame) -> dict[str, Any]:
    columns = [column for _, column in frame.items()]
    return {
        "index": _encode_labels(frame.index),
        "columns": _encode_labels(frame.columns),
        "types": [str(column.dtype) for column in columns],
        "data": [_encode(column.tolist()) for column in columns],
    }


def _encode_labels(index: pd.Index) -> dict[str, Any]:
    levels = [index.get_level_values(level).tolist() for level in range(index.nlevels)]
    return {"names": _encode(list(index.names)), "levels": _encode(levels)}


def _decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [_decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if "number" in stored:
        return float(stored["number"])
    return _decode_table(stored["table"])


def _decode_table(table: dict[str, Any]) -> pd.DataFrame:
    # The columns are assembled by position, because their labels need not be unique.
    columns = {}
    for position, (values, dtype) in enumerate(zip(table["data"], table["types"], strict=True)):
        restored = dtype if dtype.startswith(_RESTORED_DTYPES) else None
        columns[position] = pd.Series(_decode(values), dtype=restored)
    index = _decode_labels(table["index"])
    frame = pd.DataFrame(columns, range(len(index))).set_axis(index)
    return frame.set_axis(_decode_labels(table["columns"]), axis="columns")


def _decode_labels(stored: dict[str, Any]) -> pd.Index:
    levels, names = _decode(stored["levels"]), stored["names"]
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)
