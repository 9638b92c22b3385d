"""Numbers that were not measured: codes for a missing value, computed columns, and copied rows."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import covariance
from cpcbook.arrays import Array
from cpcbook.errors import Problem
from cpcbook.notes import Note, alert
from cpcbook.screening import rank
from cpcbook.screening.names import is_of_a_ratio
from cpcbook.screening.patterns import COMMON, FEW, Column
from cpcbook.text import label, listed

FAR, VERY_FAR = 4, 10  # standard deviations, for a usual code and for any other value
MOST_ROWS = 5000  # among which copies are sought
MOST_COLUMNS = 120  # among which functions are sought
_USUAL_CODE = re.compile(r"0|-[1-9]|9|-?(9+[6-9]|88+|77+)(\.9+)?")


def placeholders(columns: Sequence[Column]) -> list[Problem]:
    """Find repeated values far from the rest of their column, such as −999."""
    far = {column: _far_values(column) for column in columns}
    codes = sorted({*_past_the_scale(columns)}.union(*far.values()))
    # A code in one column is one in the others too, unless it lies among their values.
    found = {
        column: own
        for column in columns
        if (own := [c for c in codes if c in far[column] or _lies_apart(column, c)])
    }
    if not found:
        return []
    places = [
        f"{column.name!r} has {' or '.join(map(label, own))} in "
        f"{_rows(int(np.isin(column.values, own).sum()))}"
        for column, own in found.items()
    ]
    more = f" (and likewise {len(places) - 10} more columns)" if len(places) > 10 else ""
    text = (
        f"Column {', '.join(places[:10])}{more}, far from the other values. That looks like a "
        "code for a missing value."
    )
    real = [c.name for c in columns if np.isin(codes, c.levels).sum() > len(found.get(c, ()))]
    if not real:
        return [Problem(text, {"missing": [int(c) if c.is_integer() else c for c in codes]})]
    each = [f"{column.name}={label(code)}" for column, own in found.items() for code in own]
    return [Problem(f"{text} In {listed(real, 5)} the same number looks real.", {"missing": each})]


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows"


def _past_the_scale(columns: Sequence[Column]) -> list[float]:
    """Find a 9 or a −1 to which several ratings skip from the same well-used end."""
    beside: dict[tuple[float, float], list[int]] = {}
    for column in (column for column in columns if column.few and column.distinct > 3):
        for end, inner in (0, 1), (-1, -2):
            code, last = column.levels[[end, inner]]
            if code in (-1, 9) and abs(code - last) > 1:
                beside.setdefault((code, last), []).append(column.counts[inner])
    return [float(code) for (code, _), n in beside.items() if len(n) > 1 and sum(n) >= 20]


def _far_values(column: Column) -> list[float]:
    if column.distinct == column.n or column.distinct < 4:
        return []
    ends = sorted({*range(3), *range(column.distinct - 3, column.distinct)})
    usual = [i for i in ends if _USUAL_CODE.fullmatch(label(column.levels[i]))]
    # Codes are set aside together, or each would hide the others.
    found = [i for i in usual if column.counts[i] >= 2 and _is_far(column, i, usual, FAR)]
    for i in 0, column.distinct - 1:
        if i not in usual and column.counts[i] >= 3 and _is_far(column, i, [i, *found], VERY_FAR):
            found.append(i)
    return [float(column.levels[i]) for i in found]


def _is_far(column: Column, i: int, aside: list[int], limit: float) -> bool:
    value, rest = column.levels[i], np.delete(column.levels, aside)
    if len(rest) < 2:
        return False
    gap = max(rest[0] - value, value - rest[-1])
    # Counts and ratings skip a few steps by chance.
    if gap < (0.8 * limit if column.whole else 4) * np.median(np.diff(rest)):
        return False
    if value < 0 <= rest[0] and limit == FAR:
        return True
    kept = ~np.isin(column.values, column.levels[aside])
    values, groups = column.values[kept] / gap, column.groups[kept]
    sizes = np.bincount(groups)
    df = len(values) - np.count_nonzero(sizes)
    if df < 6:
        return False
    means = np.bincount(groups, values) / sizes.clip(1)
    spread = np.linalg.norm(values - means[groups]) / np.sqrt(df)
    distance = np.abs(means[sizes > 0] - value / gap).min()
    return bool(spread < 2 / 3 and distance > limit * (1 + 10 / df) * spread)


def _lies_apart(column: Column, code: float) -> bool:
    """Tell whether a number occurs, and is neither amid the other values nor next to them."""
    rest = column.levels[column.levels != code]
    if len(rest) == column.distinct or not len(rest):
        return False
    usual = [bool(_USUAL_CODE.fullmatch(label(x))) and abs(x) > 6 for x in rest[[0, -1]]]
    rest = rest[int(usual[0]) : len(rest) - int(usual[1])] if len(rest) > 3 else rest
    reach = 1 if column.few or len(rest) < 2 else 3 * np.median(np.diff(rest))
    return not rest[0] - reach <= code <= rest[-1] + reach


def on_copies(columns: Sequence[Column]) -> list[Note]:
    """Raise an alert if many complete rows recur, though their values are too varied for that."""
    if len(columns) < 2:
        return []
    rows = pd.DataFrame({j: c.cells[:MOST_ROWS] for j, c in enumerate(columns)}).dropna()
    counts = rows.value_counts()
    copied = int((counts > 1).sum())
    # People give the same answer to every item far more often than chance would have it.
    if copied < max(COMMON, len(counts) / 4) or rows.nunique().max() <= FEW:
        return []
    chance = np.prod([np.sum(rows[j].value_counts(normalize=True) ** 2) for j in rows])
    if len(counts) ** 2 / 2 * chance > copied / 100:
        return []
    first = "the first " if len(columns[0].cells) > MOST_ROWS else ""
    text = (
        f"Only {len(counts):,} of {first}{len(rows):,} rows differ from each other. If rows "
        "were entered more than once, the p-values are too small: delete the copies."
    )
    return [alert(text)]


def functions(columns: Sequence[Column]) -> list[Problem]:
    """Find the columns that are computed from others, such as a logarithm or a ratio.

    Sums are left to the check of rank.
    """
    if not 2 <= len(columns) <= MOST_COLUMNS:
        return []
    sources = _monotone(columns)
    sources |= _products([column for column in columns if column not in sources])
    if not sources:
        return []
    each = [
        f"{derived.name!r} is a function of {' and '.join(repr(x.name) for x in inputs)}"
        for derived, inputs in sources.items()
    ]
    text = (
        f"Column {', '.join(each)}. That adds no trait, and can pass off a difference in means as "
        "one in covariances."
    )
    return [Problem(text, {"exclude": [column.name for column in sources]})]


def _monotone(columns: Sequence[Column]) -> dict[Column, list[Column]]:
    """Map each column that rises or falls with another without fail to that other."""
    some = _some_rows(columns)
    moves = (some[1:] > some[:-1]).astype(float) - (some[1:] < some[:-1])
    agreeing, both = moves.T @ moves, np.abs(moves).T @ np.abs(moves)
    sources: dict[Column, list[Column]] = {}
    for i, j in np.argwhere(np.triu((np.abs(agreeing) == both) & (both > 0), 1)).tolist():
        source, derived = columns[i], columns[j]
        if source.distinct < derived.distinct / 2:
            source, derived = derived, source
        if source not in sources and derived not in sources:
            known = source.known & derived.known
            if _follows(source.cells[known], np.sign(agreeing[i, j]), derived.cells[known]):
                sources[derived] = [source]
    return sources


def _products(columns: Sequence[Column]) -> dict[Column, list[Column]]:
    """Find ratios and products: but for rounding, their logarithms are sums of the others'."""
    columns = [column for column in columns if column.distinct >= 10 and column.levels[0] > 0]
    if len(columns) < 3:
        return {}
    rows = _some_rows(columns)
    logs = np.log(rows[np.isfinite(rows).all(axis=1)])
    if len(logs) < max(20, 2 * len(columns)) or not np.ptp(logs, axis=0).all():
        return {}
    pooled = covariance(logs)
    if not rank.is_nearly_singular(pooled):
        return {}
    sources: dict[Column, list[Column]] = {}
    for tie in rank.short_ties(pooled, rank.rounding_noise(logs, True), len(logs) - 1):
        for last in sorted(tie, key=lambda j: (_looks_computed(columns[j]), j), reverse=True):
            inputs = sorted(set(tie) - {last})
            powers = np.linalg.lstsq(pooled[np.ix_(inputs, inputs)], pooled[inputs, last])[0]
            # Close traits have powers of any size, and an index has whole ones.
            whole = np.abs(powers - powers.round()) < 0.06 * np.abs(powers)
            involved = any(columns[last] in (x, *others) for x, others in sources.items())
            if len(inputs) > 1 and whole.all() and not involved:
                sources[columns[last]] = [columns[j] for j in inputs]
                break
    return sources


def _looks_computed(column: Column) -> bool:
    return column.decimals >= 6 or is_of_a_ratio(column.name)


def _some_rows(columns: Sequence[Column]) -> Array:
    return np.array([column.cells[:: 1 + len(column.cells) // 500] for column in columns]).T


def _follows(x: Array, sign: float, y: Array) -> bool:
    """Tell whether y is monotone in x, at more points than two close traits would be by chance."""
    if (np.diff((sign * y)[np.lexsort([sign * y, x])]) < 0).any():
        return False
    points, counts = len(np.unique(x)), np.unique(y, return_counts=True)[1]
    if points >= 30 and (len(counts) >= 30 or np.sum(counts >= COMMON) >= 3):
        return True
    if min(points, len(counts)) < 5 or (len(x) < 30 and np.ptp(x - sign * y) == 0):
        return False  # two short columns of ratings may agree
    forms = [[v / np.abs(v).max(), *_logarithms(v)] for v in (x, y)]
    return any(1 - np.corrcoef(u, v)[0, 1] ** 2 < 1e-5 for u in forms[0] for v in forms[1])


def _logarithms(values: Array) -> list[Array]:
    return [np.log(values + shift) for shift in (0, 1) if values.min() + shift > 0]
