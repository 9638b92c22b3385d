"""Find the data frame in a file of R.

rdata's own conversion drops the classes of dates and labels, and fails on any object that it
doesn't know. So only the one data frame is converted, here, from rdata's tree.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cpcbook.errors import InputError
from cpcbook.notes import Note
from cpcbook.reading.cells import key
from cpcbook.reading.declared import Variable, as_sheet
from cpcbook.reading.limits import check_extent, unreadable
from cpcbook.reading.request import Request
from cpcbook.reading.rparser import parse
from cpcbook.reading.sheets import Sheet
from cpcbook.text import listed

_DATES = {"Date": "D", "POSIXct": "s", "hms": "", "ITime": "", "yearmon": "", "yearqtr": ""}


class Node:
    """An object of R, whose unmarked text is in `encoding`."""

    def __init__(self, parsed: Any, encoding: str) -> None:
        self.parsed, self.encoding = parsed.referenced_object or parsed, encoding
        self.kind = self.parsed.info.type.name

    def pairs(self) -> Iterator[tuple[str, "Node"]]:
        """Yield the named items of a workspace, a list of attributes, or a list."""
        if self.kind == "VEC":
            names = self.get("names") or [""] * len(self.parsed.value)
            for name, item in zip(names, self.parsed.value):
                yield name or "", Node(item, self.encoding)
        cell = self.parsed
        while cell.info.type.name == "LIST" and cell.tag is not None:
            name = self._text(Node(cell.tag, self.encoding).parsed.value)
            yield name or "", Node(cell.value[0], self.encoding)
            cell = cell.value[1]

    def attribute(self, name: str) -> "Node | None":
        if self.parsed.attributes is None:
            return None
        return dict(Node(self.parsed.attributes, self.encoding).pairs()).get(name)

    def get(self, name: str) -> list[Any]:
        """Return the items of an attribute, if there is one."""
        attribute = self.attribute(name)
        return [] if attribute is None else attribute.vector().tolist()

    def vector(self) -> np.ndarray:
        """Return numbers with NaN for NA, or else objects with None. A list gives nothing."""
        value = self.parsed.value
        if self.kind == "STR":
            return np.array([self._text(item) for item in value], dtype=object)
        if self.kind == "LGL":
            return np.where(np.ma.getmaskarray(value), np.array(None), np.ma.getdata(value))
        if self.kind == "REAL" and "integer64" in self.get("class"):
            whole = value.view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
        if self.kind in ("INT", "REAL"):
            return np.ma.filled(value.astype(float), np.nan)
        return np.array([])

    def _text(self, item: Any) -> str | None:
        if item.value is None:
            return None
        encoding = "utf-8" if item.info.gp & 8 else "cp1252" if item.info.gp & 4 else self.encoding
        try:
            return str(item.value.decode(encoding))
        except (UnicodeError, LookupError):
            return str(item.value.decode("latin-1"))


def read_r(request: Request) -> Sheet:
    """Read the data frame of an rds file, or that of an rda file which has the group column."""
    path = request.path
    with unreadable(path, "R data file"), warnings.catch_warnings(action="ignore"):
        parsed = parse(path)
        root = Node(parsed.object, request.encoding or parsed.extra.encoding or "utf-8")
        frames = dict(_data_frames(root, path.stem))
        if not frames:
            raise InputError(f"{path.name} holds no data frame. Save one, or write it as CSV.")
        if request.sheet is not None and request.sheet not in frames:
            raise InputError(
                f"There is no data frame {request.sheet!r}. There are {listed(frames)}."
            )

        def merit(name: str) -> tuple[bool, bool]:
            columns = dict(frames[name].pairs())
            numeric = sum(column.kind in ("INT", "REAL") for column in columns.values())
            return key(request.by[0]) in map(key, columns), numeric >= 2 and "$" not in name

        name = request.sheet or max(frames, key=merit)
        rows = _count_rows(frames[name])
        check_extent(rows, len(frames[name].parsed.value))
        variables = [x for pair in frames[name].pairs() for x in _variables(*pair, rows, request)]
        check_extent(rows, len(variables))
    guessed = len(frames) > 1 and request.sheet is None
    note = Note(f"Read the data frame {name!r}, of {listed(frames)}", sheet=...)
    return as_sheet(variables, request, [note] if guessed else [])


def _data_frames(node: Node, name: str, depth: int = 0) -> Iterator[tuple[str, Node]]:
    """Yield the data frames, also from plain lists, but not those inside a fitted model."""
    classes = node.get("class")
    if node.kind == "VEC" and "data.frame" in classes:
        yield name, node
    elif depth == 0 or (depth == 1 and not classes):
        for i, (inner, item) in enumerate(node.pairs(), 1):
            own = inner or str(i)
            yield from _data_frames(item, f"{name}${own}" if depth else own, depth + 1)


def _count_rows(frame: Node) -> int:
    names = frame.get("row.names")
    # R stores the plain row names 1 to n as NA and n.
    return int(abs(names[1])) if len(names) == 2 and pd.isna(names[0]) else len(names)


def _variables(name: str, column: Node, rows: int, request: Request) -> Iterator[Variable]:
    """Yield a column, or each column of a matrix or data frame in its place, named as R would."""
    classes, values = column.get("class"), column.vector()
    if column.kind == "VEC" and "data.frame" in classes:
        for inner, item in column.pairs():
            yield from _variables(f"{name}.{inner}", item, rows, request)
    elif len(values) == rows:
        yield _variable(name, column, pd.Series(values), request)
    elif len(values) and rows and len(values) % rows == 0:
        dimnames = column.attribute("dimnames")
        names = [item.vector().tolist() for _, item in dimnames.pairs()][-1] if dimnames else []
        matrix = values.reshape(-1, rows)
        for j, part in enumerate(matrix):
            suffix = names[j] if len(names) == len(matrix) else j + 1
            yield Variable(f"{name}.{suffix}", pd.Series(part))
    else:
        level = "date" if "POSIXlt" in classes else "list"
        yield Variable(name, pd.Series(["a list"] * rows, dtype=object), level=level)


def _variable(name: str, column: Node, values: pd.Series, request: Request) -> Variable:
    classes = column.get("class")
    if "factor" in classes:
        levels = dict(enumerate(column.get("levels"), 1))
        # Ordered levels that are numbers are ratings, and any others are text anyway.
        return Variable(name, values.map(levels), level="" if "ordered" in classes else "factor")
    if units := [_DATES[kind] for kind in classes if kind in _DATES]:
        if units[0] and request.holds_labels(name):
            dates = pd.to_datetime(values, unit=units[0], errors="coerce")
            values = dates.astype(str).where(dates.notna())
        return Variable(name, values, level="date")
    # The haven package keeps what SPSS or Stata declared.
    values = values.mask(values.isin(column.get("na_values")))
    if bounds := column.get("na_range"):
        values = values.mask(values.between(*bounds))
    labels = column.attribute("labels")
    named = {} if labels is None else dict(zip(labels.vector().tolist(), labels.get("names")))
    dated = any(form.startswith("%t") for form in column.get("format.stata"))
    return Variable(name, values, named, "date" if dated else "")
