"""How a column stands among the others. Traits tend to vary together; a code goes its own way."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from cpcbook.screening.names import stem
from cpcbook.screening.patterns import Column

MOST_ROWS = 5000  # which show any correlation that matters


class Standing(NamedTuple):
    """A column's correlation with the traits, against theirs with each other."""

    kin: bool  # as close as theirs
    unrelated: bool  # no closer than chance, where theirs are; or aloof
    aloof: bool  # far looser than theirs, which are close


def standings(columns: Sequence[Column], suspects: Collection[Column]) -> dict[Column, Standing]:
    """Judge each column by its closest link, within groups, to one that isn't in `suspects`."""
    step = 1 + len(columns[0].cells) // MOST_ROWS
    scores = np.zeros((len(columns), len(columns[0].cells[::step])))
    for j, column in enumerate(columns):
        full = np.zeros(len(column.cells))
        full[column.known] = column.residuals
        scores[j] = full[::step] / (np.linalg.norm(full[::step]) or 1)
    correlations = np.abs(scores @ scores.T)
    np.fill_diagonal(correlations, 0)
    traits = np.array([column not in suspects for column in columns])
    links = correlations[:, traits].max(axis=1, initial=0)
    found = {}
    for j, column in enumerate(columns):
        others = np.delete(links, j)[np.delete(traits, j)]
        usual = np.median(others) if len(others) else 0
        error = np.sqrt(step / column.n)
        loose = links[j] < 0.6 * usual
        aloof = bool(loose and usual > max(0.25, 3.5 * error))
        found[column] = Standing(
            kin=bool(not loose and links[j] > max(0.3, 2.5 * error)),
            unrelated=bool(
                aloof or (links[j] < min(usual, max(0.1, 3 * error)) and usual > 2.5 * error)
            ),
            aloof=aloof,
        )
    return found


def in_series(columns: Sequence[Column]) -> set[Column]:
    """Return the columns that are numbered alike, such as Q1, Q2 and Q3."""
    stems = Counter(stem(column.name) for column in columns)
    least = min(3, max(2, len(columns)))
    return {c for c in columns if stem(c.name) and stems[stem(c.name)] >= least}


def on_one_scale(columns: Sequence[Column]) -> set[Column]:
    """Return the columns of a few whole numbers whose range two others share, as ratings do."""
    spans = Counter(column.span for column in columns if column.few)
    return {column for column in columns if column.few and spans[column.span] >= 3}


def coarser_and_wider(columns: Sequence[Column]) -> Column | None:
    """Find a body weight or the like among many fine measurements of one kind."""
    if len(columns) < 10:
        return None
    spreads = np.array([np.median(np.abs(c.residuals)) * c.unit for c in columns])
    widest = columns[int(spreads.argmax())]
    rest = [column for column in columns if column is not widest]
    if spreads.max() < 4 * np.sort(spreads)[-2] or stem(widest.name) == stem(rest[0].name) != "":
        return None
    return widest if all(column.decimals >= widest.decimals + 2 for column in rest) else None
