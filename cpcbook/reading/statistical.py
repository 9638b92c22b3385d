"""The data files of SPSS, Stata and R. Rows are numbered from 1, as those programs show them."""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cpcbook.errors import InputError
from cpcbook.inputs.checks import label, listed
from cpcbook.inputs.columns import is_measurement
from cpcbook.notes import Note
from cpcbook.reading.cells import key, tidy
from cpcbook.reading.limits import check_extent, check_limit, unreadable
from cpcbook.reading.request import Request
from cpcbook.reading.sheets import Sheet

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f": gzip.open, b"B": bz2.open, b"\xfd": lzma.open}


def read_spss(request: Request) -> Sheet:
    """Read a sav or zsav file."""
    import pyreadstat

    return _read_labelled(pyreadstat.read_sav, request, "SPSS file")


def read_stata(request: Request) -> Sheet:
    """Read a dta file."""
    import pyreadstat

    return _read_labelled(pyreadstat.read_dta, request, "Stata file")


def _read_labelled(read: Callable[..., Any], request: Request, kind: str) -> Sheet:
    with unreadable(request.path, kind):
        _, described = read(str(request.path), metadataonly=True, encoding=request.encoding)
        check_extent(described.number_rows or 0, described.number_columns)
        frame, described = read(str(request.path), encoding=request.encoding)
    return _as_sheet(frame, described.variable_value_labels, request, [])


def read_r(request: Request) -> Sheet:
    """Read the data frame of an rds file, or that of an rda file which has the group column."""
    import rdata

    with unreadable(request.path, "R data file"), warnings.catch_warnings(action="ignore"):
        content = _unpacked(request.path)
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(content, extension=extension)
        objects = rdata.conversion.convert(parsed, default_encoding=request.encoding or "utf-8")
    if not isinstance(objects, Mapping):
        objects = {request.path.stem: objects}
    frames = {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}
    if not frames:
        raise InputError(f"{request.path.name} holds no data frame. Save one, or write it as CSV.")
    if request.sheet is not None and request.sheet not in frames:
        raise InputError(f"There is no data frame {request.sheet!r}. There are {listed(frames)}.")
    name = request.sheet or max(frames, key=lambda n: key(request.by[0]) in map(key, frames[n]))
    check_extent(*frames[name].shape)
    guessed = len(frames) > 1 and request.sheet is None
    note = Note(f"Read the data frame {name!r}, of {listed(frames)}", sheet=...)
    return _as_sheet(frames[name], {}, request, [note] if guessed else [])


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        opener = _PACKED.get(file.read(1), open)
    # The size is counted in a pass of its own, so that too large a file costs no memory.
    with opener(path, "rb") as file:
        if not file.read(4).startswith((b"RD", b"X\n", b"A\n", b"B\n")):
            raise InputError(f"{path.name} is compressed, and not an R data file. Unpack it first.")
        size = 0
        while block := file.read(2**22):
            size += len(block)
            check_limit("bytes", size)
    with opener(path, "rb") as file:
        return bytes(file.read())


def _as_sheet(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], request: Request, notes: list[str]
) -> Sheet:
    """Use the value labels of groups and factors. A labelled scale stays a measurement."""
    by, covariates = set(map(key, request.by)), set(map(key, request.covariates))
    cells, scales = {}, []
    for j, (name, column) in enumerate(frame.items()):
        names = labels.get(name, {})
        coded = bool(names) and set(column.dropna().unique()) <= set(names)
        if key(name) in by or (coded and key(name) in covariates) or not is_measurement(column):
            values = column.astype(object)
            cells[j] = [names.get(v) or ("" if pd.isna(v) else label(v)) for v in values]
        else:
            cells[j] = column.to_numpy(dtype=float, na_value=float("nan"))
            if coded and column.nunique() > 2 and key(name) not in map(key, request.names):
                scales.append(str(name))
    if scales and request.columns is None:
        notes.append(
            Note(
                f"Every value of {listed(scales, 10)} has a label, but the numbers are used as "
                "measurements. If they are mere codes, leave them out",
                exclude=scales[:10],
            )
        )
    table = pd.DataFrame(cells, range(1, len(frame) + 1))
    return Sheet([tidy(name) for name in frame.columns], table, "", notes)
