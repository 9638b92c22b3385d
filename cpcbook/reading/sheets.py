"""A table as found in a file, and how its header is told from titles and data."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpcbook.inputs.columns import is_measurement
from cpcbook.reading.cells import key, looks_numeric, tidy
from cpcbook.screening.roles import Role

HEAD = 200  # rows in which the header is sought


@dataclass
class Sheet:
    """A header, and cells by position whose index is the row number in the file.

    A column of clean numbers is numeric; any other, and those of groups and clusters, hold text.
    `delimiter` is empty for any format but text. The last fields say what the file declares of
    its columns, by position: the role, that it is a factor as a covariate, and the rows whose
    formula has no stored value. A workbook may hide rows and columns.
    """

    header: list[str]
    cells: pd.DataFrame
    delimiter: str
    notes: list[str]
    header_is_guessed: bool = True
    roles: dict[int, Role] = field(default_factory=dict)
    factors: set[int] = field(default_factory=set)
    uncalculated: dict[int, list[int]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)

    def named(self, places: Sequence[int]) -> pd.DataFrame:
        """Return some columns under their names, with NaN in the empty cells."""
        frame = self.cells[list(places)].rename(columns=self.header.__getitem__)
        return frame.mask(frame == "")


class Header(NamedTuple):
    """The header's position, and whether the group column was `found` in it."""

    found: bool
    position: int


def find_header(rows: Sequence[Sequence[Any]], by: str) -> Header:
    """Find the row that names the columns.

    A title may mention `by` too, so the header is the last such row above the data, and by
    preference one as wide as the table.
    """
    filled = [[key(cell) for cell in row if tidy(cell)] for row in rows]
    usual, width = commonest(list(map(len, filled))), commonest(list(map(len, rows)))
    mentions: list[int] = []
    wide: list[int] = []
    for i, cells in enumerate(filled):
        if wide and is_data(cells):
            break
        if key(by) in cells and len(cells) > 1:
            mentions.append(i)
            # R leaves out the header's field for the row names.
            if width - len(rows[i]) in (0, 1) and 2 * len(cells) > usual:
                wide.append(i)
    if mentions:
        return Header(found=True, position=(wide or mentions)[-1])
    full = (i for i, cells in enumerate(filled) if len(cells) >= max(1, usual - 1))
    return Header(found=False, position=next(full, 0))


def numbered(width: int) -> list[str]:
    """Name the columns of a table without a header."""
    return [str(j + 1) for j in range(width)]


def is_data(cells: Iterable[Any]) -> bool:
    """Tell whether a row holds two numbers, as every complete row of a table does."""
    return sum(map(looks_numeric, cells)) >= 2


def last_data_row(cells: pd.DataFrame) -> int:
    """Return the number of the row under which there are only footnotes."""
    tail = cells.tail(HEAD)
    found = [row for row, *values in tail.itertuples() if is_data(values)] or list(tail.index)
    return int(found[-1]) if found else 0


def commonest(widths: list[int]) -> int:
    return max(Counter(filter(None, widths)).items(), key=lambda x: x[::-1], default=(0, 0))[0]


def is_filled(cells: pd.DataFrame) -> pd.DataFrame:
    """Tell which cells hold anything."""
    marks = {}
    for j, column in cells.items():
        if is_measurement(column):
            marks[j] = column.notna().to_numpy()
        else:
            codes, levels = pd.factorize(column)
            marks[j] = np.array([*(bool(str(x).strip()) for x in levels.tolist()), False])[codes]
    return pd.DataFrame(marks, cells.index, dtype=bool)
