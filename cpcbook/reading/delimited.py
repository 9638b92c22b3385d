"""Find the table in a text file: CSV, TSV, or columns separated by spaces."""

import csv
import itertools
import re
import warnings

import pandas as pd

from cpcbook.errors import InputError
from cpcbook.inputs.columns import is_measurement
from cpcbook.reading.cells import key, tidy
from cpcbook.reading.encoding import check_text, detect_encoding
from cpcbook.reading.layout import check_not_matrices
from cpcbook.reading.limits import LIMITS, check_limit
from cpcbook.reading.request import Request
from cpcbook.reading.sheets import (
    HEAD,
    Header,
    Sheet,
    commonest,
    find_header,
    is_data,
    is_filled,
    last_data_row,
    numbered,
)

DELIMITERS = ("\t", ";", ",", "|", " ")
_NO_TABLES = {
    r"(.*\n){0,4}LM3? *= *\d+\s*\n": "a TPS file of raw landmarks, not a table. Align the "
    "landmarks first, with gpagen in R's geomorph or with MorphoJ, say. Save the coordinates with "
    "one row for each specimen and a column of groups, and reduce them to components.",
    r"\s*<(!doctype|html|table|\?xml)": "a web page or XML. Open it in a spreadsheet, and save "
    "it as xlsx or CSV.",
    r"\s*(\[\s*)?\{\s*\"": "JSON. Convert it to CSV, with read_json in pandas, say.",
    r"(%.*\n|\n)*@relation": "an ARFF file. Convert it to CSV, with read.arff in R, say.",
}


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Return the records, and the line on which each ends."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        records = [(row, reader.line_num) for row in reader]
    except csv.Error:
        records = []
    return [row for row, _ in records], [end for _, end in records]


def read_text(request: Request) -> Sheet:
    """Read the table with the separator under which its header holds the group column."""
    path = request.path
    encoding, notes = detect_encoding(path, request.names, request.encoding)
    check_text(path, encoding)
    with path.open(encoding=encoding) as file:
        count = HEAD + min(request.header_row or 0, LIMITS["rows"])
        lines = list(itertools.islice(iter(lambda: file.readline(2**20), ""), count))
    for start, kind in _NO_TABLES.items():
        if re.match(start, "".join(lines[:200]), re.IGNORECASE):
            raise InputError(f"{path.name} is {kind}")

    def locate(rows: list[list[str]]) -> Header:
        if request.header_row is None:
            return find_header(rows, request.by[0])
        top = request.header_row - 1
        return Header(0 <= top < len(rows) and key(request.by[0]) in map(key, rows[top]), top)

    def merit(delimiter: str) -> tuple[bool, bool, float]:
        rows, _ = _split(lines, delimiter)
        if delimiter != " ":
            check_limit("columns", commonest([len(row) for row in rows]))
        found, top = locate(rows)
        if top < 0:  # the first row of data stands in for the header
            top = next((i for i, row in enumerate(rows) if row), 0)
        widths = [len(row) - len(rows[top]) for row in rows[top + 1 :] if row]
        fitting = sum(width in (0, 1) for width in widths) / max(1, len(widths))
        return found, top < len(rows) and len(rows[top]) > 1, round(fitting, 1)

    delimiter = request.separator or max(DELIMITERS, key=merit)
    rows, ends = _split(lines, delimiter)
    top = locate(rows).position
    body = [row for row in rows[top + 1 :] if any(map(tidy, row))]
    if not body:
        raise InputError(f"{path.name} holds no table with a header and rows of data.")
    header = numbered(commonest(list(map(len, body)))) if top < 0 else _header(rows, top, body)
    width = max(len(header), *map(len, rows[top + 1 :]))
    check_limit("columns", width)

    def parse(texts: list[int]) -> pd.DataFrame:
        with path.open(encoding=encoding) as file, warnings.catch_warnings(action="ignore"):
            for _ in range(ends[top] if top >= 0 else 0):
                file.readline()
            try:
                cells = pd.read_csv(
                    file,
                    sep=r"\s+" if delimiter == " " else delimiter,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    header=None,
                    names=range(width),
                    dtype=dict.fromkeys(texts, str),
                    na_values=[""],
                )
            except (ValueError, OverflowError) as error:
                raise _parser_error(str(error), top) from None
        if not isinstance(cells.index, pd.RangeIndex):  # pandas took surplus values for row names
            raise _too_long(top + 2)
        return cells.set_axis(cells.index + top + 2)

    group = [j for j, name in enumerate(header) if request.holds_labels(name)]
    cells = parse(group)
    texts = [j for j in range(width) if not is_measurement(cells[j])]
    # Beside decimal commas, 1.234 is not the number that it seemed.
    commas = (cells[j].astype(str).str.contains(r"\d,\d").any() for j in set(texts) - set(group))
    if request.decimal == "," or any(commas):
        texts = list(range(width))
    if any(pd.api.types.infer_dtype(cells[j]) != "string" for j in texts):
        cells = parse(texts)
    cells[texts] = cells[texts].fillna("")
    check_not_matrices(cells, header)
    _check_rows(cells, texts, len(header), delimiter)
    return Sheet(header, cells.iloc[:, : len(header)], delimiter, notes)


def _header(rows: list[list[str]], top: int, body: list[list[str]]) -> list[str]:
    header = [tidy(cell) for cell in rows[top]]
    check_limit("columns", len(header))
    if not header:
        raise InputError(f"Row {top + 1} is empty, so it can't be the header.")
    if header[0] == "#" and len(header) == len(body[0]) + 1:  # as numpy.savetxt writes it
        del header[0]
    return ["", *header] if _has_row_names(header, body) else header


def _has_row_names(header: list[str], body: list[list[str]]) -> bool:
    """Recognise R's write.table, whose header has no field for the row names."""
    longer = all(len(row) == len(header) + 1 for row in body)
    return longer and any(tidy(row[-1]) for row in body) and len({r[0] for r in body}) == len(body)


def _check_rows(cells: pd.DataFrame, texts: list[int], width: int, delimiter: str) -> None:
    """Refuse rows that swallowed others, or whose values may have slipped sideways."""
    gap = r"[ \t]+" if delimiter == " " else re.escape(delimiter)
    for j in texts:
        for text in (text for text in cells[j].unique().tolist() if "\n" in text):
            fields = re.split(f"{gap}|\n", text)
            if len(fields) >= width and is_data(fields):
                row = (cells[j] == text).idxmax()
                raise InputError(
                    f"A quotation mark in row {row} swallows the next rows. Remove it."
                )
    cells = cells.loc[: last_data_row(cells)]
    extra = is_filled(cells.iloc[:, width:]).any(axis=1)
    if extra.any():
        raise _too_long(int(extra.idxmax()))
    if delimiter == " ":
        short = ~is_filled(cells.iloc[:, width - 1 : width]).any(axis=1)
        short &= is_filled(cells).any(axis=1)
        if short.any():
            raise InputError(
                f"Row {short.idxmax()} has fewer values than the header has names. With spaces "
                "between columns, write NA for a missing value, and quote names that hold spaces."
            )


def _too_long(row: int) -> InputError:
    return InputError(
        f"Row {row} has more values than the header has names. Look for a stray separator, a "
        "decimal comma, or a label that needs quotes."
    )


def _parser_error(message: str, top: int) -> InputError:
    if line := re.search(r"in line (\d+), saw", message):
        return _too_long(top + 1 + int(line[1]))
    if line := re.search(r"starting at row (\d+)", message):
        return InputError(f"A quotation mark in row {top + 2 + int(line[1])} is never closed.")
    return InputError(f"The table can't be read: {message.strip()}")
