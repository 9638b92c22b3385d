"""Decide which numeric columns are no traits: the one place that gives a column its role.

A column is judged by a name that its values bear out, by its values alone, by the labels that tie
rows together, and last by how it stands among the columns that are left. Strong evidence gives a
sure role, and weak a doubt.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpcbook.notes import Note, alert
from cpcbook.screening.company import (
    Standing,
    coarser_and_wider,
    in_series,
    on_one_scale,
    standings,
)
from cpcbook.screening.names import words
from cpcbook.screening.patterns import Column, Labels

# Surprises, which a trait reaches once in a million tables, and once in a thousand.
STRONG, WEAK = 14, 7
MOST_LABELS = 50  # columns
_OF_LABELS = ("code", "serial", "numbered", "either")  # hints


class Role(NamedTuple):
    """What a column is if it is no trait, and whether that is `sure`."""

    what: str
    sure: bool = True


def find_roles(columns: Sequence[Column], others: pd.DataFrame) -> dict[Column, Role]:
    """Return the roles of the columns that may be no traits. `others` are those without numbers."""
    columns = [column for column in columns if column.n >= 6]
    series = in_series(columns)
    roles: dict[Column, Role] = {}

    def add(column: Column, role: Role | None) -> None:
        if role and (column not in roles or role.sure > roles[column].sure):
            roles[column] = role

    def unsettled() -> list[Column]:
        return [column for column in columns if column not in roles or not roles[column].sure]

    for column in columns:
        add(column, _by_name(column, columns))
    for column in unsettled():
        add(column, _by_values(column, column in series))
    tied = _by_labels(unsettled(), [c for c in roles if roles[c].sure], others)
    roles |= {column: Role(what) for column, what in tied.items()}
    if len(unsettled()) < 2:
        # Where nearly all columns follow a label or a cycle, it is the rows that are repeated.
        for column in *tied, *filter(Column.cycles, roles):
            if column.few or not column.is_numbered:
                roles[column] = roles[column]._replace(sure=False)
    for column, role in _by_company(unsettled(), series).items():
        add(column, role)
    if stranger := coarser_and_wider([column for column in columns if column not in roles]):
        roles[stranger] = Role("another kind of quantity than the rest", sure=False)
    return {column: roles[column] for column in columns if column in roles}


def on_doubts(roles: Mapping[Any, Role]) -> list[Note]:
    """Raise an alert on columns that are used in spite of these roles."""
    if not roles:
        return []
    looks = [f"{name!r} looks like {role.what}" for name, role in roles.items()]
    if len(looks) == 1:
        text = f"Column {looks[0]}, but is used as a measurement. If it is none, leave it out"
    else:
        text = f"Some columns that are used may be no measurements: {'; '.join(looks)}. If so, "
        text += "leave them out"
    return [alert(text, exclude=list(roles))]


def _by_name(column: Column, columns: Sequence[Column]) -> Role | None:
    """Believe a name if the values are what it promises."""
    whole, name = column.whole, words(column.name)
    match column.hint:
        case "id" if column.mostly_whole:
            return Role("an identifier")
        case "id" if name[-1].startswith("id"):
            # It may as well be an inner diameter.
            return Role("an identifier", sure=False)
        case "serial" if column.mostly_whole and (column.unique or column.comes_in_runs()):
            return Role("an identifier")
        case "year" if whole and (len(name) == 1 or column.within(1000, 2100)):
            return Role("a year")
        case "month" if whole and column.within(1, 12):
            return Role("a month")
        case "day" if whole and column.within(0, 366):
            return Role("a day")
        case "date":
            # A date of laying or flowering may be a trait, but is not counted from long ago.
            return Role("a date", name[0] in ("date", "datum") or column.levels[0] > 10_000)
        case "latitude" | "longitude":
            paired = {"latitude", "longitude"} <= {other.hint for other in columns}
            spelt_out = name[-1].endswith(("itude", "ing"))
            if (column.within(-180, 360) or column.levels[0] > 10_000) and (paired or spelt_out):
                return Role("a coordinate of a place")
    return None


def _by_values(column: Column, in_series: bool) -> Role | None:
    """Find the patterns that people give to labels, and nature gives to no trait."""
    if not (column.whole or column.repeats):
        return None
    if column.distinct == 1:
        return Role("constant")
    if column.is_constant_in_groups():
        return Role("constant in each group")
    if column.is_date():
        return Role("a date")
    if column.whole and column.counts_rows():
        return Role("a row number or an identifier")
    years = column.whole and column.within(1950, 2050)
    if column.cycles():
        return Role("a year" if years else "a row number that runs in cycles")
    if column.levels.tolist() in ([0, 1, 9], [1, 2, 9], [0, 1, 99], [1, 2, 99]):
        return Role("a code with two values, and one for unknown")
    if column.distinct == 2 and column.whole:
        return _two_values(column, in_series)
    if (surprise := column.balance()) > WEAK:
        return Role("a factor of a balanced design", surprise > STRONG or column.comes_in_runs())
    if years:
        return Role("a year", sure=False)
    if column.whole and (surprise := column.avoids_ties()) > WEAK:
        return Role("an identifier", surprise > 2 * STRONG)
    long = column.whole and column.levels[0] >= 10_000
    if (long or column.hint in ("code", "circumstance")) and column.is_scattered():
        return Role("a label that rows share")
    return None


def _two_values(column: Column, in_series: bool) -> Role | None:
    """A count or a rating has only two values if it hardly varies, or if the rows are few."""
    if column.hint == "code":
        return Role("a code with two values")
    low, high = column.span
    even = column.counts.min() >= 0.2 * column.n
    if in_series and not (even and column.n >= 100):
        return None
    a_count = high == low + 1 and 2 < low < 1000  # such as 8 or 9 fin rays
    if a_count or not (even or column.within(-1, 2)):
        return None
    rows = 60 if low == 0 else 30  # in which a count would have gone further
    return Role("a code with two values", column.n >= rows and column.hint != "trait")


def _by_labels(
    columns: Sequence[Column], settled: Sequence[Column], others: pd.DataFrame
) -> dict[Column, str]:
    """Find the columns that describe a site or a family, or number the rows within it."""
    columns = [column for column in columns if column.repeats]
    if not columns:
        return {}
    labels = [
        Labels(column.name, pd.factorize(column.cells)[0])
        for column in dict.fromkeys([*settled, *columns])
        if column.repeats
        and (column in settled or column.hint in _OF_LABELS or column.is_scattered())
    ]
    for name, other in others.iloc[:, :MOST_LABELS].items():
        try:
            labels.append(Labels(str(name), pd.factorize(other)[0]))
        except TypeError:  # lists and the like are no labels
            continue
    found = {}
    for column in columns:
        for label in labels[: 2 * MOST_LABELS]:
            if label.name != column.name and label.fix(column) > STRONG:
                found[column] = f"constant within each {label.name!r}"
            elif column.whole and label.are_numbered_by(column) > STRONG:
                found[column] = f"a row number within each {label.name!r}"
            else:
                continue
            break
    return found


def _by_company(columns: Sequence[Column], series: set[Column]) -> dict[Column, Role | None]:
    """Weigh three signs, of which none will do alone: the name, the shape, and the standing."""
    if not columns:
        return {}
    ratings = on_one_scale(columns)
    even = _evenly_spread(columns) - ratings
    shapes = {column: _odd_shape(column, column in ratings) for column in columns}
    if len(columns) > 2 and all(shapes.values()):  # then it is the rows that are repeated
        shapes = dict.fromkeys(columns, "")
    odd = even | {column for column in columns if shapes[column]}
    named = {column for column in columns if column.hint in ("code", "serial", "circumstance")}
    items = [column for column in columns if column.few and column in series]
    questionnaire = len(items) >= max(3, len(columns) - 3)

    def role(column: Column, standing: Standing) -> Role | None:
        if by_name := _with_name(column, standing, column in odd, column in ratings):
            return by_name
        if questionnaire and column not in series and standing.aloof:
            thin_end = column.counts[-1] < 0.05 * column.n
            sure = column.few and column not in ratings and not thin_end
            return Role("no item of the questionnaire", sure)
        if shapes[column] and not standing.kin:
            return Role(shapes[column], sure=False)
        apart = standing.aloof if column in series else standing.unrelated
        if column in even and apart and _could_be_labels(column):
            return Role("a code or a setting", sure=False)
        return None

    found = standings(columns, suspects=odd | named)
    return {column: role(column, found[column]) for column in columns if column.hint != "trait"}


def _evenly_spread(columns: Sequence[Column]) -> set[Column]:
    """Return the columns with an even spread, if others thin out toward their ends."""
    if sum(column.flatness < WEAK / 2 for column in columns) < min(2, len(columns) - 1):
        return set()
    # Of numbers with decimals only those of places are in question, which have the most.
    fine = 2 + np.median([column.decimals for column in columns])
    even = (column for column in columns if column.flatness > WEAK and column.is_even())
    return {column for column in even if column.whole or fine <= column.decimals < 8}


def _could_be_labels(column: Column) -> bool:
    """Tell whether the numbers are few, long, or counted from the start, but no percentages."""
    low, high = column.span
    counted = low <= 1 and column.distinct > high / 2 and not 95 <= high <= 100
    return counted or column.distinct <= 6 or low >= 1000 or not column.whole


def _odd_shape(column: Column, rating: bool) -> str:
    """Say what a column's values look like, if they aren't spread as a trait's are."""
    low, high = column.span
    if low >= 10_000 and high < 1.1 * low:
        return "a date, a place or a serial number"
    if column.is_scattered() or column.numbers_runs():
        return "a label that rows share"
    if column.holes() > STRONG or (column.is_jagged() and not rating):
        return "a set of codes"
    return ""


def _with_name(column: Column, standing: Standing, odd: bool, rating: bool) -> Role | None:
    """Judge a column whose name hints at a label, but whose values don't settle the matter."""
    codes = column.whole and column.repeats
    match column.hint:
        case "circumstance":
            return Role("a covariate", sure=False)
        case "code" if rating and standing.kin:  # such as how much one's family matters
            return None
        case "code" if codes:
            return Role("a code", standing.aloof or (not rating and (odd or not standing.kin)))
        case "code" | "serial" if (column.mostly_whole or column.repeats) and not standing.kin:
            return Role("a label", sure=column.whole and odd)
        case "numbered" if column.whole and column.unique and not standing.kin:
            if odd or (standing.aloof and column.levels[0] >= 100):
                return Role("an identifier", sure=odd)
        case "either" | "numbered" if codes and odd:
            return Role("a code", sure=standing.unrelated)
        case "either" if codes and (standing.aloof or (column.distinct > 30 and not standing.kin)):
            return Role("a code", sure=False)
    return None
