"""Tell a file's format by its first bytes, whatever its name, and open it."""

import re
from collections.abc import Callable
from typing import NamedTuple

from cpcbook.errors import InputError
from cpcbook.notes import Note
from cpcbook.reading.delimited import read_text
from cpcbook.reading.limits import check_limit
from cpcbook.reading.request import Request
from cpcbook.reading.rfiles import read_r
from cpcbook.reading.sheets import Sheet
from cpcbook.reading.statistical import read_spss, read_stata
from cpcbook.reading.workbook import read_workbook


class Format(NamedTuple):
    """A format's name, how its files begin, its reader, and the options that it has no use for."""

    name: str
    start: bytes
    read: Callable[[Request], Sheet]
    unused: tuple[str, ...]


_FORMATS = [
    Format("A workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook, ("encoding", "sep")),
    Format(
        "A file of R",
        rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|RD[XAB][23]\r?\n|X\n\0|A\r?\n[23]\r?\n\d{6}|B\n[\2\3]\0",
        read_r,
        ("sep", "header_row"),
    ),
    Format("A file of SPSS", rb"\$FL[23]", read_spss, ("sheet", "sep", "header_row")),
    # Before version 13, a Stata file begins with its format, its byte order and a 1.
    Format(
        "A file of Stata",
        rb"<stata_dta>|[h-s][\1\2]\x01.{13}",
        read_stata,
        ("sheet", "sep", "header_row"),
    ),
    Format("A text file", rb"", read_text, ("sheet",)),
]


def open_table(request: Request) -> Sheet:
    """Return the file's table."""
    path = request.path
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}.")
    check_limit("bytes", path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(16)
    form = next(form for form in _FORMATS if re.match(form.start, head, re.DOTALL))
    unused = {name: value for name in form.unused if (value := getattr(request, name)) is not None}
    if "sheet" in unused:
        raise InputError(f"{path.name} is not a workbook, so it has no sheet {request.sheet!r}.")
    sheet = form.read(request)
    if unused:
        sheet.notes.append(
            Note(f"{form.name} has no use for some options, which are unused", **unused)
        )
    return sheet
