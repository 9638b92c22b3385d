"""Rows that are no individuals, and tables that aren't laid out one row to an individual."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpcbook.errors import InputError
from cpcbook.inputs.checks import listed
from cpcbook.inputs.columns import is_measurement
from cpcbook.notes import Note
from cpcbook.reading.cells import NO_NUMBER, key, looks_numeric
from cpcbook.reading.sheets import HEAD, is_filled, last_data_row

_PLAINLY = r"(grand |sub-?|overall |group )?(means?|averages?|avg\.?|medians?|totals?|sums?)"
_SUMMARY = re.compile(
    rf"{_PLAINLY}(:| \(.*\)| of .*| \S+)?|\S+ {_PLAINLY}:?"
    r"|st(andar)?d?\.? ?(dev(iation|\.)?|err(or|\.)?)"
    "|mittelwert|summe|gesamt|moyenne|promedio|média|среднее|итого|平均|合計|合计"
)
# These may as well be a region or a name, so they count only beside a plain one.
_PERHAPS = re.compile(r"n|count|s\.?d\.?|std|s\.?e\.?m?\.?|cv%?|var(iance)?|m(in|ax)(imum)?|range")
_SUBJECT = re.compile(
    r"(^|[\W_])(id|subj(ect)?|indiv(idual)?|specimen|patient|participant|animal|person)($|[\W_])"
)
_OCCASION = re.compile(
    r"time(point)?|visit|occasion|wave|session|day|week|month|trial|rep(licate|etition|eat)?"
    r"|variable|trait|measure(ment)?|character|item|name|key|landmark"
)
_MATRICES = (
    "The file lists matrices, not one row for each individual. Give them to "
    "Groups.from_covariances in Python, which takes whole matrices and lower triangles."
)


def individuals(cells: pd.DataFrame, group: int) -> tuple[pd.DataFrame, list[str]]:
    """Drop empty rows, footnotes, a row of units, and rows of totals or means; say which."""
    cells, notes = cells[is_filled(cells).any(axis=1)], []
    for find, what in [
        (_footnotes, "the text under the table"),
        (_units, "the units under the header"),
        (_summaries, "the totals, means or other summaries"),
    ]:
        if rows := find(cells, group):
            notes.append(f"Skipped {what}, in row {listed(rows, 12)}.")
            cells = cells.drop(rows)
    return cells, notes


def _footnotes(cells: pd.DataFrame, group: int) -> list[int]:
    end = last_data_row(cells)
    known = set(map(key, cells.loc[:end, group].unique())) - {""}
    return [row for row, label in cells.loc[end + 1 :, group].items() if key(label) not in known]


def _units(cells: pd.DataFrame, group: int) -> list[int]:
    """Find a first row of words above columns of numbers, in none of the groups."""
    if len(cells) < 3:
        return []
    first, rest = cells.iloc[0], cells.iloc[1:HEAD]
    if key(first[group]) and key(first[group]) in map(key, rest[group]):
        return []
    numeric = [j for j in cells if j != group and rest[j].map(looks_numeric).mean() > 0.5]
    words = [j for j in numeric if key(first[j]) not in NO_NUMBER]
    if words and not any(looks_numeric(first[j]) for j in words):
        return [int(cells.index[0])]
    return []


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


def check_not_matrices(cells: pd.DataFrame, header: Sequence[str]) -> None:
    """Refuse a listing of covariance matrices, as SAS, SPSS or a paper would print it."""
    head = cells.head(HEAD).iloc[:, : len(header)]
    numbers = head.map(looks_numeric)
    names = {key(header[j]) for j in head if numbers[j].any()}
    for j in head:
        words = set(map(key, head[j]))
        if words & {"cov", "corr"} and words & {"n", "mean"}:
            raise InputError(_MATRICES)
        if len(names) > 1 and names <= words | {"n"} and len(words) <= len(names) + 3:
            raise InputError(_MATRICES)
    counts = numbers.sum(axis=1)
    counts = counts[counts > 0].to_numpy()
    p = int(np.ptp(counts)) + 1 if len(counts) else 0
    if p > 1 and len(counts) >= 2 * p and (counts - counts[0] == np.arange(len(counts)) % p).all():
        raise InputError(_MATRICES)


def check_not_long(cells: pd.DataFrame, header: Sequence[str], by: Sequence[int]) -> None:
    """Refuse a table in which each subject has a row for each occasion or trait."""
    others = [j for j in range(len(header)) if j not in by]
    for subject in (j for j in others if _SUBJECT.search(key(header[j]))):
        subjects = cells.groupby([*by, subject]).ngroups
        if not 0 < subjects <= len(cells) / 1.5:
            continue
        for occasion in (j for j in others if _OCCASION.fullmatch(key(header[j]))):
            if cells.duplicated([*by, subject, occasion]).mean() < 0.05:
                raise InputError(
                    Note(
                        f"Subjects repeat: {header[subject]!r} names {subjects} of them in "
                        f"{len(cells)} rows, one for each {header[occasion]!r}. The tests need "
                        "independent rows, so "
                        "reshape this long format to one row for each subject (pivot in pandas, "
                        "pivot_wider in R). If the rows are independent, name the measurements",
                        columns=...,
                    )
                )
