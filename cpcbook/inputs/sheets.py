"""A table as found in a file, and how its header is told from titles and data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cpcbook.inputs.cells import key, looks_numeric, tidy
from cpcbook.inputs.columns import is_measurement

HEAD = 200  # rows in which the header is sought


@dataclass
class Sheet:
    """A header, and cells by position whose index is the row number in the file.

    A column of clean numbers is numeric; any other, and the group column, holds text.
    `decimal` is the mark to assume for a number such as 1,234 if no other cell settles it.
    """

    header: list[str]
    cells: pd.DataFrame
    decimal: str | None
    notes: list[str]


def find_header(rows: Sequence[Sequence[Any]], by: str) -> tuple[bool, int]:
    """Return whether `by` was found, and the position of the header."""
    filled = [[key(cell) for cell in row if tidy(cell)] for row in rows]
    usual = commonest([len(cells) for cells in filled])
    candidates: list[tuple[bool, bool, int, int]] = []
    for i, cells in enumerate(filled):
        found, count = key(by) in cells, sum(map(looks_numeric, cells))
        is_data = count >= 2 and len(cells) >= usual and not found
        if is_data and any(candidate[0] for candidate in candidates):
            break
        if cells:
            candidates.append((found and len(cells) > 1, len(cells) >= usual - 1, -count, i))
    if not candidates:
        return False, 0
    if not max(candidates)[0]:
        return False, next(i for _, wide, _, i in candidates if wide)
    return True, max(candidates)[-1]


def commonest(widths: list[int]) -> int:
    return max(Counter(filter(None, widths)).items(), key=lambda x: x[::-1], default=(0, 0))[0]


def is_filled(cells: pd.DataFrame) -> pd.DataFrame:
    """Tell which cells hold anything."""
    marks = {
        j: c.notna() if is_measurement(c) else c.fillna("").astype(str).str.strip().ne("")
        for j, c in cells.items()
    }
    return pd.DataFrame(marks, cells.index, dtype=bool)
