"""Scan a zipped workbook (xlsx, xlsb or ods) for what calamine doesn't report.

calamine stores a sheet as a full rectangle, so one stray cell far from the table could exhaust the
memory, and we need the size beforehand. It also reports merged cells only for xlsx and xls, says
nothing of hidden rows and columns, and returns a formula without a stored value as an empty cell.
The scan streams through the file, and never holds a sheet's cells.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TypeAlias
from xml.etree.ElementTree import Element, iterparse

from cpcbook.reading.limits import LIMITS, check_limit, check_table_size

# The row and column of the top left cell, and those of the bottom right cell.
MergedRange: TypeAlias = tuple[tuple[int, int], tuple[int, int]]


@dataclass
class SheetScan:
    """What the scan found in one sheet. Rows and columns are counted from 0.

    `uncalculated` holds the row and column of each formula that has no stored value.
    """

    last_row: int = 0
    n_columns: int = 0
    merged_ranges: list[MergedRange] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    uncalculated: set[tuple[int, int]] = field(default_factory=set)

    def extend_to(self, row: int, column: int) -> None:
        """Record that the filled cells reach at least this far."""
        self.last_row = max(self.last_row, row)
        self.n_columns = max(self.n_columns, column + 1)

    def hide_columns(self, first: int, last: int) -> None:
        self.hidden_columns.update(range(first, min(last + 1, LIMITS["columns"])))


def scan_workbook(path: Path) -> dict[str, SheetScan]:
    """Scan each sheet, and refuse a workbook that can't be opened within the limits."""
    with zipfile.ZipFile(path) as archive:
        check_limit("bytes", sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
        if "content.xml" in members:
            return _scan_ods(archive.open("content.xml"))
        if "xl/workbook.bin" in members:
            find_sheets, scan_sheet = _xlsb_sheets, _scan_xlsb
        else:
            find_sheets, scan_sheet = _xlsx_sheets, _scan_xlsx
        return {name: scan_sheet(archive.open(member)) for name, member in find_sheets(archive)}


def _link_targets(file: IO[bytes]) -> dict[str | None, str]:
    """Read the file in which xlsx and xlsb map each sheet's identifier to its place in the zip."""
    return {link.get("Id"): link.get("Target", "") for _, link in iterparse(file)}


# xlsx: a sheet is XML, in which a cell reads <c r="B7"><f>formula</f><v>value</v></c>. Regular
# expressions scan it much faster than an XML parser would.

XLSX_BLOCK_BYTES = 2**20
XLSX_OVERLAP_BYTES = 10_000  # between blocks, so that even a cell with a long formula is seen whole

_NAMESPACE = rb"(?:\w+:)?"
_CELL_TAG = rb"<" + _NAMESPACE + rb"""c\b[^>]*?\br=["']([A-Z]+)(\d+)["']"""
_FILLED_CELL = re.compile(_CELL_TAG + rb"[^>]*(?<!/)>(?!</)")
# A formula whose result is an empty text has no value either, but has the type "str".
_NOT_OF_TEXT_TYPE = rb"""(?![^>]*\bt=["']str)[^>]*>"""
_FORMULA = rb"<" + _NAMESPACE + rb"f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)"
_EMPTY_VALUE = rb"(?:<" + _NAMESPACE + rb"v ?/>|<" + _NAMESPACE + rb"v></[^>]*>)"
_UNCALCULATED_CELL = re.compile(_CELL_TAG + _NOT_OF_TEXT_TYPE + _FORMULA + _EMPTY_VALUE + rb"?</")
_ANY_FORMULA = re.compile(rb"[<:]f[ >/]")
_HIDDEN_TAG = re.compile(
    rb"<" + _NAMESPACE + rb"""(row|col)\b([^>]*\bhidden=["'](?:1|true)["'][^>]*)>"""
)
_POSITION_ATTRIBUTE = re.compile(rb"""\b(r|min|max)=["'](\d+)""")


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield each sheet's name, and the member of the archive that holds it."""
    # Programs differ in the slashes and the letter case with which they write these paths.
    members = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}
    workbook = next(name for name in members if name.endswith("workbook.xml"))
    folder = workbook.removesuffix("workbook.xml")
    targets = _link_targets(archive.open(members[f"{folder}_rels/workbook.xml.rels"]))
    for _, element in iterparse(archive.open(members[workbook])):
        if element.tag.rpartition("}")[2] != "sheet":
            continue
        links = (value for name, value in element.attrib.items() if name.endswith("}id"))
        target = targets.get(next(links, None), "").casefold()
        member = folder + target.removeprefix("/").removeprefix(folder)
        if member in members:
            yield element.get("name", ""), members[member]


def _scan_xlsx(file: IO[bytes]) -> SheetScan:
    scan = SheetScan()
    overlap = b""
    while block := file.read(XLSX_BLOCK_BYTES):
        xml = overlap + block
        overlap = block[-XLSX_OVERLAP_BYTES:]
        if cells := _FILLED_CELL.findall(xml):
            last_row = max(int(row) for _, row in cells) - 1
            column_letters = {letters for letters, _ in cells}
            scan.extend_to(last_row, max(map(_column_position, column_letters)))
        # Two quick searches spare most blocks the two slow ones.
        if _ANY_FORMULA.search(xml):
            for letters, row in _UNCALCULATED_CELL.findall(xml):
                scan.uncalculated.add((int(row) - 1, _column_position(letters)))
        if b"hidden" in xml:
            for tag, attributes in _HIDDEN_TAG.findall(xml):
                numbers = dict(_POSITION_ATTRIBUTE.findall(attributes))
                if tag == b"col":
                    scan.hide_columns(int(numbers[b"min"]) - 1, int(numbers[b"max"]) - 1)
                elif b"r" in numbers:
                    scan.hidden_rows.add(int(numbers[b"r"]) - 1)
    return scan


