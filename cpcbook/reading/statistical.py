"""The data files of SPSS and Stata. pyreadstat blanks the values that they declare missing."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from cpcbook.notes import Note
from cpcbook.reading.declared import Variable, as_sheet
from cpcbook.reading.limits import check_extent, unreadable
from cpcbook.reading.request import Request
from cpcbook.reading.sheets import Sheet

_DATE_FORMAT = re.compile(r"%-?[td].*|([AEJS]?DATE|[DM]?TIME|[QM]O?YR|WKYR|YMDHMS|WKDAY|MONTH).*")


def read_spss(request: Request) -> Sheet:
    """Read a sav or zsav file."""
    import pyreadstat

    return _read(pyreadstat.read_sav, request, "SPSS file")


def read_stata(request: Request) -> Sheet:
    """Read a dta file."""
    import pyreadstat

    return _read(pyreadstat.read_dta, request, "Stata file")


def _read(parse: Callable[..., Any], request: Request, kind: str) -> Sheet:
    from pyreadstat import ReadstatError

    read = partial(parse, str(request.path))
    notes: list[str] = []
    with unreadable(request.path, kind), warnings.catch_warnings(action="ignore"):
        try:
            variables = _variables(partial(read, encoding=request.encoding), request)
        except (ReadstatError, UnicodeDecodeError):
            if request.encoding is not None:
                raise
            # One bad byte in a remark must not stop the file, and any byte is valid Latin-1.
            variables = _variables(partial(read, encoding="LATIN1"), request)
            text = "The text is not in the encoding that the file declares, and was read as Latin-1"
            notes.append(Note(f"{text}. If names look wrong, name another", encoding=...))
    return as_sheet(variables, request, notes)


def _variables(read: Callable[..., Any], request: Request) -> list[Variable]:
    _, described = read(metadataonly=True)
    check_extent(described.number_rows or 0, described.number_columns)
    # pyreadstat converts only some formats of dates, and fails on a date beyond Python's years.
    frame, described = read(disable_datetime_conversion=True)
    formats = described.original_variable_types
    dates = [name for name in frame if _DATE_FORMAT.fullmatch(formats.get(name) or "")]
    if spelt_out := [name for name in dates if request.holds_labels(name)]:
        frame[spelt_out] = read(usecols=spelt_out)[0][spelt_out]
    return [
        Variable(
            name,
            column,
            described.variable_value_labels.get(name, {}),
            "date" if name in dates else described.variable_measure.get(name, ""),
        )
        for name, column in frame.items()
    ]
