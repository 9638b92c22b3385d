"""From a file as people save it to `Groups`."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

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
from cpcbook.reading.selection import check_scopes, named_header, positions
from cpcbook.reading.sheets import Sheet, is_filled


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


def read_quietly(request: Request) -> Groups:
    """Do the work of `read_groups`, leaving the warnings in the notes."""
    sheet = open_table(request)
    header = named_header(sheet.header)
    layout.check_not_matrices(sheet.cells, header)
    if request.header_row is None and sheet.header_is_guessed:
        layout.check_not_transposed(sheet.cells, header, request.by[0])
        layout.check_header(sheet.cells, header, request.by)
        header = layout.joined_header(header, sheet.cells)
    by, covariates, cluster, excluded = (
        list(dict.fromkeys(positions(names, header)))
        for names in (request.by, request.covariates, request.cluster, request.exclude)
    )
    check_scopes(request.missing, header, sheet.cells)
    cells, skipped = layout.individuals(sheet.cells, named_header(sheet.header), by[0])
    labels, remarks = _labels(cells, header, by, cluster, request)
    codes, names = group_codes(labels, by)
    check_limit("groups", len(request.groups or names))
    if request.groups is not None:
        # Faults in the rows of other groups needn't stop this analysis.
        kept = np.isin(codes, checks.positions(request.groups, names))
        cells, labels, codes = cells[kept], labels[kept], codes[kept]
    sheet = replace(sheet, header=header, cells=cells)
    reader = Measurements(sheet, request, codes)
    if problems := [problem for j in labels for problem in reader.uncalculated(j)]:
        raise Refusal(*problems)

    taken = [*by, *covariates, *cluster, *excluded]
    if request.columns is None:
        if not cluster:
            layout.check_not_long(cells, header, by)
        candidates = [j for j, name in enumerate(header) if name and j not in taken]
        traits = reader.guess(candidates, ties=[*cluster, *excluded])
    else:
        if clash := [header[j] for j in by if header[j] in request.columns]:
            raise InputError(f"Column {clash[0]!r} names the groups, so it is no measurement.")
        traits = [j for j in positions(request.columns, header) if j not in taken]
    if request.components is None:
        check_limit("variables", len(traits))

    columns = dict(labels.items())
    for j in covariates:
        if j not in columns and reader.is_factor(j):
            columns[j], _ = read_labels(reader.cells(j), reader.missing(j).words)
    columns |= reader.convert(traits, [j for j in covariates if j not in columns])
    frame = pd.DataFrame(columns, cells.index, copy=False)
    found = replace(
        request,
        by=[header[j] for j in by],
        columns=[header[j] for j in traits],
        covariates=[header[j] for j in covariates],
        cluster=[header[j] for j in cluster],
        exclude=None,
    )
    unused = [j for j in range(len(header)) if j not in columns]
    others = cells[[j for j in unused if header[j]]].rename(columns=header.__getitem__)
    groups = split_frame(
        frame.rename(columns=header.__getitem__), found, unused=others.mask(others == "")
    )
    shown = [j for j in unused if header[j] or is_filled(cells[[j]]).any(axis=None)]
    hidden = _on_hidden(sheet, traits)
    return replace(
        groups,
        left_out=tuple(header[j] or f"unnamed column {j + 1}" for j in shown),
        notes=(*sheet.notes, *skipped, *remarks, *reader.notes, *hidden, *groups.notes),
        _source=request.path.name,
    )


def _labels(
    cells: pd.DataFrame, header: list[str], by: list[int], cluster: list[int], request: Request
) -> tuple[pd.DataFrame, list[str]]:
    """Read the labels of groups and clusters. Two clusters may well differ in letter case alone."""
    named = {tidy(part) for name in request.groups or () for part in (name, *name.split(" / "))}
    columns, notes = {}, []
    for j in dict.fromkeys([*by, *cluster]):
        exact = named if j in by else None
        missing = request.missing_in(header[j]).words
        columns[j], remarks = read_labels(cells[j].rename(header[j]), missing, exact=exact)
        notes += remarks
    return pd.DataFrame(columns), notes


def _on_hidden(sheet: Sheet, traits: list[int]) -> list[Note]:
    notes = []
    if rows := sheet.cells.index.intersection(list(sheet.hidden_rows)).sort_values().tolist():
        notes.append(
            caution(
                f"Rows that are hidden or filtered out are used too: {checks.listed(rows, 10)}. "
                "To do without them, delete them."
            )
        )
    if names := [sheet.header[j] for j in traits if j in sheet.hidden_columns]:
        text = f"The hidden column {checks.listed(names)} is used too, unless you leave it out"
        notes.append(caution(text, exclude=names))
    return notes
