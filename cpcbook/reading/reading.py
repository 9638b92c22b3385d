"""From a file as people save it to `Groups`."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpcbook.errors import InputError, Refusal
from cpcbook.inputs import checks
from cpcbook.inputs.columns import group_codes
from cpcbook.inputs.groups import Groups, announce, split_frame
from cpcbook.notes import Note, caution
from cpcbook.reading import layout
from cpcbook.reading.cells import tidy
from cpcbook.reading.formats import open_table
from cpcbook.reading.labels import read_labels
from cpcbook.reading.limits import check_limit
from cpcbook.reading.measurements import Measurements
from cpcbook.reading.request import Request
from cpcbook.reading.rows import individuals, joined_header
from cpcbook.reading.selection import check_scopes, named_header, positions
from cpcbook.reading.sheets import Sheet, is_filled
from cpcbook.text import listed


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
    missing: str | float | Sequence[str | float] | None = None,
) -> Groups:
    """Read a text file, a workbook, or a file of SPSS, Stata or R, and split it into groups.

    The options are those of `Groups.from_frame`. Names match whatever their case and stray spaces,
    and "FIRST:LAST" names a run of columns. Rows are labelled by their number in the file.

    Parameters
    ----------
    columns : list of names, optional
        By default the numeric columns, but for identifiers, dates, codes and the like. A column
        that is named here is used even if it looks like one of those.
    sheet : str, optional
        A workbook's sheet, or a data frame of an rda file.
    groups : list of str, optional
        Read only these groups.
    encoding, sep, decimal, header_row : optional
        Guessed unless given. The header's row is counted from 1. With 0 there is no header, and
        the columns are called "1", "2" and so on.
    missing : list of numbers or words, optional
        Codes for a missing value, such as -9, beside the usual NA. A number counts in the
        measurements and in numeric covariates, and a word in labels too. "glucose=0" counts in
        that column only.

    Examples
    --------
    >>> path = tmp_path / "iris.csv"
    >>> cb.datasets.load("iris").to_csv(path, sep=";", decimal=",")
    >>> groups = cb.read_groups(path, by="Species")
    >>> groups.sizes.tolist(), groups.left_out
    ([50, 50, 50], ('unnamed column 1',))
    """
    return announce(read_quietly(Request(**locals())))


class _Places(NamedTuple):
    """The positions of the columns that a request names."""

    by: list[int]
    covariates: list[int]
    cluster: list[int]
    exclude: list[int]


def read_quietly(request: Request) -> Groups:
    """Do the work of `read_groups`, leaving the warnings in the notes."""
    sheet, places = _individuals(request)
    header = sheet.header
    labels, remarks = _labels(sheet, places, request)
    codes, names = group_codes(labels, places.by)
    check_limit("groups", len(request.groups or names))
    if request.groups is not None:
        # Faults in the rows of other groups needn't stop this analysis.
        kept = np.isin(codes, checks.positions(request.groups, names))
        sheet, labels, codes = replace(sheet, cells=sheet.cells[kept]), labels[kept], codes[kept]
    reader = Measurements(sheet, request, codes)
    if problems := [problem for j in labels for problem in reader.uncalculated(j)]:
        raise Refusal(*problems)
    traits = _traits(reader, places, request)

    columns = dict(labels.items())
    for j in places.covariates:
        if j not in columns and reader.is_factor(j):
            columns[j], _ = read_labels(reader.cells(j), reader.missing(j).words)
    columns |= reader.convert(traits, [j for j in places.covariates if j not in columns])
    frame = pd.DataFrame(columns, sheet.cells.index, copy=False).rename(columns=header.__getitem__)
    found = replace(
        request,
        by=[header[j] for j in places.by],
        columns=[header[j] for j in traits],
        covariates=[header[j] for j in places.covariates],
        cluster=[header[j] for j in places.cluster],
        exclude=None,
    )
    unused = [j for j in range(len(header)) if j not in columns]
    groups = split_frame(frame, found, unused=sheet.named([j for j in unused if header[j]]))
    shown = [j for j in unused if header[j] or is_filled(sheet.cells[[j]]).any(axis=None)]
    return replace(
        groups,
        left_out=tuple(header[j] or f"unnamed column {j + 1}" for j in shown),
        notes=(*sheet.notes, *remarks, *reader.notes, *_on_hidden(sheet, traits), *groups.notes),
        _source=request.path.name,
    )


def _individuals(request: Request) -> tuple[Sheet, _Places]:
    """Return the table with one row for each individual, and where the named columns are in it."""
    sheet = open_table(request)
    header = first_row = named_header(sheet.header)
    layout.check_not_matrices(sheet.cells, header)
    if request.header_row is None and sheet.header_is_guessed:
        layout.check_not_transposed(sheet.cells, header, request.by[0])
        layout.check_header(sheet.cells, header, request.by)
        header = joined_header(header, sheet.cells)
    check_scopes(request.missing, header, sheet.cells)
    named = request.by, request.covariates, request.cluster, request.exclude
    places = _Places(*(list(dict.fromkeys(positions(names, header))) for names in named))
    cells, skipped = individuals(sheet.cells, first_row, places.by[0])
    return replace(sheet, header=header, cells=cells, notes=[*sheet.notes, *skipped]), places


def _labels(sheet: Sheet, places: _Places, request: Request) -> tuple[pd.DataFrame, list[str]]:
    """Read the labels of groups and clusters. Two clusters may well differ in letter case alone."""
    named = {tidy(part) for name in request.groups or () for part in (name, *name.split(" / "))}
    columns, notes = {}, []
    for j in dict.fromkeys([*places.by, *places.cluster]):
        name, exact = sheet.header[j], named if j in places.by else None
        missing = request.missing_in(name).words
        columns[j], remarks = read_labels(sheet.cells[j].rename(name), missing, exact=exact)
        notes += remarks
    return pd.DataFrame(columns), notes


def _traits(reader: Measurements, places: _Places, request: Request) -> list[int]:
    """Return the positions of the measurements, as named or as guessed."""
    header, taken = reader.sheet.header, set().union(*places)
    if request.columns is None:
        if not places.cluster:
            layout.check_not_long(reader.sheet.cells, header, places.by)
        candidates = [j for j, name in enumerate(header) if name and j not in taken]
        traits = reader.guess(candidates, ties=[*places.cluster, *places.exclude])
    else:
        if clash := [header[j] for j in places.by if header[j] in request.columns]:
            raise InputError(f"Column {clash[0]!r} names the groups, so it is no measurement.")
        traits = [j for j in positions(request.columns, header) if j not in taken]
    if request.components is None:
        check_limit("variables", len(traits))
    return traits


def _on_hidden(sheet: Sheet, traits: list[int]) -> list[Note]:
    notes = []
    if rows := sheet.cells.index.intersection(list(sheet.hidden_rows)).sort_values().tolist():
        notes.append(
            caution(
                f"Rows that are hidden or filtered out are used too: {listed(rows, 10)}. "
                "To do without them, delete them."
            )
        )
    if names := [sheet.header[j] for j in traits if j in sheet.hidden_columns]:
        text = f"The hidden column {listed(names)} is used too, unless you leave it out"
        notes.append(caution(text, exclude=names))
    return notes
