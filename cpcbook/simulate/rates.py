"""How often the tests choose each model, or reject."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array, Seed, Sizes, integer_seed
from cpcbook.errors import ConvergenceWarning, InputError, check_count, check_probability
from cpcbook.estimate import scatter as scatters
from cpcbook.estimate.models import MODELS, Family
from cpcbook.estimate.scatter import Scatter
from cpcbook.estimate.stahel_donoho import check_size
from cpcbook.inference.closure import select
from cpcbook.inference.local import Calibration, MethodName, calibrate, check_options
from cpcbook.inference.plugin import TESTS, counted_sizes, plug_in, reference
from cpcbook.inputs.groups import Groups, true_groups
from cpcbook.resampling.bootstrap import resampling_pvalues
from cpcbook.results import Result, record
from cpcbook.simulate import samplers
from cpcbook.simulate.engine import Analysis, Outcomes, Study
from cpcbook.simulate.samplers import Sampler

WARP_POOL = 10_000  # samples that share one bootstrap reference


@record
class Rates(Result):
    """Simulated rates.

    Attributes
    ----------
    table : DataFrame
        `rate`, among the samples that could be fitted, and its 95% Wilson interval `low`, `high`.
    local : DataFrame or None
        For the closed test, the same columns for how often each model's own test rejects it.
    replications, n_failed : int
        The samples drawn, and those whose fit was singular or did not converge.

    Examples
    --------
    >>> cb.simulate.closed_test_rates([np.eye(2)] * 2, [50, 50], replications=20).n_failed
    0
    """

    replications: int
    n_failed: int
    local: pd.DataFrame | None = None


def closed_test_rates(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    *,
    replications: int = 1000,
    distribution: str | Sampler = "normal",
    alpha: float = 0.05,
    method: MethodName = "chi2",
    scatter: Scatter = "sample",
    n_resamples: int | None = None,
    rng: Seed = 0,
    n_jobs: int = 1,
) -> Rates:
    """Simulate how often `closed_test` selects each model.

    Parameters
    ----------
    distribution : str or sampler
        As in `sample`.
    n_resamples : int, optional
        Resamples of each sample under each model. The permutation test takes 5/alpha − 1 by
        default; 1/alpha − 1 is enough to measure its level, but costs power. The bootstrap by
        default runs at warp speed: one resample of each sample, pooled into one reference.
    n_jobs : int
        Workers for joblib; -1 uses every core. The result doesn't depend on it.

    Examples
    --------
    >>> first = cb.simulate.bivariate_covariance()
    >>> rates = cb.simulate.closed_test_rates([first, 3 * first], [50, 50])
    >>> bool(rates.table.loc["VEE", "rate"] > 0.9)
    True
    """
    truth, sampler, estimator, seed = _design(covariances, sizes, distribution, scatter, rng)
    check_count("replications", replications)
    warp = method == "bootstrap" and n_resamples is None
    check_probability("alpha", alpha)
    if n_resamples is None:
        n_resamples = replications if warp else math.ceil(5 / alpha) - 1
    check_options(method, estimator, alpha, n_resamples)
    p = len(truth.variables)
    calibration = calibrate(method, estimator, truth.sizes, p, 1 if warp else n_resamples, alpha)
    analysis: Analysis = partial(_local_tests, calibration)
    study = Study(truth, sampler, estimator, analysis, seed, 1 + calibration.n_resamples)
    chunks = study.run(replications, n_jobs)
    counts, rejections = np.zeros((2, len(MODELS)), dtype=int)
    for pvalues in _warp(chunks) if warp else (outcomes["pvalues"] for outcomes in chunks):
        counts += np.bincount(select(pvalues, alpha), minlength=len(MODELS))
        rejections += (pvalues <= alpha).sum(axis=0)
    total, index = int(counts.sum()), pd.Index(MODELS, name="model")
    conclusion = (
        f"The closed test most often selects {MODELS[counts.argmax()]}, in "
        f"{counts.max() / max(1, total):.1%} of {total} samples (alpha = {alpha:g})."
    )
    caveat = "Warp-speed bootstrap: the intervals omit the noise of its pooled reference."
    rates = _tally(counts, total, replications, index, conclusion, (caveat,) if warp else ())
    return replace(rates, local=_with_intervals(rejections, total, index))


def robust_test_rates(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    *,
    replications: int = 500,
    distribution: str | Sampler = "normal",
    alpha: float = 0.05,
    scatter: Scatter = "sample",
    rng: Seed = 0,
    n_jobs: int = 1,
) -> Rates:
    """Simulate how often T_CPC, the Wald test and T_PROP reject.

    The options are those of `closed_test_rates`.

    Examples
    --------
    >>> design = cb.simulate.robust_study_covariances("CPC", 9)
    >>> rates = cb.simulate.robust_test_rates(design, [100, 100], replications=100)
    >>> bool(rates.table.loc["T_CPC", "rate"] > 0.9)
    True
    """
    truth, sampler, estimator, seed = _design(covariances, sizes, distribution, scatter, rng)
    check_probability("alpha", alpha)
    sigma1, _ = scatters.constants_of(estimator, len(truth.variables))
    study = Study(truth, sampler, estimator, partial(_plug_in_tests, sigma1), seed)
    counts, total = np.zeros(len(TESTS), dtype=int), 0
    for outcomes in study.run(replications, n_jobs):
        counts += (outcomes["pvalues"] <= alpha).sum(axis=0)
        total += len(outcomes["pvalues"])
    rates = ", ".join(f"{name} {count / max(1, total):.1%}" for name, count in zip(TESTS, counts))
    conclusion = f"Rejections in {total} samples: {rates} (alpha = {alpha:g})."
    return _tally(counts, total, replications, pd.Index(TESTS, name="test"), conclusion)


def null_distribution(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    *,
    replications: int = 1000,
    distribution: str | Sampler = "normal",
    rng: Seed = 0,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Return every model's likelihood ratio against VVV, one row to a simulated sample.

    A column is a null distribution if the matrices satisfy that model.

    Examples
    --------
    >>> ratios = cb.simulate.null_distribution([np.diag([2, 1])] * 2, [500, 500])
    >>> round(float(ratios["EEE"].mean()))  # its degrees of freedom
    3
    """
    truth, sampler, _, seed = _design(covariances, sizes, distribution, "sample", rng)
    study = Study(truth, sampler, None, partial(_local_tests, Calibration()), seed)
    ratios = [outcomes["lr"] for outcomes in study.run(replications, n_jobs)]
    _failures(sum(map(len, ratios)), replications)
    return pd.DataFrame(np.concatenate(ratios), columns=list(MODELS))


