"""Rows that are no individuals: more of the header, units, totals and footnotes."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from cpcbook.inputs.columns import is_measurement
from cpcbook.reading.cells import NO_NUMBER, key, looks_numeric, tidy
from cpcbook.reading.sheets import HEAD, is_filled, last_data_row
from cpcbook.text import listed

MOST_UNITS = 3  # rows
_PLAINLY = r"(grand |sub-?|overall |group )?(means?|averages?|avg\.?|medians?|totals?|sums?)"
_SUMMARY = re.compile(
    rf"{_PLAINLY}(:| \(.*\)| of .*| \S+)?|\S+ {_PLAINLY}:?"
    r"|st(andar)?d?\.? ?(dev(iation|\.)?|err(or|\.)?)"
    "|mittelwert|summe|gesamt|moyenne|promedio|média|среднее|итого|平均|合計|合计"
)
# These may as well be a region or a name, so they count only beside a plain one.
_PERHAPS = re.compile(r"n|count|s\.?d\.?|std|s\.?e\.?m?\.?|cv%?|var(iance)?|m(in|ax)(imum)?|range")


def joined_header(header: list[str], cells: pd.DataFrame) -> list[str]:
    """Add a second row of names, where the first has one banner over several columns of numbers."""
    places = _words_over_numbers(cells)
    banners = [header[j] for j in places]
    if all(banners) and len(set(banners)) == len(banners):
        return header
    joined, banner = list(header), ""
    for j, name in enumerate(header):
        banner = name or banner
        if j in places:
            joined[j] = tidy(f"{banner} {cells[j].iloc[0]}")
        else:
            banner = ""
    return joined


def individuals(
    cells: pd.DataFrame, header: Sequence[str], group: int
) -> tuple[pd.DataFrame, list[str]]:
    """Drop empty rows, footnotes, units, repeated headers, and totals or means; say which."""
    cells, notes = cells[is_filled(cells).any(axis=1)], []
    finders: dict[str, Callable[[pd.DataFrame, int], list[int]]] = {
        "the text under the table": _footnotes,
        "the header where it recurs": partial(_repeats_of, header),
        "the units or other text under the header": _units,
        "the totals, means or other summaries": _summaries,
    }
    for what, find in finders.items():
        if rows := find(cells, group):
            notes.append(f"Skipped {what}, in row {listed(rows, 12)}.")
            cells = cells.drop(rows)
    return cells, notes


def _repeats_of(header: Sequence[str], cells: pd.DataFrame, group: int) -> list[int]:
    """Find the headers of tables that were pasted one under another."""
    names = list(map(key, header))
    suspects = cells[cells[group].isin([header[group]])]
    return [
        row
        for row, *texts in suspects.itertuples()
        if [key(x) if isinstance(x, str) else "" for x in texts] == names
    ]


def _footnotes(cells: pd.DataFrame, group: int) -> list[int]:
    end = last_data_row(cells)
    known = set(map(key, cells.loc[:end, group].unique())) - {""}
    return [row for row, label in cells.loc[end + 1 :, group].items() if key(label) not in known]


def _units(cells: pd.DataFrame, group: int) -> list[int]:
    """Find the first few rows that have words above columns of numbers, and are in no group."""
    rows = []
    for i in range(min(MOST_UNITS, len(cells))):
        name, *later = map(key, cells[group].iloc[i:HEAD])
        if (name and name in later) or not _words_over_numbers(
            cells.iloc[i:HEAD].drop(columns=group)
        ):
            break
        rows.append(int(cells.index[i]))
    return rows


def _words_over_numbers(cells: pd.DataFrame) -> list[int]:
    """Return the columns of numbers that begin with a word, unless any begins with a number."""
    if len(cells) < 3:
        return []
    first, rest = cells.iloc[0], cells.iloc[1:HEAD]
    numeric = [j for j in cells if rest[j].map(looks_numeric).mean() > 0.5]
    if any(looks_numeric(first[j]) for j in numeric):
        return []
    return [j for j in numeric if key(first[j]) not in NO_NUMBER]


def _summaries(cells: pd.DataFrame, group: int) -> list[int]:
    plain, perhaps = np.zeros((2, len(cells)), dtype=bool)
    # A word that stands more often than once for each group is a label, not a summary.
    most = cells[group].nunique() + 1
    for _, column in cells.items():
        if is_measurement(column):
            continue
        codes, levels = pd.factorize(column.fillna(""))
        for level in np.flatnonzero(np.bincount(codes) <= most):
            text = levels[level].strip().casefold() if isinstance(levels[level], str) else ""
            if _SUMMARY.fullmatch(text):
                plain |= codes == level
            elif _PERHAPS.fullmatch(text):
                perhaps |= codes == level
    # A summary ends its group or the table. In the midst of one, the word is a mere remark.
    marked, labels = plain | perhaps, cells[group].to_numpy()
    runs, others, rows = np.cumsum(~marked), np.flatnonzero(~marked), []
    for run in np.unique(runs[plain]):
        members = np.flatnonzero(marked & (runs == run))
        amid = 0 < run < len(others) and labels[others[run - 1]] == labels[others[run]]
        if not (amid and labels[members[0]] == labels[others[run]]):
            rows += cells.index[members].tolist()
    return rows
