"""From a file as people save it to `Groups`."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import pandas as pd

from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.inputs.columns import is_measurement
from cpcbook.inputs.groups import Groups, announce, split_frame
from cpcbook.reading import layout
from cpcbook.reading.cells import TextColumn, group_labels
from cpcbook.reading.formats import open_table
from cpcbook.reading.limits import check_limit
from cpcbook.reading.request import Request
from cpcbook.reading.selection import guess_measurements, named_header, positions
from cpcbook.reading.sheets import Sheet, is_filled

_CODES = (-99, -999, -9999)
_UNCALCULATED = (
    "Formulas without stored values look like this: open the workbook, recalculate, and save it."
)


def read_groups(
    path: str | PathLike[str],
    by: str | Sequence[str],
    *,
    columns: Sequence[str] | None = None,
    log: bool = False,
    sheet: str | None = None,
    exclude: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    drop_small: bool = False,
    components: int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    cluster: str | Sequence[str] | None = None,
) -> Groups:
    """Read a text file, a workbook, or a file of SPSS, Stata or R, and split it into groups.

    The options are those of `Groups.from_frame`. Names match whatever their case and stray spaces,
    and "FIRST:LAST" names a run of columns. Rows are labelled by their number in the file.

    Parameters
    ----------
    columns : list of names, optional
        By default the numeric columns, but for identifiers, years, constants and two-valued codes.
    sheet : str, optional
        A workbook's sheet, or a data frame of an rda file.
    groups : list of str, optional
        Read only these groups.
    encoding, sep, decimal, header_row : optional
        Guessed unless given. The header's row is counted from 1.

    Examples
    --------
    >>> path = tmp_path / "iris.csv"
    >>> cb.datasets.load("iris").to_csv(path, sep=";", decimal=",")
    >>> groups = cb.read_groups(path, by="Species")
    >>> groups.sizes.tolist(), groups.left_out
    ([50, 50, 50], ('unnamed column 1',))
    """
    return announce(read_quietly(Request(**locals())))


def read_quietly(request: Request) -> Groups:
    """Do the work of `read_groups`, leaving the warnings in the notes."""
    table = open_table(request)
    header = named_header(table.header)
    by = list(dict.fromkeys(positions(request.by, header)))
    covariates = list(dict.fromkeys(positions(request.covariates, header)))
    cluster = list(dict.fromkeys(positions(request.cluster, header)))
    excluded = positions(request.exclude, header)
    layout.check_not_matrices(table.cells, header)
    cells, skipped = layout.individuals(table.cells, by[0])
    notes, columns = [*table.notes, *skipped], {}
    for j in dict.fromkeys([*by, *cluster]):
        columns[j], remarks = group_labels(cells[j].rename(header[j]))
        notes += remarks
    codes = pd.DataFrame(columns).groupby(by, sort=False).ngroup()
    check_limit("groups", len(request.groups or ()) or codes.nunique())

    if request.columns is None:
        if not cluster:
            layout.check_not_long(cells, header, by)
        wanted = [j for j, name in enumerate(header) if name and j not in by]
    else:
        wanted = positions(request.columns, header)
        if clash := [
            header[j] for j in positions(request.by, header) if header[j] in request.columns
        ]:
            raise InputError(f"Column {clash[0]!r} names the groups, so it is no measurement.")
    wanted = [j for j in wanted if j not in (*by, *covariates, *cluster, *excluded)]
    if request.groups is not None and len(by) == 1:
        # Faults in the rows of other groups needn't stop this analysis.
        cells = cells.where(columns[by[0]].isin(request.groups), axis="index")
    texts = {
        j: TextColumn(cells[j].rename(header[j]))
        for j in (*wanted, *covariates)
        if not is_measurement(cells[j])
    }
    if request.columns is None:
        wanted, remarks = guess_measurements(cells[wanted], header, texts, codes)
        notes += remarks
    if request.components is None:
        check_limit("variables", len(wanted))

    factors = [j for j in covariates if j in texts and texts[j].share_numeric() < 0.5]
    for j in factors:
        columns[j], _ = group_labels(cells[j].rename(header[j]))
    numeric = [j for j in (*wanted, *covariates) if j not in factors]
    values, doubts = _numbers(cells, header, numeric, texts, table, request)
    columns |= values
    frame = pd.DataFrame(columns).set_axis([header[j] for j in columns], axis="columns")
    found = replace(
        request,
        by=[header[j] for j in by],
        columns=[header[j] for j in wanted],
        covariates=[header[j] for j in covariates],
        cluster=[header[j] for j in cluster],
        exclude=None,
    )
    unused = [j for j in range(len(header)) if j not in columns]
    others = cells[[j for j in unused if header[j]]].rename(columns=header.__getitem__)
    groups = split_frame(frame, found, request.columns is None, others.mask(others == ""))
    filled = is_filled(cells[unused]).any()
    left_out = [header[j] or f"unnamed column {j + 1}" for j in unused if header[j] or filled[j]]
    empty = [header[j] for j in unused if header[j] and not filled[j] and j not in excluded]
    if empty and table.has_formulas and request.columns is None:
        doubts.append(f"There are no values in {', '.join(map(repr, empty))}. {_UNCALCULATED}")
    return replace(
        groups,
        left_out=tuple(left_out),
        notes=(*notes, *doubts, *groups.notes),
        _source=request.path.name,
    )


def _numbers(
    cells: pd.DataFrame,
    header: Sequence[str],
    wanted: Sequence[int],
    texts: dict[int, TextColumn],
    table: Sheet,
    request: Request,
) -> tuple[dict[int, pd.Series], list[str]]:
    """Convert the wanted columns, or refuse all of those that can't be."""
    marks = {mark for j in wanted if j in texts and (mark := texts[j].decimal_mark())}
    if table.delimiter and any((cells[j] % 1 > 0).any() for j in wanted if j not in texts):
        marks.add(".")
    columns, notes = {}, []
    problems: list[Problem] = []
    for j in wanted:
        doubts: list[str] = []
        columns[j] = cells[j]
        try:
            if j in texts:
                columns[j], doubts = texts[j].numbers(
                    marks, table.delimiter == ";", request.decimal
                )
        except Refusal as refusal:
            problems += refusal.problems
            continue
        notes += [*doubts, *_missing_code(header[j], columns[j])]
        if table.has_formulas and columns[j].isna().all():
            text = f"Column {header[j]!r} holds no values. {_UNCALCULATED}"
            problems.append(Problem(text, {"exclude": [header[j]]}))
    if problems:
        raise Refusal(*problems)
    return columns, notes


def _missing_code(name: str, column: pd.Series) -> list[str]:
    coded = column.isin(_CODES)
    if coded.any() and column[~coded].min() > (code := column[coded].max()) / 2:
        return [
            f"Column {name!r} holds {code:g}, which is used as a number. If it stands for a "
            "missing value, write NA."
        ]
    return []
