"""The resampling loop, its stopping rules, and the Monte Carlo p-value.

The loop serves several observed data sets at once, as a simulation study needs. A batch of
resamples is therefore described by its `sources` (b,): for each resample, the index of the data
set from which it is drawn. In the analysis of one data set, all sources are 0.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from cpcbook.arrays import Array

# A batch holds about this many numbers (4 MB), which spreads the overhead of NumPy's calls over
# many resamples and bounds the memory. The numbers that one resample holds are its *footprint*.
NUMBERS_PER_BATCH = 2**19
# A p-value that rests on h exceedances has a relative standard error of about 1/√h, here 14%.
EXCEEDANCES_TO_STOP = 50
# A permutation can reproduce the observed groups, and then its statistic differs from the observed
# one by rounding error alone. Statistics that agree to this tolerance are tied.
TIE_TOLERANCE = 1e-9

# Once it has freed an array this large, glibc keeps the memory of smaller ones, where it would
# otherwise map that anew for each batch. With many variables this halves a test's time.
np.empty(7 * NUMBERS_PER_BATCH)

Data = TypeVar("Data", covariant=True)
Outcome = TypeVar("Outcome", covariant=True)


class NullDistribution(Protocol[Data]):
    """A generator of data for which the null hypothesis is true."""

    def draw(self, sources: Array, rng: Generator) -> Data:
        """Return a batch of resamples, one from each data set that `sources` (b,) lists."""


class StoppingRule(Protocol[Outcome]):
    """Decides which resamples to draw, and keeps what it needs of their statistics.

    The random numbers are drawn batch by batch, so the results for a given seed depend on the
    batch sizes. A rule serves for one call of `resample`.
    """

    def batches(self) -> Iterator[Array]:
        """Yield the sources of each batch. It may depend on the statistics recorded so far."""

    def record(self, sources: Array, statistics: Array) -> None:
        """Take note of the statistics (b, ...) of the latest batch."""

    def outcome(self) -> Outcome:
        """Return the result, once all batches have been recorded."""


def resample(
    null: NullDistribution[Data],
    statistic: Callable[[Data], Array],
    rule: StoppingRule[Outcome],
    rng: Generator,
) -> Outcome:
    """Compute a statistic on resamples from a null distribution, until the rule says to stop."""
    for sources in rule.batches():
        resamples = null.draw(sources, rng)
        rule.record(sources, statistic(resamples))
    return rule.outcome()


class FixedNumber:
    """Draw a fixed number of resamples, and return all their statistics.

    Parameters
    ----------
    n_resamples : int
        For each data set.
    footprint : int or None
        How many numbers one resample holds. None puts all resamples into one batch.
    n_datasets : int
        The outcome has n_datasets × n_resamples rows, with those of the first data set first.
    equal_batches : bool
        Whether to make the batches equally large. Otherwise all but the last are full.
    """

    def __init__(
        self,
        n_resamples: int,
        footprint: int | None,
        *,
        n_datasets: int = 1,
        equal_batches: bool = False,
    ) -> None:
        sources = np.arange(n_datasets).repeat(n_resamples)
        if footprint is None:
            self._batches = [sources]
        elif equal_batches:
            self._batches = split_equally(sources, footprint)
        else:
            self._batches = _split_into_full_batches(sources, _batch_size(footprint))
        self._statistics: list[Array] = []

    def batches(self) -> Iterator[Array]:
        return iter(self._batches)

    def record(self, sources: Array, statistics: Array) -> None:
        self._statistics.append(statistics)

    def outcome(self) -> Array:
        return np.concatenate(self._statistics)


class SequentialTest(NamedTuple):
    """For each data set: the observed statistic, its p-value, and the resamples behind it.

    `n_failed` counts those of the `n_drawn` resamples whose statistic could not be computed.
    """

    statistics: Array
    pvalues: Array
    n_drawn: Array
    n_failed: Array


class SequentialStopping:
    """Stop resampling a data set as soon as its p-value is clearly large.

    An *exceedance* is a resampled statistic that is at least as large as the observed one. With
    at most B resamples, the p-value of Besag and Clifford (1991) is

        h / L                          if the h-th exceedance occurs at resample L,
        (exceedances + 1) / (B + 1)    if there are fewer than h in all B resamples.

    We take h ≥ α(B + 1). Drawing all B resamples could then not have led to a rejection either,
    so stopping never changes the decision at level α.

    Parameters
    ----------
    observed : (n_datasets,) array
        The observed statistics.
    n_resamples : int
        The limit B.
    alpha : float
        The level at which the p-values will be used.
    footprint : int
        How many numbers one resample holds.
    advance : callable
        Is told after each batch how many resamples have been drawn or saved, for a progress bar.

    References
    ----------
    Besag, J. and Clifford, P. (1991). Sequential Monte Carlo p-values. Biometrika 78, 301–304.
    """

    def __init__(
        self,
        observed: Array,
        n_resamples: int,
        alpha: float,
        footprint: int,
        advance: Callable[[int], object] = lambda count: None,
    ) -> None:
        self._observed = observed
        self._n_resamples = n_resamples
        self._batch_size = _batch_size(footprint)
        self._advance = advance
        self._stop_at = max(EXCEEDANCES_TO_STOP, math.ceil(alpha * (n_resamples + 1)))
        self._n_exceeding = np.zeros(len(observed), dtype=int)
        self._n_drawn = np.zeros(len(observed), dtype=int)
        self._n_failed = np.zeros(len(observed), dtype=int)

    def batches(self) -> Iterator[Array]:
        """Proceed in rounds, each of which resamples all unfinished data sets equally often."""
        unfinished = np.arange(len(self._observed))
        done = 0
        while len(unfinished) and done < self._n_resamples:
            # The first round suffices for a p-value above 1/2. Each later one quadruples the
            # total, so that a small p-value takes few rounds.
            wanted = max(2 * self._stop_at, 3 * done)
            affordable = max(1, self._batch_size // len(unfinished))
            step = min(wanted, affordable, self._n_resamples - done)
            for datasets in _split_into_full_batches(unfinished, self._batch_size):
                yield datasets.repeat(step)
            done += step
            unfinished = np.flatnonzero(self._n_exceeding < self._stop_at)

    def record(self, sources: Array, statistics: Array) -> None:
        datasets = np.unique(sources)
        statistics = statistics.reshape(len(datasets), -1)
        drawn_after_batch = self._n_drawn[datasets] + statistics.shape[1]

        # Written as a negation, this counts NaN as an exceedance.
        exceeds = ~(statistics < least_tied_value(self._observed[datasets, None]))
        earlier_exceedances = self._n_exceeding[datasets, None] + exceeds.cumsum(axis=1) - exceeds
        # Resamples after the h-th exceedance are discarded, as if they had been drawn one by one.
        used = earlier_exceedances < self._stop_at
        self._n_drawn[datasets] += used.sum(axis=1)
        self._n_exceeding[datasets] += (used & exceeds).sum(axis=1)
        self._n_failed[datasets] += (used & ~np.isfinite(statistics)).sum(axis=1)

        stopped = self._n_exceeding[datasets] >= self._stop_at
        saved = np.sum(self._n_resamples - drawn_after_batch[stopped])
        self._advance(len(sources) + int(saved))

    def outcome(self) -> SequentialTest:
        stopped = self._n_exceeding >= self._stop_at
        if_stopped = self._n_exceeding / self._n_drawn
        if_complete = (self._n_exceeding + 1) / (self._n_resamples + 1)
        pvalues = np.where(stopped, if_stopped, if_complete)
        return SequentialTest(self._observed, pvalues, self._n_drawn, self._n_failed)


def monte_carlo_pvalues(observed: Array, null_values: Array) -> Array:
    """Refer observed statistics, of any shape, to B values (B,) from their null distribution.

        p = (1 + number of null values ≥ observed) / (1 + B)

    A resample that failed has an infinite or NaN statistic. Both sort last, and so count against
    rejection.
    """
    n_smaller = np.searchsorted(np.sort(null_values), least_tied_value(observed))
    n_exceeding = len(null_values) - n_smaller
    return (n_exceeding + 1) / (len(null_values) + 1)


def least_tied_value(observed: Array) -> Array:
    """Return the least value that counts as reaching a non-negative observed statistic.

    The tolerance is relative for large statistics, and absolute for those near zero.
    """
    return observed * (1 - TIE_TOLERANCE) - TIE_TOLERANCE


def split_equally(
    items: Array, footprint: int, numbers_per_batch: int = NUMBERS_PER_BATCH
) -> list[Array]:
    """Split items that each hold `footprint` numbers into batches of nearly equal size."""
    n_batches = 1 + len(items) * footprint // numbers_per_batch
    return np.array_split(items, min(n_batches, len(items)))


def _split_into_full_batches(items: Array, batch_size: int) -> list[Array]:
    return [items[start : start + batch_size] for start in range(0, len(items), batch_size)]


def _batch_size(footprint: int) -> int:
    return max(1, NUMBERS_PER_BATCH // footprint)
