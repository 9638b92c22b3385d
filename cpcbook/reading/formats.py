"""Recognise a file's format from its first bytes, whatever its name, and call its reader."""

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

SIGNATURE_BYTES = 16  # the length of the longest signature below


class Format(NamedTuple):
    """A file format. Its files begin with one of the `signatures`: regular expressions."""

    name: str
    signatures: list[bytes]
    read: Callable[[Request], Sheet]
    irrelevant_options: tuple[str, ...]

    def matches(self, first_bytes: bytes) -> bool:
        return any(re.match(signature, first_bytes, re.DOTALL) for signature in self.signatures)


# The first format that matches is taken. Any file matches the last.
_FORMATS = [
    Format(
        name="a workbook",
        signatures=[
            rb"PK\x03\x04",  # a zip archive: xlsx, xlsb or ods
            rb"\xd0\xcf\x11\xe0",  # xls
        ],
        read=read_workbook,
        irrelevant_options=("encoding", "sep"),
    ),
    Format(
        name="an R data file",
        signatures=[
            rb"\x1f\x8b",  # compressed with gzip
            rb"BZh[1-9]1AY",  # compressed with bzip2
            rb"\xfd7zXZ",  # compressed with xz
            rb"RD[XAB][23]\r?\n",  # an uncompressed workspace
            rb"X\n\0",  # one object, in the portable binary form
            rb"A\r?\n[23]\r?\n\d{6}",  # one object, as ASCII text
            rb"B\n[\2\3]\0",  # one object, in the native binary form
        ],
        read=read_r,
        irrelevant_options=("sep", "header_row"),
    ),
    Format(
        name="an SPSS file",
        signatures=[rb"\$FL[23]"],
        read=read_spss,
        irrelevant_options=("sheet", "sep", "header_row"),
    ),
    Format(
        name="a Stata file",
        signatures=[
            rb"<stata_dta>",
            rb"[h-s][\1\2]\x01.{13}",  # before Stata 13: the version, the byte order and a 1
        ],
        read=read_stata,
        irrelevant_options=("sheet", "sep", "header_row"),
    ),
    Format(name="a text file", signatures=[rb""], read=read_text, irrelevant_options=("sheet",)),
]


def open_table(request: Request) -> Sheet:
    """Return the table in the requested file."""
    path = request.path
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}.")
    check_limit("bytes", path.stat().st_size)
    with path.open("rb") as file:
        first_bytes = file.read(SIGNATURE_BYTES)
    file_format = next(candidate for candidate in _FORMATS if candidate.matches(first_bytes))

    ignored_options = {
        name: getattr(request, name)
        for name in file_format.irrelevant_options
        if getattr(request, name) is not None
    }
    # Ignoring a sheet could mean analysing other data than the user has in mind.
    if "sheet" in ignored_options:
        raise InputError(f"{path.name} is not a workbook, so it has no sheet {request.sheet!r}.")
    sheet = file_format.read(request)
    if ignored_options:
        text = f"Some options were ignored, because they don't apply to {file_format.name}"
        sheet.notes.append(Note(text, **ignored_options))
    return sheet
