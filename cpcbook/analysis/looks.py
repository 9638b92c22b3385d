"""Two looks at data with far rows: without the lone errors, and without all that lie far out.

Trimming alone finds differences where the groups share a subpopulation, and keeping every row
loses all power to one typing error. So a difference counts only if both looks find it.
"""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpcbook import costs
from cpcbook.algebra.matrices import whiten
from cpcbook.algebra.residuals import Sample, residuals
from cpcbook.analysis.by_group import (
    measured,
    original,
    some_rows,
    work,
)
from cpcbook.analysis.outlying import Outlying, bulk_of, in_mads, largest_cells
from cpcbook.arrays import Array
from cpcbook.errors import InputError, Refusal
from cpcbook.inputs.groups import Groups, samples_of
from cpcbook.notes import Note

GAP = 2  # between the last row that is set aside and the next
LONE_CELL = 8  # MADs


class Look(NamedTuple):
    """Some of the rows as groups, and the marks that say which of all the rows they are."""

    groups: Groups
    kept: list[Array]

    @property
    def n_dropped(self) -> int:
        return sum(int(np.sum(~marks)) for marks in self.kept)

    def narrowed(self, marks: Sequence[Array]) -> "Look":
        """Keep only these of the look's own rows. Raises `InputError` if they are no groups."""
        if all(map(np.all, marks)):
            return self
        kept = [before.copy() for before in self.kept]
        for before, own in zip(kept, marks):
            before[before.copy()] = own
        return Look(some_rows(self.groups, marks), kept)


class Looks(NamedTuple):
    """The first look, and the second, which is the same one if the `obstacle` rules it out."""

    first: Look
    second: Look
    obstacle: str = ""

    @property
    def distinct(self) -> list[Look]:
        return [self.first] if self.second is self.first else [self.first, self.second]


def whole(groups: Groups) -> Look:
    """Return the look at all rows."""
    return Look(groups, [np.ones(n, dtype=bool) for n in groups.sizes])


def without_lone_errors(look: Look) -> Look:
    """Set aside the few rows that a gap parts from all others, as far as enough rows remain."""
    total = int(look.groups.sizes.sum())
    with contextlib.suppress(InputError):
        # Typing errors can't mask each other here, and a subpopulation shows in every group.
        cells = [largest_cells(in_mads(rows)) for rows in original(look.groups)[1]]
        look = look.narrowed(_below_the_gap(cells, max(3, total // 10), LONE_CELL))
    with contextlib.suppress(InputError):
        # A subpopulation masks itself here, which is wanted.
        distances = [_from_the_others(rows) for rows in samples_of(look.groups)]
        look = look.narrowed(_below_the_gap(distances, max(3, total // 50), 0))
    return look


def look_twice(first: Look, outlying: Outlying, seed: int) -> Looks:
    """Add the look at those rows of the first that the reweighted scatter keeps."""
    if costs.robust_fits(work(first.groups), "reweighted") > costs.MAIN_TEST_BUDGET:
        return Looks(first, first, "Finding the bulk of so many variables would take too long.")
    try:
        known = outlying.bulk if first.n_dropped == 0 else None
        return Looks(first, first.narrowed(known or bulk_of(first.groups, seed)))
    except InputError as error:
        return Looks(first, first, _obstacle(first.groups, error))


def _below_the_gap(distances: Sequence[Array], cap: int, least: float) -> list[Array]:
    """Find the last rank, up to `cap`, whose distance is over `least` and far over the next."""
    ordered = np.sort(np.concatenate(distances))[::-1][: cap + 1]
    gaps = np.flatnonzero(ordered[:-1] > np.maximum(least, GAP * ordered[1:]))
    return [own < (ordered[gaps[-1]] if len(gaps) else np.inf) for own in distances]


def _from_the_others(rows: Sample) -> Array:
    """Return each row's Mahalanobis distance from the other rows of its group."""
    found = residuals(rows)
    df, free = found.df[0], np.maximum(1 - found.hat[0], 1e-6)
    if df <= rows.values.shape[-1]:
        return np.zeros(len(free))  # the others have no covariance matrix
    leverages = np.sum(whiten(found.values[0], found.covariance[0]) ** 2, axis=1) / df / free
    return np.sqrt((df - 1) * leverages / free / np.maximum(1 - leverages, 1e-12))


def _obstacle(groups: Groups, error: InputError) -> str:
    p, h = len(groups.variables), int(groups.sizes.argmin())
    if groups.sizes[h] <= 2 * p:
        return f"Group {groups.names[h]!r} has too few rows for that: it takes over {2 * p}."
    if groups.reduction is None:
        ties = np.array([np.mean(x == np.median(x, axis=0), axis=0) for x in measured(groups)])
        h, j = map(int, np.unravel_index(ties.argmax(), ties.shape))
        if ties[h, j] > 0.5:
            name = groups.variables[j]
            text = f"Column {name!r} has one value in {ties[h, j]:.0%} of group {groups.names[h]!r}"
            return Note(f"{text}. Consider leaving it out", exclude=[name]) if p > 2 else f"{text}."
    return error.problems[0].text if isinstance(error, Refusal) else str(error)
