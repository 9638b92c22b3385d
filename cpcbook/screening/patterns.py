"""What the values of one numeric column show. `roles` weighs this evidence.

Where a pattern could arise by chance, its strength is a surprise: minus the logarithm of the
probability that a trait would show it.
"""

from functools import cached_property

import numpy as np
from scipy import special, stats

from cpcbook.arrays import Array
from cpcbook.screening.names import hint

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

    @property
    def unit(self) -> float:
        """The largest absolute value. Dividing by it keeps squares within floating point."""
        return float(np.abs(self.span).max() or 1)

    @cached_property
    def residuals(self) -> Array:
        """The values less their group's mean, over `unit`."""
        values = self.values / self.unit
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
    def is_numbered(self) -> bool:
        """The values are 1, 2, 3 and so on, or 0, 1, 2, without a gap."""
        return self.whole and self.span in ((0, self.distinct - 1), (1, self.distinct))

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
        k = int(np.count_nonzero(np.bincount(self.groups)))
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
        """Return the surprise that whole numbers hardly ever recur, though they lie so close.

        The numbering may run through the table, or start anew in each group.
        """
        width, surprises = self.levels[-1] - self.levels[0] + 1, [0.0]
        for sizes, distinct in (self.n, self.distinct), (np.bincount(self.groups), len(self.table)):
            if distinct > 0.95 * self.n:
                expected = np.sum(sizes * (sizes - 1.0) / 2) / width
                chance = stats.poisson.cdf(self.n - distinct, expected)
                surprises.append(-np.log(max(chance, 1e-300)))
        return max(surprises)

    def cycles(self) -> bool:
        """Recognise 1, 2, 3, 1, 2, 3, 1, 3, …, and any other values that come round in turn."""
        if self.n < 18 or self.distinct > self.n / 2:
            return False
        ranks = np.searchsorted(self.levels, self.values[:5000])
        steps, period, shares = np.diff(ranks), self.distinct, self.counts / self.n
        anew = (steps < 0) & (ranks[1:] == 0)
        in_turn = np.sum((steps == 1) | anew)
        # A short trait that is sorted within its groups would pass, but for its ties.
        if in_turn > 0.7 * len(steps) and np.mean(steps == 0) < 0.15 and anew.sum() >= 3:
            by_chance = shares[:-1] @ shares[1:] + shares[0] * (1 - shares[0])
            if stats.binom.sf(in_turn - 1, len(steps), by_chance) < 1e-5:
                return True
        if len(ranks) < 3 * period or np.mean(steps == 0) > 0.1:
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
        """Within a group, the rows with one value lie together, and are mostly several."""
        return bool(np.count_nonzero(np.diff(self.values)) <= len(self.table) <= self.n / 2)

    def numbers_runs(self) -> bool:
        """Recognise labels of families or sites that lie in runs, but not because of sorting."""
        if not (self.whole and self.distinct >= 6 and self.comes_in_runs()):
            return False
        steps, k = np.diff(self.values), self.groups.max()
        if min(np.sum(steps > 0), np.sum(steps < 0)) > k:
            return True
        # In rising order, they count on from one group to the next.
        return bool(self.is_numbered and not self.few and len(self.table) < self.distinct + k)

    def is_scattered(self) -> bool:
        """Tell whether values repeat at odd intervals, where a trait would fill the gaps between.

        Rounded, converted and transformed measurements repeat too, but at even intervals.
        """
        if not 4 <= self.distinct <= self.n / 2 or self.n < 20 or np.mean(self.counts == 1) > 0.3:
            return False
        gaps = np.diff(self.levels)
        # Shares of small counts are uneven too, and so are titres and other growing steps.
        if self.within(0, 1) or (self.distinct > 5 and (np.diff(gaps) >= 0).all()):
            return False
        ticks = np.rint((self.levels * 10.0**self.decimals).clip(-1e15, 1e15)).astype(np.int64)
        ticks //= np.gcd.reduce(ticks) or 1
        if self.distinct > 10 and self._is_heaped(ticks):
            return False
        coarse = np.median(np.diff(ticks)) >= 4 * np.gcd.reduce(np.diff(ticks))
        return bool(coarse and np.median(np.abs(np.diff(np.log(gaps)))) > 0.5)

    def holes(self) -> float:
        """Return the surprise at whole numbers that never occur, between two that are common.

        Both must be common in one group. A count may well skip from zero.
        """
        if not self.whole or not 4 <= self.distinct <= 30 or self._is_heaped(self.levels):
            return 0
        cells = self.groups * self.distinct + np.searchsorted(self.levels, self.values)
        counts = np.bincount(cells, minlength=(self.groups.max() + 1) * self.distinct)
        table = counts.reshape(-1, self.distinct)
        beside = np.minimum(table[:, 1:], table[:, :-1]).sum(axis=0)
        gaps = np.diff(self.levels)
        skips = (gaps >= max(3, 2 * gaps.min())) & (beside >= COMMON) & (self.levels[:-1] != 0)
        return float(beside[skips].sum())

    def _is_heaped(self, ticks: Array) -> bool:
        """People who estimate favour round numbers. `ticks` are the levels as whole numbers."""
        heaps = self.counts[ticks % 5 == 0]
        return bool(len(heaps) >= 3 and heaps.sum() > 0.45 * self.n)

    def is_jagged(self) -> bool:
        """Tell whether classes are numbered from 0 or 1, with a rare one between common ones."""
        if not self.few or self.levels[0] not in (0, 1) or not 3 < self.levels[-1] <= FEW:
            return False
        # Counts may have many zeros, and ratings may be drawn to both ends.
        counts = np.bincount(self.values.astype(int))[1:]
        return _dips(counts[1:]) or _dips(counts[:-1])

    @cached_property
    def flatness(self) -> float:
        """The log likelihood ratio of an even spread to a normal one within each group."""
        if self.distinct < 3 or not (variance := np.mean(self.residuals**2)):
            return 0
        levels = self.levels / self.unit
        width = np.ptp(levels) + np.diff(levels).min()
        return float(self.n * np.log(np.sqrt(2 * np.pi * np.e * variance) / width))

    def is_even(self) -> bool:
        """Tell whether the values fill their range, without thin ends or a heap at either."""
        levels = self.levels / self.unit
        off_centre = abs(np.average(levels, weights=self.counts) - (levels[0] + levels[-1]) / 2)
        if (
            off_centre > 0.12 * np.ptp(levels)
            or self.counts[[0, -1]].max() > 3 * self.counts.mean()
        ):
            return False
        # An even spread has a flatness of 0.12 to 0.18 for each row.
        return 0.1 < self.flatness / self.n < 0.3


def _dips(counts: Array) -> bool:
    """Tell whether some count is far below one on either side."""
    left, right = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
    rim = np.minimum(left, right)
    return bool((rim - counts > 3.5 * np.sqrt(rim + counts)).any())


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
