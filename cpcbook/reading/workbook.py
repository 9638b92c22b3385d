"""Find the table in a workbook: xlsx, xls, xlsb or ods."""

import zipfile
from typing import Any

import pandas as pd

from cpcbook.errors import InputError
from cpcbook.inputs.checks import label, listed
from cpcbook.notes import Note
from cpcbook.reading.cells import key, tidy
from cpcbook.reading.extents import Merged, survey
from cpcbook.reading.limits import check_extent, unreadable
from cpcbook.reading.request import Request
from cpcbook.reading.sheets import HEAD, Sheet, find_header, is_data


def read_workbook(request: Request) -> Sheet:
    """Read the named sheet, or else the first visible one that has the group column and numbers."""
    from python_calamine import CalamineWorkbook

    path = request.path
    with unreadable(path, "xlsx, xls, xlsb or ods workbook"), path.open("rb") as file:
        surveyed = survey(path) if zipfile.is_zipfile(path) else {}
        book = CalamineWorkbook.from_filelike(file)
        name, notes = _choose_sheet(book, request)
        sheet = book.get_sheet_by_name(name)
        grid, merged = _grid(sheet, None), sheet.merged_cell_ranges or surveyed.get(name, [])
    top = find_header(grid[:HEAD], request.by[0]).position
    if request.header_row is not None:
        top = request.header_row - 1
    if len(grid) < top + 2:
        raise InputError(f"Sheet {name!r} holds no table with a header and rows of data.")
    _fill(grid, merged, top)
    header, cells = (
        [tidy(label(cell)) for cell in grid[top]],
        pd.DataFrame(grid[top + 1 :], dtype=object),
    )
    for j, column in cells.items():
        numeric = column.map(lambda cell: type(cell) in (int, float) or cell == "").all()
        if key(header[j]) in map(key, request.by):
            cells[j] = column.map(label)
        elif numeric:
            cells[j] = column.mask(column == "").astype(float)
        else:
            cells[j] = column.map(lambda cell: cell if type(cell) in (int, float) else str(cell))
    return Sheet(header, cells.set_axis(cells.index + top + 2), "", notes, has_formulas=True)


def _grid(sheet: Any, rows: int | None) -> list[list[Any]]:
    if sheet.end is None:
        return []
    check_extent(sheet.end[0], sheet.end[1] + 1)
    return list(sheet.to_python(skip_empty_area=False, nrows=rows))


def _fill(grid: list[list[Any]], merged: list[Merged], header: int) -> None:
    """Copy a merged cell down its rows. Across columns it is a banner, not a value of each."""
    for (top, left), (bottom, _) in merged:
        if top < len(grid) and left < len(grid[top]):
            # A tall cell of the header must not spill into the data.
            last = min(bottom, header if top <= header else len(grid) - 1)
            for row in grid[top + 1 : last + 1]:
                row[left] = grid[top][left]


def _choose_sheet(book: Any, request: Request) -> tuple[str, list[str]]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet is not None:
        for name in names:
            if key(name) == key(request.sheet):
                return name, []
        raise InputError(f"There is no sheet {request.sheet!r}. The sheets are {listed(names)}.")
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    heads = {name: _grid(book.get_sheet_by_name(name), HEAD) for name in names}
    has_groups = {name: find_header(heads[name], request.by[0]).found for name in names}
    has_data = {name: any(map(is_data, heads[name])) for name in names}
    tables = [name for name in visible if has_data[name]]
    if len(tables) > 1 and not any(has_groups.values()) and request.header_row is None:
        columns = heads[tables[0]][find_header(heads[tables[0]], "").position]
        raise InputError(
            f"None of the sheets {listed(tables)} has a column {request.by[0]!r}. The columns of "
            f"{tables[0]!r} are {listed(filter(None, columns))}. If each sheet is one group, stack "
            f"them: copy their rows under one header, and add a column {request.by[0]!r} with "
            "the sheet's name."
        )
    chosen = max(
        names,
        key=lambda n: (has_groups[n] and has_data[n], n in visible, has_groups[n], has_data[n]),
    )
    hidden = "" if chosen in visible else "the hidden "
    note = Note(f"Read {hidden}sheet {chosen!r}, of {listed(names)}", sheet=...)
    return chosen, [note] if len(names) > 1 else []
