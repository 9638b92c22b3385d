"""Find the table in a workbook: xlsx, xls, xlsb or ods."""

from datetime import date, datetime, time, timedelta
from typing import Any

import pandas as pd

from cpcbook.errors import InputError
from cpcbook.notes import Note
from cpcbook.reading.cells import key, tidy
from cpcbook.reading.extents import Merged, Survey, survey
from cpcbook.reading.limits import check_extent, unreadable
from cpcbook.reading.request import Request
from cpcbook.reading.sheets import HEAD, Sheet, find_header, is_data, numbered
from cpcbook.screening.roles import Role
from cpcbook.text import label, listed

_NUMBERS = (int, float)
_DATES = (date, datetime, time, timedelta)
_ORIGIN = datetime(1899, 12, 30)


def read_workbook(request: Request) -> Sheet:
    """Read the named sheet, or else the first visible one that has the group column and numbers."""
    from python_calamine import CalamineWorkbook

    path = request.path
    with unreadable(path, "xlsx, xls, xlsb or ods workbook"), path.open("rb") as file:
        # An xls file may hold a zipped theme, for which `is_zipfile` would fall.
        surveyed = survey(path) if file.read(2) == b"PK" else {}
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        name, notes = _choose_sheet(book, surveyed, request)
        seen = surveyed.get(name, Survey())
        sheet = _load(book, name, seen)
        grid, merged = _grid(sheet, None), sheet.merged_cell_ranges or seen.merged
    top = find_header(grid[:HEAD], request.by[0]).position
    if request.header_row is not None:
        top = request.header_row - 1
    if len(grid) < top + 2:
        raise InputError(f"Sheet {name!r} holds no table with a header and rows of data.")
    _fill(grid, merged, top)
    header = numbered(len(grid[0])) if top < 0 else [tidy(label(cell)) for cell in grid[top]]
    cells = pd.DataFrame(grid[top + 1 :], range(top + 2, len(grid) + 1), dtype=object)
    roles = {}
    for j, column in cells.items():
        kinds = column[column != ""].map(type)
        if request.holds_labels(header[j]):
            cells[j] = column.map(label)
        elif kinds.isin(_NUMBERS).all():
            cells[j] = column.mask(column == "").astype(float)
        elif kinds.isin(_DATES).mean() > 0.5:
            roles[j] = Role("a date or time")
            cells[j] = column.map(_in_days)
        else:
            cells[j] = column.map(lambda cell: cell if type(cell) in _NUMBERS else str(cell))
    uncalculated: dict[int, list[int]] = {}
    for row, j in sorted(seen.uncalculated):
        uncalculated.setdefault(j, []).append(row + 1)
    return Sheet(
        header,
        cells,
        "",
        notes,
        roles=roles,
        uncalculated=uncalculated,
        hidden_rows={row + 1 for row in seen.hidden_rows},
        hidden_columns=seen.hidden_columns,
    )


def _in_days(cell: Any) -> Any:
    """Turn a date or a time into the number that a spreadsheet stores."""
    if type(cell) not in _DATES:
        return cell if type(cell) in _NUMBERS else str(cell)
    if isinstance(cell, date):
        cell = datetime.fromisoformat(cell.isoformat()) - _ORIGIN
    elif isinstance(cell, time):
        cell = datetime.combine(_ORIGIN, cell) - _ORIGIN
    return cell / timedelta(days=1)


def _load(book: Any, name: str, seen: Survey) -> Any:
    check_extent(seen.last_row, seen.width)
    return book.get_sheet_by_name(name)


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


def _choose_sheet(
    book: Any, surveyed: dict[str, Survey], request: Request
) -> tuple[str, list[str]]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet is not None:
        for name in names:
            if key(name) == key(request.sheet):
                return name, []
        raise InputError(f"There is no sheet {request.sheet!r}. The sheets are {listed(names)}.")
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    heads: dict[str, list[list[Any]]] = {}
    faults = []
    for name in names:
        try:
            with unreadable(request.path, "workbook"):
                heads[name] = _grid(_load(book, name, surveyed.get(name, Survey())), HEAD)
        except InputError as fault:  # which matters only if no other sheet has the table
            heads[name] = []
            faults.append(fault)
    has_groups = {name: find_header(heads[name], request.by[0]).found for name in names}
    has_data = {name: any(map(is_data, heads[name])) for name in names}
    if faults and not any(has_groups[name] and has_data[name] for name in visible):
        raise faults[0]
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
