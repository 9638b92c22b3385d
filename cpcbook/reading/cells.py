"""Read cells as people type them: names, missing values, and numbers with either decimal mark."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import Problem, Refusal
from cpcbook.notes import Note

# "None" and "-" are missing as numbers, but may well name a group.
NO_LABEL = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", ".", "?"}
NO_NUMBER = NO_LABEL | {"none", "-", "--", "–", "—", "missing", "nd", "n.d.", "#na", "\\n"}
NO_NUMBER |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}

_NUMBER = re.compile(r"[+\-−]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?")
_WITH_UNIT = re.compile(
    r"([$€£¥]) ?-?\d[\d.,]*|-?\d[\d.,]* ?(%|‰|°[CF]?|[€£]|[µμmck]?[mgs]|±)((?<=±).*)?"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}' ][0-9]{{3}})+)([{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def tidy(cell: object) -> str:
    """Return a cell's text without stray or invisible spaces."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def narrow(text: str) -> str:
    """Replace full-width letters, digits and signs by plain ones."""
    return text if text.isascii() else text.translate(_NARROW)


def key(cell: object) -> str:
    """Return what two spellings of one name have in common."""
    return narrow(tidy(cell)).casefold()


def looks_numeric(cell: object) -> bool:
    """Tell whether a cell is a number under some convention."""
    return bool(_NUMBER.fullmatch(narrow(tidy(cell))))


class Missing(NamedTuple):
    """The user's own codes for a missing value. A number matches however it is written."""

    numbers: list[float]
    words: set[str]

    @classmethod
    def of(cls, codes: Sequence[str]) -> "Missing":
        numbers = [_parse(tidy(code).replace(",", "."), ".") for code in codes]
        words = {key(code) for code, number in zip(codes, numbers) if np.isnan(number)}
        infinite = [float(word) for word in words if re.fullmatch(r"[+-]?inf(inity)?", word)]
        return cls([number for number in numbers if not np.isnan(number)] + infinite, words)

    def blank(self, values: Array) -> Array:
        """Replace the codes by NaN, also where they were stored in single precision."""
        if not self.numbers:
            return values
        with np.errstate(over="ignore"):
            codes = [*self.numbers, *np.array(self.numbers, dtype=np.float32)]
        return np.where(np.isin(values, codes), np.nan, values)


class TextColumn:
    """A column of text, read with a decimal point and with a decimal comma.

    A workbook's column may hold true numbers too. Those are the same under both readings.
    """

    def __init__(self, column: pd.Series, missing: Missing) -> None:
        self.column = column
        self.codes, levels = pd.factorize(column.fillna(""))
        self.texts = [tidy(level) for level in levels]
        self.counts = np.bincount(self.codes, minlength=len(levels))
        blanks = NO_NUMBER | missing.words
        self.filled = np.array([key(text) not in blanks for text in self.texts], bool)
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

    def unit(self) -> str:
        """Return any unit or sign that most of the numbers carry, as in "12 mm"."""
        found = (_WITH_UNIT.fullmatch(text) for text in self.texts[:200])
        units = Counter(match[1] or match[2] for match in found if match)
        enough = max(5, min(200, len(self.texts)) / 2)
        return next((unit for unit, count in units.items() if count > enough), "")

    def decimal_mark(self) -> str | None:
        """Return the mark that reads more of the cells, if one does."""
        point, comma = (self.counts[~np.isnan(self.readings[mark])].sum() for mark in ".,")
        return None if point == comma else "." if point > comma else ","

    def roughly(self) -> Array:
        """Return the numbers by the likelier mark, with NaN for every other cell."""
        return self.readings[self.decimal_mark() or "."][self.codes]

    def numbers(
        self, marks: set[str], semicolons: bool, given: str | None
    ) -> tuple[Array, Array, list[str]]:
        """Convert the column by the `given` decimal mark, or by the `marks` that the file uses.

        Returns the numbers, a mark on each cell that is none, and notes. Raises if a cell could be
        either of two numbers.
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
        return values[self.codes], (self.filled & np.isnan(values))[self.codes], notes

    def _quote(self, level: int | np.integer) -> str:
        row = self.column.index[np.argmax(self.codes == level)]
        return f"Column {self.column.name!r} has {self.texts[level]!r} in row {row}"


def _parse(text: str, mark: str) -> float:
    text = narrow(text)
    if not _PATTERNS[mark].fullmatch(text):
        return np.nan
    other = "," if mark == "." else "."
    return float(text.replace(other, "").replace(" ", "").replace("'", "").replace(",", "."))
