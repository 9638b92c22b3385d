"""Read cells as people type them: names, missing values, and numbers with either decimal mark."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from cpcbook.errors import Problem, Refusal
from cpcbook.inputs.checks import listed
from cpcbook.inputs.columns import quote_cells
from cpcbook.notes import Note

# "None" and "-" are missing as numbers, but may well name a group.
NO_LABEL = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", ".", "?"}
NO_NUMBER = NO_LABEL | {"none", "-", "--", "–", "—", "missing", "nd", "n.d.", "#na", "\\n"}
NO_NUMBER |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}

_NUMBER = re.compile(r"[+\-−]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NARROW = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}' ][0-9]{{3}})+)([{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def tidy(cell: object) -> str:
    """Return a cell's text without stray or invisible spaces."""
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def key(cell: object) -> str:
    """Return what two spellings of one name have in common."""
    return tidy(cell).casefold()


def looks_numeric(cell: object) -> bool:
    """Tell whether a cell is a number under some convention."""
    return bool(_NUMBER.fullmatch(tidy(cell).translate(_NARROW)))


class TextColumn:
    """A column of text, read with a decimal point and with a decimal comma.

    A workbook's column may hold true numbers too. Those are the same under both readings.
    """

    def __init__(self, column: pd.Series) -> None:
        self.column = column
        self.codes, levels = pd.factorize(column.fillna(""))
        self.texts = [tidy(level) for level in levels]
        self.counts = np.bincount(self.codes, minlength=len(levels))
        self.filled = np.array([text.casefold() not in NO_NUMBER for text in self.texts], bool)
        self.readings = {
            mark: np.array(
                [_parse(t, mark) if isinstance(v, str) else v for v, t in zip(levels, self.texts)],
                dtype=float,
            )
            for mark in _PATTERNS
        }

    def share_numeric(self) -> float:
        """Return the share of the filled cells that are numbers."""
        parsed = ~np.isnan(self.readings["."]) | ~np.isnan(self.readings[","])
        return float(self.counts[parsed].sum() / max(1, self.counts[self.filled].sum()))

    def decimal_mark(self) -> str | None:
        """Return the mark that reads more of the cells, if one does."""
        point, comma = (self.counts[~np.isnan(self.readings[mark])].sum() for mark in ".,")
        return None if point == comma else "." if point > comma else ","

    def roughly(self) -> pd.Series:
        """Return the numbers by the likelier mark, with NaN for every other cell."""
        return pd.Series(self.readings[self.decimal_mark() or "."][self.codes], self.column.index)

    def numbers(
        self, marks: set[str], semicolons: bool, given: str | None
    ) -> tuple[pd.Series, list[str]]:
        """Convert the column by the `given` decimal mark, or by the `marks` that the file uses.

        Raises if cells are no numbers, or could be either of two.
        """
        mark, notes = given or self.decimal_mark(), []
        point, comma = self.readings.values()
        doubtful = np.flatnonzero((point < comma) | (point > comma))
        if mark is None and len(doubtful):
            i = doubtful[0]
            own = "," if "," in self.texts[i] else "."
            if len(marks) == 1:
                (mark,) = marks
            elif not marks and (own == "." or semicolons):
                mark = own
            else:
                text = f"{self._quote(i)}, which could mean {point[i]:g} or {comma[i]:g}."
                ask = Note(f"{text} Say which is the decimal mark", decimal=...)
                raise Refusal(Problem(ask))
            if mark != own:
                value = self.readings[mark][i]
                notes.append(f"{self._quote(i)}. Going by the other columns, that is {value:g}.")
        values = self.readings[mark or "."]
        if (wrong := self.filled & np.isnan(values)).any():
            cells = quote_cells(self.column, wrong[self.codes])
            text = f"{cells}: not a number like the others. Correct that if you can."
            raise Refusal(Problem(text, {"exclude": [self.column.name]}))
        return pd.Series(values[self.codes], self.column.index), notes

    def _quote(self, level: int | np.integer) -> str:
        row = self.column.index[np.argmax(self.codes == level)]
        return f"Column {self.column.name!r} has {self.texts[level]!r} in row {row}"


def _parse(text: str, mark: str) -> float:
    text = text.translate(_NARROW)
    if not _PATTERNS[mark].fullmatch(text):
        return np.nan
    other = "," if mark == "." else "."
    return float(text.replace(other, "").replace(" ", "").replace("'", "").replace(",", "."))


def group_labels(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """Merge labels that differ in spaces or letter case, under their commonest spelling."""
    codes, levels = pd.factorize(column.fillna("").astype(str))
    texts = [re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", tidy(level)) for level in levels]
    spellings: dict[str, Counter[str]] = {}
    for text, count in zip(texts, np.bincount(codes, minlength=len(texts))):
        if text.casefold() not in NO_LABEL:
            spellings.setdefault(text.casefold(), Counter())[text] += int(count)
    # Genotypes such as AA, Aa and aa differ in case alone.
    merge = len(spellings) > 1
    names = {
        text: counter.most_common(1)[0][0] if merge else text
        for counter in spellings.values()
        for text in counter
    }
    notes = [
        f"The labels {listed(counter)} are taken as one group. If they differ, rename them."
        for counter in spellings.values()
        if merge and len(counter) > 1
    ]
    if blanks := sorted({text for text in texts if text and text not in names}):
        notes.append(
            f"The label {listed(blanks)} in column {column.name!r} is taken as missing. "
            "If it names a group, rename it."
        )
    labels = np.array([names.get(text) for text in texts], dtype=object)
    return pd.Series(labels[codes], column.index), notes