def _design(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    distribution: str | Sampler,
    scatter: Scatter,
    rng: Seed,
) -> tuple[Groups, Sampler, scatters.Estimator | None, int]:
    truth, seed = true_groups(covariances, sizes), integer_seed(rng)
    estimator = scatters.resolve(scatter, seed)
    if isinstance(estimator, scatters.BUILT_IN):
        check_size(int(truth.sizes.min()), len(truth.variables))
    return truth, samplers.resolve(distribution), estimator, seed


def _local_tests(
    calibration: Calibration, family: Family, samples: Sequence[Sample], rng: np.random.Generator
) -> tuple[Outcomes, Array]:
    local = calibration.test(family, samples, rng)
    outcomes = {"pvalues": local.pvalues, "lr": family.ratios}
    if local.resampled is not None:
        outcomes["resampled"] = local.resampled
    return outcomes, family.converged


def _plug_in_tests(
    sigma1: float, family: Family, samples: Sequence[Sample], rng: np.random.Generator
) -> tuple[Outcomes, Array]:
    b, k, p, _ = family.scatters.shape
    statistics, converged = np.empty((b, len(TESTS))), np.empty(b, dtype=bool)
    counted = np.broadcast_to(counted_sizes(family.sizes, samples), (b, k))
    for sizes in np.unique(counted, axis=0):
        alike = (counted == sizes).all(axis=1)
        found = plug_in(Family(family.scatters[alike], sizes, family.seed), sigma1)
        statistics[alike], converged[alike] = found.statistics, found.converged
    df, divisors = reference(k, p, sigma1)
    return {"pvalues": special.chdtrc(df, statistics / divisors)}, converged


def _warp(chunks: Iterable[Outcomes]) -> Iterator[Array]:
    """Refer each ratio to the pooled resamples of its block; the last block takes the remainder."""
    observed, resampled = np.empty((2, 0, len(MODELS)))
    for chunk in chunks:
        observed = np.concatenate([observed, chunk["lr"]])
        resampled = np.concatenate([resampled, chunk["resampled"]])
        if len(observed) >= 2 * WARP_POOL:
            yield resampling_pvalues(observed[:WARP_POOL], resampled[:WARP_POOL])
            observed, resampled = observed[WARP_POOL:], resampled[WARP_POOL:]
    yield resampling_pvalues(observed, resampled)


def _failures(total: int, replications: int) -> tuple[str, ...]:
    if total == 0:
        raise InputError(f"None of the {replications} samples could be fitted. Check the sampler.")
    if total == replications:
        return ()
    note = (
        f"{replications - total} of {replications} samples could not be fitted, and are left out."
    )
    warnings.warn(note, ConvergenceWarning, stacklevel=4)
    return (note,)


def _tally(
    counts: Array,
    total: int,
    replications: int,
    index: pd.Index,
    conclusion: str,
    notes: tuple[str, ...] = (),
) -> Rates:
    notes = _failures(total, replications) + notes
    return Rates(
        conclusion=conclusion,
        table=_with_intervals(counts, total, index),
        notes=notes,
        replications=replications,
        n_failed=int(replications - total),
    )


def _with_intervals(counts: Array, total: int, index: pd.Index) -> pd.DataFrame:
    from statsmodels.stats.proportion import proportion_confint

    low, high = proportion_confint(counts, total, method="wilson")
    rates = counts / total
    columns = {"rate": rates, "low": np.minimum(low, rates), "high": np.maximum(high, rates)}
    return pd.DataFrame(columns, index)
