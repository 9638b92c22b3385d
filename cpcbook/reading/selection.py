"""Find the columns that the user names, and choose the measurements if they name none."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from cpcbook.errors import InputError
from cpcbook.inputs.checks import listed
from cpcbook.inputs.columns import is_measurement, unknown_column
from cpcbook.inputs.roles import other_role
from cpcbook.notes import Note
from cpcbook.reading.cells import TextColumn, key, tidy

# What pandas and R's readr call a column without a name when it is saved a second time.
_UNNAMED = re.compile(r"|unnamed: ?\d+(\.\d+)?|\.\.\.\d+", re.IGNORECASE)


class Guess(NamedTuple):
    positions: list[int]
    notes: list[str]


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


def guess_measurements(
    cells: pd.DataFrame, header: Sequence[str], texts: dict[int, TextColumn], groups: pd.Series
) -> Guess:
    """Take the columns of `cells` that are mostly numbers, and have no other role."""
    chosen, mixed, others = [], [], []
    for j, column in cells.items():
        share = float(column.count() > 0) if is_measurement(column) else texts[j].share_numeric()
        if share >= 0.5:
            values = column if is_measurement(column) else texts[j].roughly()
            if role := other_role(header[j], values, groups):
                others.append(f"{header[j]!r} ({role})")
            else:
                chosen.append(j)
        elif share > 0:
            mixed.append(header[j])
    notes = [f"Left out {listed(mixed)}: there is more text than numbers."] if mixed else []
    if others:
        more = f" and {len(others) - 12} more" if len(others) > 12 else ""
        notes.append(
            Note(
                f"Left out {', '.join(others[:12])}{more}. To use such a column after all, "
                "name the measurements",
                columns=...,
            )
        )
    return Guess(chosen, notes)
