"""What the values of one numeric column show. `roles` weighs this evidence.

Where a pattern could arise by chance, its strength is a surprise: minus the logarithm of the
probability that a trait would show it.
"""

from functools import cached_property

import numpy as np
from scipy import special, stats

from cpcbook.arrays import Array
from cpcbook.inputs.names import hint

FEW = 12  # values, as of a rating or a code
COMMON = 5  # rows with one value


class Column:
    """A name and its `cells`. The `values` are the finite ones, and `groups` codes their groups.

    `levels` are the distinct values in rising order, and `counts` say how often each occurs.
    """

    def __init__(self, name: str, cells: Array, groups: Array) -> None:
        self.name, self.hint, self.cells = name, hint(name), cells
        self.known = np.isfinite(cells)
        complete = self.known.all()
        self.values = cells if complete else cells[self.known]
        self._groups = groups if complete else groups[self.known]
        self.levels, self.counts = np.unique(self.values, return_counts=True)
        self.n, self.distinct = len(self.values), len(self.levels)
        self.whole = bool((self.levels == np.rint(self.levels)).all())

    @cached_property
    def groups(self) -> Array:
        """Codes from 0, where the rows without a group form one of their own."""
        return self._groups + 1

    @cached_property
    def residuals(self) -> Array:
        """The values less their group's mean, in units of the largest value."""
        values = self.values / (np.abs(self.levels).max() or 1)
        means = np.bincount(self.groups, values) / np.bincount(self.groups).clip(1)
        return values - means[self.groups]

    @cached_property
    def table(self) -> Array:
        """How often each value occurs in each group, for the pairs that occur."""
        pairs = self.groups * self.distinct + np.searchsorted(self.levels, self.values)
        return np.unique(pairs, return_counts=True)[1]

    @property
    def span(self) -> tuple[float, float]:
        return self.levels[0], self.levels[-1]

    @property
    def repeats(self) -> bool:
        return self.distinct <= 0.7 * self.n

    @property
    def mostly_whole(self) -> bool:
        """Labels such as 507 may have a 507.2 among them."""
        return bool(np.mean(self.values == np.rint(self.values)) > 0.5)

    @property
    def few(self) -> bool:
        return self.whole and self.distinct <= FEW

    @property
    def unique(self) -> bool:
        """Hardly any value occurs twice in a group."""
        return len(self.table) > 0.98 * self.n

    @cached_property
    def decimals(self) -> int:
        """The number of decimals that were recorded, up to 8."""
        some = self.levels[:: 1 + self.distinct // 200].clip(-1e9, 1e9)
        return next((d for d in range(8) if np.abs(some - some.round(d)).max() < 1e-10), 8)

    def within(self, low: float, high: float) -> bool:
        return bool(low <= self.levels[0] and self.levels[-1] <= high)

    def is_constant_in_groups(self) -> bool:
        k = np.count_nonzero(np.bincount(self.groups))
        return self.distinct <= k and self.n > 2 * k and len(self.table) == k

    def is_date(self) -> bool:
        """Recognise dates written as 20240131."""
        if not (self.whole and self.within(19000101, 21001231)):
            return False
        return bool((self.levels % 100 <= 31).all() and (self.levels // 100 % 100 <= 12).all())

    def counts_rows(self) -> bool:
        """Recognise row numbers, be they shuffled, in larger steps, or new in every group."""
        steps, (low, high) = np.diff(self.values), self.span
        rising = np.mean(steps == 1) > 0.9 or (steps[0] > 0 and (steps == steps[0]).all())
        return (bool(rising) or self.distinct == self.n == high - low + 1) and self.unique

    def avoids_ties(self) -> float:
        """Return the surprise that no two whole numbers are equal, though they lie so close."""
        if self.distinct < self.n:
            return 0
        return float(self.n**2 / 2 / (self.levels[-1] - self.levels[0] + 1))

    def cycles(self) -> bool:
        """Recognise 1, 2, 3, 1, 2, 3, 1, 2, …, and any other values that come round in turn."""
        if self.n < 12 or self.distinct > self.n / 2:
            return False
        ranks = np.searchsorted(self.levels, self.values[:5000])
        steps, period = np.diff(ranks), self.distinct
        onward, anew = steps == 1, (steps < 0) & (ranks[1:] == 0)
        # A short trait that is sorted within its groups would pass, but for its ties.
        if np.mean(onward | anew) > 0.9 and anew.sum() >= 3 and self.n >= 18:
            return True
        if len(ranks) < max(18, 3 * period) or len(set(ranks[:period])) < period:
            return False
        return bool(np.mean(ranks[period:] == ranks[:-period]) > 0.95)

    def balance(self) -> float:
        """Return the surprise that, in every group, all of its values are equally frequent."""
        if self.distinct > self.n / 2 or np.ptp(self.counts):
            return 0
        sizes = np.bincount(self.groups)
        sizes = sizes[sizes > 0]
        if len(self.table) != len(sizes) * self.distinct:
            return 0
        table = self.table.reshape(len(sizes), self.distinct)
        if np.ptp(table, axis=1).any():
            return 0
        ways = special.gammaln(sizes + 1).sum() - special.gammaln(table + 1).sum()
        return float(self.n * np.log(self.distinct) - ways)

    def comes_in_runs(self) -> bool:
        return bool(np.count_nonzero(np.diff(self.values)) <= len(self.table))

    def is_scattered(self) -> bool:
        """Tell whether values repeat at odd intervals, where a trait would fill the gaps between.

        Rounded, converted and transformed measurements repeat too, but at even intervals.
        """
        if not 4 <= self.distinct <= self.n / 2 or self.n < 20 or np.median(self.counts) < 2:
            return False
        if self.within(0, 1):  # shares of small counts
            return False
        gaps = np.diff(self.levels)
        ticks = np.rint(gaps.clip(max=1e9) * 10**self.decimals).astype(np.int64)
        coarse = np.median(ticks) >= 4 * np.gcd.reduce(ticks)
        return bool(coarse and np.median(np.abs(np.diff(np.log(gaps)))) > 0.5)

    def holes(self) -> float:
        """Return the surprise at whole numbers that never occur, between some that are common."""
        beside = np.minimum(self.counts[1:], self.counts[:-1])
        gaps, beside = np.diff(self.levels)[beside >= COMMON], beside[beside >= COMMON]
        # People who estimate or read off a scale favour round numbers.
        if not self.whole or len(gaps) < 3 or self.counts[self.levels % 5 == 0].sum() > self.n / 2:
            return 0
        skipped = beside[gaps > 1.4 * gaps.min()]
        # One hole may lie between two groups.
        return float(skipped.sum() - skipped.max(initial=0))

    def is_shaped_like_codes(self) -> bool:
        """Tell whether classes are numbered from 0 or 1, without the thin ends of a trait."""
        low, high = self.span
        if not self.whole or low not in (0, 1) or high > 31 or self.n < 40:
            return False
        if self.distinct == 3:
            return bool(self.counts.min() > 0.1 * self.n)
        counts = np.bincount((self.values - low).astype(int))
        if self.values.var() > 0.85 * (len(counts) ** 2 - 1) / 12 and (
            stats.chisquare(counts).pvalue > 0.01
        ):
            return True
        left, right = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
        rim = np.minimum(left, right)
        return self.few and bool((rim - counts > 3.5 * np.sqrt(rim + counts)).any())


class Labels:
    """A column that ties rows together. `codes` is −1 where it is missing."""

    def __init__(self, name: str, codes: Array) -> None:
        self.name, self.codes = name, codes

    def fix(self, column: Column) -> float:
        """Return the surprise that rows with one label have one value."""
        codes, values = self._beside(column)
        last = np.empty(codes.max(initial=0) + 1)
        last[codes] = values
        if not len(codes) or (last[codes] != values).any():
            return 0
        echoes = len(codes) - np.count_nonzero(np.bincount(codes))
        if echoes < column.n / 4:  # a few rows that were entered twice
            return 0
        return float(-echoes * np.log(np.unique(values, return_counts=True)[1].max() / len(codes)))

    def are_numbered_by(self, column: Column) -> float:
        """Return the surprise that rows with one label never share one of a few values."""
        codes, values = self._beside(column)
        sizes = np.bincount(codes)
        if not len(codes) or not sizes.max() <= column.distinct <= 1.5 * sizes.max():
            return 0
        pairs = codes * column.distinct + np.searchsorted(column.levels, values)
        if len(np.unique(pairs)) < len(pairs):
            return 0
        return float(np.sum(sizes * (sizes - 1) / 2) / column.distinct)

    def _beside(self, column: Column) -> tuple[Array, Array]:
        both = column.known & (self.codes >= 0)
        return self.codes[both], column.cells[both]
