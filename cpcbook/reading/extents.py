"""What calamine doesn't tell of a zipped workbook's sheets, found without loading their cells.

It stores a sheet as a full rectangle, so one stray cell far out could exhaust the memory. It
reports merged cells for xlsx and xls only, nothing that is hidden, and a formula without a stored
value as an empty cell.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TypeAlias
from xml.etree.ElementTree import iterparse

from cpcbook.reading.limits import LIMITS, check_extent, check_limit

Merged: TypeAlias = tuple[tuple[int, int], tuple[int, int]]

_CELL = rb"""<(?:\w+:)?c\b[^>]*?\br=["']([A-Z]+)(\d+)["']"""
_FILLED_CELL = re.compile(_CELL + rb"[^>]*(?<!/)>(?!</)")
# A formula whose result is empty text has the type "str".
_UNCALCULATED = re.compile(
    _CELL + rb"""(?![^>]*\bt=["']str)[^>]*><(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)"""
    rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></[^>]*>)?</"
)
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col)\b([^>]*\bhidden=["'](?:1|true)["'][^>]*)>""")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Survey:
    """One sheet: how far its cells reach, and what else was seen. Positions count from 0."""

    last_row: int = 0
    width: int = 0
    merged: list[Merged] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    uncalculated: set[tuple[int, int]] = field(default_factory=set)

    def reach(self, row: int, width: int) -> None:
        self.last_row, self.width = max(self.last_row, row), max(self.width, width)

    def hide_columns(self, first: int, last: int) -> None:
        self.hidden_columns.update(range(first, min(last + 1, LIMITS["columns"])))


def survey(path: Path) -> dict[str, Survey]:
    """Survey each sheet. Refuse a workbook that can't be opened within the limits."""
    with zipfile.ZipFile(path) as archive:
        check_limit("bytes", sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "content.xml" in names:
            return _survey_ods(archive.open("content.xml"))
        if "xl/workbook.bin" in names:
            return {name: _survey_xlsb(archive.open(part)) for name, part in _xlsb_sheets(archive)}
        return {name: _survey_xlsx(archive.open(part)) for name, part in _xlsx_sheets(archive)}


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield each sheet's name and its part of the archive."""
    names = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}
    index = next(name for name in names if name.endswith("workbook.xml"))
    folder = index.removesuffix("workbook.xml")
    links = iterparse(archive.open(names[f"{folder}_rels/workbook.xml.rels"]))
    parts = {link.get("Id"): link.get("Target", "").casefold() for _, link in links}
    for _, sheet in iterparse(archive.open(names[index])):
        if sheet.tag.rpartition("}")[2] == "sheet":
            link = next((x for name, x in sheet.attrib.items() if name.endswith("}id")), None)
            part = folder + parts.get(link, "").removeprefix("/").removeprefix(folder)
            if part in names:
                yield sheet.get("name", ""), names[part]


def _survey_xlsx(file: IO[bytes]) -> Survey:
    found, rest = Survey(), b""
    while block := file.read(2**20):
        text, rest = rest + block, block[-10_000:]  # which holds the longest formula
        if cells := _FILLED_CELL.findall(text):
            width = max(map(_column_number, {letters for letters, _ in cells}))
            found.reach(max(int(row) for _, row in cells) - 1, width)
        if re.search(rb"[<:]f[ >/]", text):
            for letters, row in _UNCALCULATED.findall(text):
                found.uncalculated.add((int(row) - 1, _column_number(letters) - 1))
        for tag, attributes in _HIDDEN.findall(text) if b"hidden" in text else ():
            numbers = dict(re.findall(rb"""\b(r|min|max)=["'](\d+)""", attributes))
            if tag == b"col":
                found.hide_columns(int(numbers[b"min"]) - 1, int(numbers[b"max"]) - 1)
            elif b"r" in numbers:
                found.hidden_rows.add(int(numbers[b"r"]) - 1)
    return found


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**i for i, c in enumerate(reversed(letters)))


def _survey_ods(file: IO[bytes]) -> dict[str, Survey]:
    sheets, found = {}, Survey()
    row = declared = 0
    for _, element in iterparse(file):
        hidden = element.get(f"{_TABLE}visibility", "visible") != "visible"
        if element.tag == f"{_TABLE}table":
            sheets[element.get(f"{_TABLE}name", "")] = found
            found, row, declared = Survey(), 0, 0
        elif element.tag == f"{_TABLE}table-column":
            width = int(element.get(f"{_TABLE}number-columns-repeated", 1))
            if hidden:
                found.hide_columns(declared, declared + width - 1)
            declared += width
        elif element.tag == f"{_TABLE}table-row":
            height, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)), 0
            for cell in element:
                width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if len(cell) or any(name.endswith("value-type") for name in cell.attrib):
                    found.reach(row + height - 1, column + width)
                    check_extent(found.last_row, found.width)  # calamine loads every sheet
                elif f"{_TABLE}formula" in cell.attrib:
                    found.uncalculated.add((row, column))
                down = int(cell.get(f"{_TABLE}number-rows-spanned", 1))
                across = int(cell.get(f"{_TABLE}number-columns-spanned", 1))
                if down * across > 1:
                    found.merged.append(((row, column), (row + down - 1, column + across - 1)))
                column += width
            if hidden:
                found.hidden_rows.update(range(row, min(row + height, found.last_row + 1)))
            row += height
            element.clear()
    return sheets


def _xlsb_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield each sheet's name and its part of the archive."""
    links = iterparse(archive.open("xl/_rels/workbook.bin.rels"))
    parts = {link.get("Id"): link.get("Target", "") for _, link in links}
    for kind, data in _records(archive.open("xl/workbook.bin")):
        if kind == 156 and (length := struct.unpack_from("<i", data, 8)[0]) > 0:
            link, name = data[12 : 12 + 2 * length], data[16 + 2 * length :]
            part = parts[link.decode("utf-16-le")].removeprefix("/xl/")
            yield name.decode("utf-16-le"), f"xl/{part}"


def _survey_xlsb(file: IO[bytes]) -> Survey:
    found, row = Survey(), 0
    for kind, data in _records(file):
        if kind == 0:
            (row,) = struct.unpack_from("<I", data)
            if data[11] & 16:
                found.hidden_rows.add(row)
        elif 2 <= kind <= 11:  # a cell that holds something
            found.reach(row, 1 + struct.unpack_from("<I", data)[0])
        elif kind == 60 and data[16] & 1:
            found.hide_columns(*struct.unpack_from("<2I", data))
        elif kind == 176:
            top, bottom, left, right = struct.unpack("<4I", data)
            found.merged.append(((top, left), (bottom, right)))
    return found


def _records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the records of an xlsb part. Each begins with its kind and its length."""

    def number() -> int | None:
        total = 0
        for shift in 0, 7, 14, 21:
            if not (byte := file.read(1)):
                return None
            total |= (byte[0] & 127) << shift
            if byte[0] < 128:
                break
        return total

    while (kind := number()) is not None:
        yield kind, file.read(number() or 0)
