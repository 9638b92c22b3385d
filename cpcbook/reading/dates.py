"""Dates and times that are written as text."""

import re

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.inputs.columns import quote_cells
from cpcbook.reading.cells import TextColumn

_TIME = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NUMBER = r"\d{4}|\d\d?"
_DAY = (
    rf"({_NUMBER})(?P<gap>[-/.] ?)(\d\d?|{_MONTH})(?P=gap)({_NUMBER})"
    rf"|\d\d? ?{_MONTH} ?\d{{4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_DATE = re.compile(rf"({_DAY})([ T]{_TIME} ?(Z|UTC|[+-][\d:]+)?)?|{_TIME}", re.IGNORECASE)


def are_dates(column: TextColumn) -> bool:
    """Tell whether most of a column's texts are dates or times."""
    texts = [text for text, filled in zip(column.texts[:200], column.filled) if filled]
    return sum(bool(_DATE.fullmatch(text)) for text in texts) > len(texts) / 2


def as_days(column: TextColumn) -> Array:
    """Count days from 1970. Day and month must have one order in which every date exists."""
    texts = pd.Series(column.texts, dtype=object).where(column.filled)
    pattern = r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\b"
    readings = []
    for order in r"\3-\2-\1", r"\3-\1-\2":
        full = texts.str.replace(pattern, order, regex=True)
        short = texts.str.contains(r"^\d\d?[-/.] ?\d\d?[-/.] ?\d\d\b", na=False)
        dates = pd.to_datetime(
            full.mask(short, "20" + full), format="mixed", errors="coerce", utc=True
        )
        # pandas would swap the two to make a date of 2020-13-01.
        dates = dates.mask(full.str.contains(r"^(?:\d\d){1,2}-(?:1[3-9]|[23]\d)-", na=False))
        days = (dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
        readings.append(days.to_numpy(float, na_value=np.nan))
    best, other = sorted(readings, key=lambda days: np.isnan(days).sum())
    if (wrong := column.filled & np.isnan(best)).any():
        raise InputError(f"{quote_cells(column.column, wrong[column.codes])}, which is no date.")
    if (doubtful := np.abs(best - other) > 0).any() and not np.isnan(other[column.filled]).any():
        raise InputError(
            f"{quote_cells(column.column, doubtful[column.codes])}, where the day or the month "
            "could come first. Write the dates as 2024-01-31."
        )
    return best[column.codes]
