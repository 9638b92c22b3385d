import numpy as np
import pytest
from scipy import stats

from cpcbook.resampling.engine import (
    NUMBERS_PER_BATCH,
    FixedNumber,
    SequentialStopping,
    monte_carlo_pvalues,
    resample,
)


class Uniform:
    """A null distribution that is uniform between a data set's index and the next integer."""

    def __init__(self):
        self.batch_sizes = []

    def draw(self, sources, rng):
        self.batch_sizes.append(len(sources))
        return sources + rng.random(len(sources))


class Constant:
    def __init__(self, value):
        self.value = value

    def draw(self, sources, rng):
        return np.full(len(sources), self.value)


def run(null, rule):
    return resample(null, lambda values: values, rule, np.random.default_rng(0))


def test_the_early_stop_by_its_definition():
    sequence = np.random.default_rng(0).random(999)

    def sequential(observed, alpha=0.05):
        return run(Uniform(), SequentialStopping(np.array([observed]), 999, alpha, footprint=1))

    fiftieth = np.flatnonzero(sequence >= 0.7)[49] + 1
    assert (sequential(0.7).pvalues[0], sequential(0.7).n_drawn[0]) == (50 / fiftieth, fiftieth)
    assert sequential(0.99).pvalues[0] == (1 + np.sum(sequence >= 0.99)) / 1000
    for observed in np.linspace(0.85, 0.99, 57):
        full = (1 + np.sum(sequence >= observed)) / 1000
        for alpha in 0.05, 0.1:
            assert (sequential(observed, alpha).pvalues[0] <= alpha) == (full <= alpha)


@pytest.mark.parametrize("batch_size", [NUMBERS_PER_BATCH, 512])
def test_stopped_pvalues_are_uniform_however_the_data_sets_are_batched(batch_size):
    observed = np.arange(2000) + np.random.default_rng(1).random(2000)
    null, progress = Uniform(), []
    footprint = NUMBERS_PER_BATCH // batch_size
    test = run(null, SequentialStopping(observed, 499, 0.05, footprint, progress.append))
    assert stats.kstest(test.pvalues, "uniform").statistic < 0.04
    assert test.n_drawn.mean() < 200
    assert max(null.batch_sizes) <= batch_size
    assert sum(progress) == 2000 * 499


@pytest.mark.parametrize(
    ("options", "batch_sizes"),
    [
        ({"footprint": NUMBERS_PER_BATCH // 8}, [8, 8, 2]),
        ({"footprint": NUMBERS_PER_BATCH // 8, "equal_batches": True}, [6, 6, 6]),
        ({"footprint": None}, [18]),
    ],
)
def test_a_fixed_number_of_draws_comes_in_the_order_of_the_data_sets(options, batch_sizes):
    null = Uniform()
    draws = run(null, FixedNumber(9, n_datasets=2, **options))
    assert null.batch_sizes == batch_sizes
    assert np.floor(draws).tolist() == [0] * 9 + [1] * 9


@pytest.mark.parametrize(
    ("observed", "resampled", "pvalue"),
    [
        (1e8, 1e8 - 1e-6, 1),
        (1e-13, 0, 1),
        (5, np.inf, 1),
        (5, np.nan, 1),
        (5, 4.999999, 1 / 20),
    ],
)
def test_ties_and_failures_count_against_rejection_under_both_rules(observed, resampled, pvalue):
    observed, null = np.array([observed]), Constant(resampled)
    sequential = run(null, SequentialStopping(observed, 19, 0.05, footprint=1))
    fixed = monte_carlo_pvalues(observed, run(null, FixedNumber(19, footprint=1)))
    assert sequential.pvalues[0] == fixed[0] == pvalue
    assert sequential.n_failed[0] == (0 if np.isfinite(resampled) else 19)
