"""The table that every format's reader returns, and how its header and its data are located."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpcbook.inputs.columns import is_measurement
from cpcbook.reading.cells import folded, looks_numeric, tidy
from cpcbook.screening.roles import Role
from cpcbook.text import listed

# The layout of a table is judged from this many rows at its top, or at its bottom for footnotes.
# That leaves room for a long preamble, and takes no longer for a large file than for a small one.
PREVIEW_ROWS = 200
LISTED_ROWS = 10  # row numbers in one message, which keeps it to a line or two


@dataclass
class Sheet:
    """A table as it was found in a file.

    Columns are identified by their position, counted from 0, since names may be empty or repeated.
    Rows are identified by the number that a spreadsheet would show, counted from 1.

    Attributes
    ----------
    header : list of str
        The name of each column.
    cells : DataFrame
        Everything below the header. A column that holds only numbers has a numeric type, unless it
        names the groups or the clusters. Any other holds text, with "" in its empty cells.
    delimiter : str
        The separator of a text file. It is empty for the other formats.
    notes : list of str
        What the user should know about how the file was read.
    header_is_guessed : bool
        False for the formats that store the column names apart from the data.
    roles : dict
        For each column that the file itself suggests is not a variable, what it is instead.
    factors : set of int
        The columns that the file declares categorical, even if their values are numbers.
    uncalculated : dict
        For each column of a workbook, the rows that hold a formula without a stored result.
    hidden_rows, hidden_columns : set of int
        What a workbook hides or filters out.
    """

    header: list[str]
    cells: pd.DataFrame
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    header_is_guessed: bool = True
    roles: dict[int, Role] = field(default_factory=dict)
    factors: set[int] = field(default_factory=set)
    uncalculated: dict[int, list[int]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)

    def names(self, positions: Iterable[int]) -> list[str]:
        """Return the names of some columns."""
        return [self.header[position] for position in positions]

    def column(self, position: int) -> pd.Series:
        """Return the cells of one column, under its name."""
        return self.cells[position].rename(self.header[position])

    def to_frame(self, positions: Sequence[int]) -> pd.DataFrame:
        """Return some columns under their names, with NaN in the empty cells."""
        frame = self.cells[list(positions)].rename(columns=dict(enumerate(self.header)))
        return frame.mask(frame == "")


class HeaderRow(NamedTuple):
    """The header's position among the rows, from 0, and whether it names the grouping column."""

    position: int
    has_group_column: bool


def find_header(rows: Sequence[Sequence[Any]], by: str) -> HeaderRow:
    """Find the row that names the columns.

    A title may mention the grouping column `by` too, so the header is the last row above the data
    that does so, and by preference one that is as wide as the table. If no row mentions it, we
    take the first row that is about as full as the others, so that the error can list its names.
    """
    filled_cells = [[folded(cell) for cell in row if tidy(cell)] for row in rows]
    usual_filled = commonest_length(filled_cells)
    usual_width = commonest_length(rows)

    mentions: list[int] = []
    wide_mentions: list[int] = []
    for position, cells in enumerate(filled_cells):
        if wide_mentions and looks_like_data(cells):
            break
        if folded(by) in cells and len(cells) > 1:
            mentions.append(position)
            # The header may be one field short, because R writes no name above its row names.
            spans_table = usual_width - len(rows[position]) in (0, 1)
            if spans_table and len(cells) > usual_filled / 2:
                wide_mentions.append(position)
    if mentions:
        return HeaderRow((wide_mentions or mentions)[-1], has_group_column=True)

    for position, cells in enumerate(filled_cells):
        if len(cells) >= max(1, usual_filled - 1):
            return HeaderRow(position, has_group_column=False)
    return HeaderRow(0, has_group_column=False)


def numbered_header(n_columns: int) -> list[str]:
    """Return "1", "2" and so on, the column names of a table without a header."""
    return [str(number) for number in range(1, n_columns + 1)]


def looks_like_data(row: Iterable[Any]) -> bool:
    """Tell whether a row holds at least two numbers, as every complete observation does."""
    return sum(map(looks_numeric, row)) >= 2


def last_data_row(cells: pd.DataFrame) -> int:
    """Return the number of the last row of data. Anything below it is a footnote."""
    tail = cells.tail(PREVIEW_ROWS)
    data_rows = [number for number, *row in tail.itertuples() if looks_like_data(row)]
    candidates = data_rows or list(tail.index)
    return int(candidates[-1]) if candidates else 0


def commonest_length(rows: Iterable[Sequence[Any]]) -> int:
    """Return the most frequent length of the rows that aren't empty, or the greatest such."""
    frequency = Counter(len(row) for row in rows if len(row))
    return max(frequency, key=lambda length: (frequency[length], length), default=0)


def is_filled(cells: pd.DataFrame) -> pd.DataFrame:
    """Tell for each cell whether it holds anything other than spaces."""
    masks = {}
    for position, column in cells.items():
        if is_measurement(column):
            masks[position] = column.notna().to_numpy()
        else:
            codes, texts = pd.factorize(column)
            has_text = [bool(str(text).strip()) for text in texts.tolist()]
            # A missing cell has the code -1, which selects the last entry.
            masks[position] = np.array([*has_text, False])[codes]
    return pd.DataFrame(masks, cells.index, dtype=bool)


def name_rows(numbers: Sequence[int]) -> str:
    """Refer to some rows of a file in a message.

    >>> name_rows([5]), name_rows([5, 8])
    ('row 5', 'rows 5, 8')
    """
    noun = "row" if len(numbers) == 1 else "rows"
    return f"{noun} {listed(numbers, LISTED_ROWS)}"
