"""Find the columns that the user names."""

import re
from collections.abc import Sequence

import pandas as pd

from cpcbook.errors import InputError
from cpcbook.inputs.columns import unknown_column
from cpcbook.reading.cells import key, tidy

# What pandas and R's readr call a column without a name when it is saved a second time.
_UNNAMED = re.compile(r"|unnamed: ?\d+(\.\d+)?|\.\.\.\d+", re.IGNORECASE)


def named_header(header: Sequence[str]) -> list[str]:
    """Blank the names that are none."""
    return ["" if _UNNAMED.fullmatch(name) else name for name in header]


def positions(names: Sequence[str] | None, header: Sequence[str]) -> list[int]:
    """Find columns by name. FIRST:LAST stands for those two and the named ones between."""
    found = []
    for name in names or ():
        if (place := _position(name, header)) is not None:
            found.append(place)
        elif (run := _run(name, header)) is not None:
            found += run
        else:
            raise unknown_column(name, list(filter(None, header)))
    return found


def check_scopes(codes: Sequence[str], header: Sequence[str], cells: pd.DataFrame) -> None:
    """Refuse a code NAME=CODE for a column that doesn't exist, unless a cell reads just so."""
    for code in codes:
        name = code.rpartition("=")[0]
        if name and _position(name, header) is None:
            texts = (
                x for _, column in cells.items() for x in column.unique() if isinstance(x, str)
            )
            if key(code) not in map(key, texts):
                raise unknown_column(name, list(filter(None, header)))


def _position(name: str, header: Sequence[str]) -> int | None:
    """Find a column by its exact name, or else by any spelling of it."""
    for same in tidy, key:
        matches = [j for j, other in enumerate(header) if other and same(other) == same(name)]
        if len(matches) > 1:
            raise InputError(f"The column name {name!r} occurs twice. Give each its own name.")
        if matches:
            return matches[0]
    return None


def _run(name: str, header: Sequence[str]) -> list[int] | None:
    for colon in re.finditer(":", name):
        first, last = (
            _position(name[: colon.start()], header),
            _position(name[colon.end() :], header),
        )
        if first is not None and last is not None:
            return [j for j in range(min(first, last), max(first, last) + 1) if header[j]]
    return None