def _column_position(letters: bytes) -> int:
    """Convert the letters of a column to its position: A is 0, Z is 25 and AA is 26."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number - 1


# ods: one XML file holds all sheets. A row or a cell has no address, but may be marked as repeated.

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def _scan_ods(file: IO[bytes]) -> dict[str, SheetScan]:
    scans = {}
    scan = SheetScan()
    next_row = next_column = 0
    # An element is reported when it ends, so a table comes after its columns and rows.
    for _, element in iterparse(file):
        is_hidden = element.get(f"{_TABLE}visibility", "visible") != "visible"
        if element.tag == f"{_TABLE}table":
            scans[element.get(f"{_TABLE}name", "")] = scan
            scan = SheetScan()
            next_row = next_column = 0
        elif element.tag == f"{_TABLE}table-column":
            n_columns = _ods_count(element, "columns-repeated")
            if is_hidden:
                scan.hide_columns(next_column, next_column + n_columns - 1)
            next_column += n_columns
        elif element.tag == f"{_TABLE}table-row":
            n_rows = _ods_count(element, "rows-repeated")
            _scan_ods_row(scan, element, next_row, n_rows)
            if is_hidden:
                scan.hidden_rows.update(range(next_row, min(next_row + n_rows, scan.last_row + 1)))
            next_row += n_rows
            element.clear()
    return scans


def _scan_ods_row(scan: SheetScan, cells: Element, row: int, n_rows: int) -> None:
    column = 0
    for cell in cells:
        n_columns = _ods_count(cell, "columns-repeated")
        has_value = len(cell) > 0 or any(name.endswith("value-type") for name in cell.attrib)
        if has_value:
            scan.extend_to(row + n_rows - 1, column + n_columns - 1)
            # calamine loads all sheets of an ods file at once, so each must be within the limits.
            check_table_size(scan.last_row, scan.n_columns)
        elif f"{_TABLE}formula" in cell.attrib:
            scan.uncalculated.add((row, column))
        height = _ods_count(cell, "rows-spanned")
        width = _ods_count(cell, "columns-spanned")
        if height * width > 1:
            scan.merged_ranges.append(((row, column), (row + height - 1, column + width - 1)))
        column += n_columns


def _ods_count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


# xlsb: a sheet is a sequence of binary records, as Microsoft's specification [MS-XLSB] describes.

_ROW_RECORD = 0
_FILLED_CELL_RECORDS = range(2, 12)
_COLUMN_RECORD = 60
_SHEET_RECORD = 156
_MERGED_RANGE_RECORD = 176
# Where a record says that its row or its columns are hidden: a byte, and a bit within it.
_HIDDEN_ROW_BYTE, _HIDDEN_ROW_BIT = 11, 0x10
_HIDDEN_COLUMN_BYTE, _HIDDEN_COLUMN_BIT = 16, 0x01


def _xlsb_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield each sheet's name, and the member of the archive that holds it."""
    targets = _link_targets(archive.open("xl/_rels/workbook.bin.rels"))
    for record_type, data in _xlsb_records(archive.open("xl/workbook.bin")):
        if record_type != _SHEET_RECORD:
            continue
        # After 8 bytes come the link and the name. Each is a 4-byte length and then UTF-16 text.
        (link_length,) = struct.unpack_from("<i", data, 8)
        if link_length > 0:
            link_end = 12 + 2 * link_length
            link = data[12:link_end].decode("utf-16-le")
            name = data[link_end + 4 :].decode("utf-16-le")
            yield name, "xl/" + targets[link].removeprefix("/xl/")


def _scan_xlsb(file: IO[bytes]) -> SheetScan:
    scan = SheetScan()
    row = 0
    for record_type, data in _xlsb_records(file):
        if record_type == _ROW_RECORD:
            (row,) = struct.unpack_from("<I", data)
            if data[_HIDDEN_ROW_BYTE] & _HIDDEN_ROW_BIT:
                scan.hidden_rows.add(row)
        elif record_type in _FILLED_CELL_RECORDS:
            (column,) = struct.unpack_from("<I", data)
            scan.extend_to(row, column)
        elif record_type == _COLUMN_RECORD and data[_HIDDEN_COLUMN_BYTE] & _HIDDEN_COLUMN_BIT:
            first, last = struct.unpack_from("<2I", data)
            scan.hide_columns(first, last)
        elif record_type == _MERGED_RANGE_RECORD:
            top, bottom, left, right = struct.unpack("<4I", data)
            scan.merged_ranges.append(((top, left), (bottom, right)))
    return scan


def _xlsb_records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the contents of each record. A record begins with its type and length."""
    while (record_type := _read_variable_length_integer(file)) is not None:
        length = _read_variable_length_integer(file) or 0
        yield record_type, file.read(length)


def _read_variable_length_integer(file: IO[bytes]) -> int | None:
    """Read up to four bytes of seven bits each, lowest first. A set eighth bit means "more"."""
    number = 0
    for shift in 0, 7, 14, 21:
        byte = file.read(1)
        if not byte:
            return None
        number |= (byte[0] & 0x7F) << shift
        if not byte[0] & 0x80:
            break
    return number
