"""Decide which numeric columns are no traits: the one place that gives a column its role.

A column is judged by its own values, then by the labels that tie rows together, and last by how
it stands among the columns that are left. Strong evidence gives a sure role, and weak a doubt.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.inputs.names import stem
from cpcbook.inputs.patterns import Column, Labels
from cpcbook.notes import Note, alert

# Surprises, which a trait reaches once in a million tables, and once in a thousand.
STRONG, WEAK = 14, 7
MOST_LABELS = 50  # columns


class Role(NamedTuple):
    """What a column is if it is no trait, and whether that is `sure`."""

    what: str
    sure: bool = True


def find_roles(columns: Sequence[Column], others: pd.DataFrame) -> dict[Column, Role]:
    """Return the roles of the columns that may be no traits. `others` are those without numbers."""
    columns = [column for column in columns if column.n >= 6]
    series = _in_series(columns)
    roles = {
        column: role
        for column in columns
        if (role := _by_name(column, columns) or _by_values(column, column in series))
    }

    def unsettled() -> list[Column]:
        return [column for column in columns if column not in roles or not roles[column].sure]

    tied = _by_labels(unsettled(), roles, others)
    roles |= {column: Role(what) for column, what in tied.items()}
    if len(unsettled()) < 2:
        # Where nearly all columns follow a label or a cycle, it is the rows that are repeated.
        for column in *tied, *filter(Column.cycles, roles):
            roles[column] = roles[column]._replace(sure=False)
    roles |= _by_company(unsettled(), series)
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


def _in_series(columns: Sequence[Column]) -> set[Column]:
    """Return the columns that are numbered alike, such as Q1, Q2 and Q3."""
    stems = Counter(stem(column.name) for column in columns)
    least = min(3, max(2, len(columns)))
    return {c for c in columns if stem(c.name) and stems[stem(c.name)] >= least}


def _by_name(column: Column, columns: Sequence[Column]) -> Role | None:
    """Believe a name if the values are what it promises."""
    whole, name = column.whole, column.name.casefold()
    match column.hint:
        case "id" if column.mostly_whole:
            return Role("an identifier")
        case "id" if not name.startswith("id") or len(name) == 2:
            # It may as well be an inner diameter.
            return Role("an identifier", sure=False)
        case "serial" if column.mostly_whole:
            return Role("an identifier", column.unique or column.comes_in_runs())
        case "numbered" if column.mostly_whole and column.unique and column.n >= 20:
            low, high = column.span
            if low >= 100:
                return Role("an identifier", sure=low >= 1000 and high < 2 * low)
        case "year" if whole and (name.isalpha() or column.within(1000, 2100)):
            return Role("a year")
        case "month" if whole and column.within(1, 12):
            return Role("a month")
        case "day" if whole and column.within(0, 366):
            return Role("a day")
        case "date":
            # A date of laying or flowering may be a trait, but is not counted from long ago.
            return Role("a date", name.isalpha() or column.levels[0] > 10_000)
        case "latitude" | "longitude":
            paired = {"latitude", "longitude"} <= {other.hint for other in columns}
            spelt_out = name.endswith(("itude", "ing"))
            if (column.within(-180, 360) or column.levels[0] > 10_000) and (paired or spelt_out):
                return Role("a coordinate of a place")
    return None


def _by_values(column: Column, in_series: bool) -> Role | None:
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
    if column.distinct == 2 and column.whole:
        return _two_values(column, in_series)
    if (surprise := column.balance()) > WEAK:
        return Role("a factor of a balanced design", surprise > STRONG or column.comes_in_runs())
    if years:
        return Role("a year", sure=False)
    if column.whole and (surprise := column.avoids_ties()) > WEAK:
        return Role("an identifier", surprise > 2 * STRONG)
    if column.is_scattered():
        long = column.whole and column.levels[0] >= 10_000
        return Role("a label that rows share", long or column.hint in ("code", "circumstance"))
    if column.holes() > STRONG:
        return Role("a set of codes", sure=False)
    return None


def _two_values(column: Column, in_series: bool) -> Role | None:
    """A count or a rating has only two values if it hardly varies, or if the rows are few."""
    even = column.counts.min() >= 0.2 * column.n
    if in_series and not (even and column.n >= 100):
        return None
    if column.hint != "code" and not (even or column.within(-1, 2)):
        return None
    rows = 60 if column.levels[0] == 0 else 30  # in which a count would have gone further
    sure = column.hint == "code" or (column.n >= rows and column.hint != "trait")
    return Role("a code with two values", sure)


def _by_labels(
    columns: Sequence[Column], roles: Mapping[Column, Role], others: pd.DataFrame
) -> dict[Column, str]:
    """Find the columns that describe a site or a family, or number the rows within it."""
    columns = [column for column in columns if column.repeats]
    if not columns:
        return {}
    labels = [
        Labels(column.name, pd.factorize(column.cells)[0])
        for column, role in roles.items()
        if column.repeats and (role.sure or column.is_scattered())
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


def _by_company(columns: Sequence[Column], series: set[Column]) -> dict[Column, Role]:
    """Find the columns that are unlike all the others, and go their own way."""
    named = [c for c in columns if c.hint in ("code", "circumstance")]
    roles = {column: Role("a covariate", sure=False) for column in named}
    roles = {c: role for c, role in roles.items() if c.whole or c.repeats or c.hint != "code"}
    roles |= _coarser_and_wider([column for column in columns if column not in roles])
    items = [column for column in columns if column.few and column in series]
    # Beside a questionnaire, any column that is no item stands out.
    questionnaire = len(items) >= 3 and len(items) >= len(columns) - 3
    odd = [
        column
        for column in columns
        if column not in series and column.hint != "trait" and (column.whole or questionnaire)
    ]
    if not odd:
        return roles
    links = _closest_links(columns)
    ranges = Counter(column.span for column in columns if column.few)
    for column in odd:
        usual = np.median([links[other] for other in columns if other is not column] or [0])
        chance = 3.5 / np.sqrt(column.n)
        aloof = usual > max(0.25, chance) and links[column] < 0.6 * usual
        unrelated = aloof or links[column] < chance
        stands_out = aloof or (unrelated and usual > max(0.7 * chance, links[column]))
        alike = column.few and ranges[column.span] >= 3
        if column.hint == "code" and column.whole and column.repeats and (aloof or not alike):
            roles[column] = Role("a code")
        elif questionnaire and aloof:
            thin_end = column.counts[-1] < 0.05 * column.n
            if column.few and not alike and not thin_end:
                roles[column] = Role("a code beside the items")
            else:
                roles[column] = Role("no item of the questionnaire", sure=False)
        elif stands_out and not alike and column.is_shaped_like_codes():
            roles[column] = Role("a code", sure=False)
        elif unrelated and _is_serial(column, columns):
            roles[column] = Role("an identifier", sure=False)
    return roles


def _is_serial(column: Column, columns: Sequence[Column]) -> bool:
    """Recognise long whole numbers that never repeat, beside far smaller ones."""
    if not column.whole or column.distinct < column.n or column.n < 20:
        return False
    rest = max((np.abs(other.span).max() for other in columns if other is not column), default=0)
    return bool(column.levels[0] >= max(10_000, 10 * rest))


def _coarser_and_wider(columns: Sequence[Column]) -> dict[Column, Role]:
    """Find a body weight or the like among many fine measurements of one kind."""
    if len(columns) < 10:
        return {}
    spreads = np.array([np.median(np.abs(c.residuals)) * np.abs(c.span).max() for c in columns])
    widest = columns[int(spreads.argmax())]
    rest = [column for column in columns if column is not widest]
    if spreads.max() < 4 * np.sort(spreads)[-2] or stem(widest.name) == stem(rest[0].name) != "":
        return {}
    if any(column.decimals < widest.decimals + 2 for column in rest):
        return {}
    return {widest: Role("another kind of quantity than the rest", sure=False)}


def _closest_links(columns: Sequence[Column]) -> dict[Column, float]:
    """Return each column's largest correlation with another, within the groups."""
    step = 1 + len(columns[0].cells) // 5000
    scores: Array = np.zeros((len(columns), len(columns[0].cells[::step])))
    for j, column in enumerate(columns):
        full = np.zeros(len(column.cells))
        full[column.known] = column.residuals
        scores[j] = full[::step] / (np.linalg.norm(full[::step]) or 1)
    correlations = np.abs(scores @ scores.T)
    np.fill_diagonal(correlations, 0)
    return dict(zip(columns, correlations.max(axis=1)))
