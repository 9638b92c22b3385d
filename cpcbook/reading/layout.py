"""Refuse tables that aren't laid out with a header, and one row to an individual."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.notes import Note
from cpcbook.reading.cells import NO_NUMBER, Missing, TextColumn, key, looks_numeric
from cpcbook.reading.sheets import HEAD
from cpcbook.text import listed

_SUBJECT = re.compile(
    r"(^|[\W_])(id|subj(ect)?|indiv(idual)?|specimen|patient|participant|animal|person)($|[\W_])"
)
_OCCASION = re.compile(
    r"time(point)?|visit|occasion|wave|session|day|week|month|trial|rep(licate|etition|eat)?"
)
_TRAIT = re.compile(r"variable|trait|measure(ment)?|character|item|name|key|landmark")
_MATRICES = (
    "The file lists matrices, not one row for each individual. Give them to "
    "Groups.from_covariances in Python, which takes whole matrices and lower triangles."
)
_ONE_MATRIX = (
    "The file holds one covariance or correlation matrix, not one row for each individual. A "
    "comparison needs the raw rows, or else a covariance matrix and a size for each group: give "
    "those to Groups.from_covariances in Python."
)


def check_not_matrices(cells: pd.DataFrame, header: Sequence[str]) -> None:
    """Refuse a listing of covariance matrices, as SAS, SPSS or a paper would print it."""
    head = cells.head(HEAD).iloc[:, : len(header)]
    numbers = head.map(looks_numeric)
    names = {key(header[j]) for j in head if numbers[j].any()}
    if len(cells) < HEAD and (count := _symmetric_blocks(_roughly(head[numbers.any(axis=1)]))):
        raise InputError(_ONE_MATRIX if count == 1 else _MATRICES)
    for j in head:
        words = set(map(key, head[j]))
        if words & {"cov", "corr"} and words & {"n", "mean"}:
            raise InputError(_MATRICES)
        if len(names) > 1 and names <= words | {"n"} and len(words) <= len(names) + 3:
            raise InputError(_MATRICES)
    counts = numbers.sum(axis=1)
    counts = counts[counts > 0].to_numpy()
    p = int(np.ptp(counts)) + 1 if len(counts) else 0
    if p > 1 and (counts - counts[0] == np.arange(len(counts)) % p).all():
        if len(counts) >= 2 * p:
            raise InputError(_MATRICES)
        if len(counts) == p > 2:
            raise InputError(_ONE_MATRIX)


def _roughly(cells: pd.DataFrame) -> Array:
    """Return the numbers among the cells, with NaN for the rest."""
    columns = [TextColumn(cells[j].astype(object), Missing.of([])).roughly() for j in cells]
    return np.array(columns).reshape(cells.shape[::-1]).T


def _symmetric_blocks(numbers: Array) -> int:
    """Count the symmetric matrices that the rows consist of, beside a few other columns."""
    rows, width = numbers.shape
    for p in range(width, max(1, width - 4), -1):
        for left in range(width - p + 1) if rows and rows % p == 0 else ():
            blocks = numbers[:, left : left + p].reshape(-1, p, p)
            positive = (np.diagonal(blocks, axis1=1, axis2=2) > 0).all()
            # Two equal columns of ratings would give small blocks by chance.
            if positive and (p > 2 or rows <= 8) and np.allclose(blocks, blocks.mT, 1e-3, 0):
                return len(blocks)
    return 0


def check_not_transposed(cells: pd.DataFrame, header: Sequence[str], by: str) -> None:
    """Refuse a table whose header is a row of group labels, above a row for each trait."""
    name, *labels = [key(cell) for cell in header if cell] or [""]
    if name == key(by) and len(labels) >= 6 and len(set(labels)) <= len(labels) / 3:
        traits = cells[list(map(key, header)).index(name)]
        if traits.is_unique:
            raise InputError(
                f"{by!r} names a row, so the individuals seem to be in columns. Transpose the "
                "table, to give each individual a row."
            )


def check_header(cells: pd.DataFrame, header: Sequence[str], by: Sequence[str]) -> None:
    """Refuse a header that is the first row of data."""
    if sum(map(looks_numeric, header)) < 2:
        return
    head = cells.iloc[:: 1 + len(cells) // 1000]
    first, below = _roughly(pd.DataFrame([header]))[0], _roughly(head)
    numeric = np.flatnonzero(np.isfinite(below).mean(axis=0) > 0.5)
    named = [j for j in numeric.tolist() if np.isnan(first[j]) and key(header[j]) not in NO_NUMBER]
    numeric = numeric[np.isfinite(first[numeric])]
    if named or len(numeric) < 2 or (np.diff(first[numeric]) == 1).all():
        return
    low, high = np.nanmin(below[:, numeric], axis=0), np.nanmax(below[:, numeric], axis=0)
    if np.mean(np.abs(first[numeric] - (low + high) / 2) <= 2 * (high - low)) <= 0.5:
        return
    recurring = [j for j, x in enumerate(header) if key(x) and key(x) in map(key, head[j])]
    labels = [j for j in recurring if head[j].nunique() <= len(head) / 3]
    chosen = []
    for name in by:
        matches = [j for j, other in enumerate(header) if key(other) == key(name)]
        if matches and not set(matches) & set(recurring):
            return  # a true name, beside numbers such as wavelengths
        if name in [str(j + 1) for j in labels]:
            matches = [int(name) - 1]
        words = [j for j in labels if j not in numeric]
        chosen += ([j for j in matches if j in labels] or matches or words)[:1]
    text = f"The file has no header: its first row, {listed(header, 4)}, is one of data."
    if len(chosen) < len(by):
        raise InputError(Note(f"{text} Name the columns by their numbers, from 1", header_row=0))
    raise Refusal(Problem(text, {"header_row": 0, "by": [str(j + 1) for j in chosen]}))


def check_not_long(cells: pd.DataFrame, header: Sequence[str], by: Sequence[int]) -> None:
    """Refuse a table in which each subject has a row for each occasion or trait."""
    others = [j for j in range(len(header)) if j not in by]
    for subject in (j for j in others if _SUBJECT.search(key(header[j]))):
        subjects = cells.groupby([*by, subject]).ngroups
        if not 0 < subjects <= len(cells) / 1.5:
            continue
        for j in others:
            of_traits = _TRAIT.fullmatch(key(header[j]))
            if not (of_traits or _OCCASION.fullmatch(key(header[j]))):
                continue
            if cells.duplicated([*by, subject, j]).mean() >= 0.05:
                continue
            text = (
                f"Subjects repeat: {header[subject]!r} names {subjects} of them in {len(cells)} "
                f"rows, one for each {header[j]!r}."
            )
            reshape = "one row for each subject (pivot in pandas, pivot_wider in R)."
            if of_traits:
                text += f" Reshape this long format to {reshape} If the rows are independent, "
                raise InputError(Note(f"{text}name the measurements", columns=...))
            text += (
                " The rows are related, as sibs or repeats are, and can be tested in clusters. If "
                f"instead each {header[j]!r} gives traits of its own, reshape to {reshape}"
            )
            raise Refusal(Problem(text, {"cluster": [header[subject]]}))
