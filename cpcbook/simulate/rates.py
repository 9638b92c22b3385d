"""Simulate how often the tests select each model or reject, and their null distributions."""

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
from cpcbook.text import in_words

# In the warp-speed bootstrap, this many samples pool their resamples into one null distribution.
# That makes its quantiles precise, and the memory doesn't grow with the replications.
WARP_POOL = 10_000
# By default a study draws enough permutations for this many attainable p-values up to alpha. One
# would give a valid test, but with noticeably less power.
ATTAINABLE_PVALUES = 5


@record
class Rates(Result):
    """The rates that a simulation study found, with their Monte Carlo uncertainty.

    Attributes
    ----------
    table : DataFrame
        One row for each model or test. `rate` is the proportion among the samples that could be
        fitted, and `low` and `high` are the limits of its 95% Wilson confidence interval.
    local : DataFrame or None
        For the closed test, the same columns for how often each model is rejected by its own
        test, before the adjustment for multiple testing.
    replications : int
        The number of samples that were drawn.
    n_failed : int
        The number that were left out, because a fit was singular or did not converge.

    References
    ----------
    Wilson, E. B. (1927). Probable inference, the law of succession, and statistical inference.
    *Journal of the American Statistical Association* 22, 209–212.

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

    A selected model that lets a truly equal feature differ is a Type I error. One that holds a
    truly different feature equal shows a lack of power.

    Parameters
    ----------
    covariances : list of (p, p) matrices
        The population covariance matrix of each group.
    sizes : list of int
        The number of observations in each group.
    replications : int
        The number of simulated data sets.
    distribution : str or sampler
        The distribution of the observations, as in `sample`.
    alpha, method, scatter
        The familywise level, the null distribution and the estimator, as in `closed_test`.
    n_resamples : int, optional
        The number of resamples of each data set under each model. For the permutation test the
        default is 5/alpha − 1. As few as 1/alpha − 1 measure its Type I error rate, but give it
        less power. For the bootstrap the default is the warp-speed method, which draws one
        resample of each data set and pools them into one null distribution.
    rng : int, Generator or SeedSequence
        The source of all random numbers.
    n_jobs : int
        The number of joblib workers, or -1 for one on every core. The result doesn't depend on it.

    Returns
    -------
    Rates
        Its `table` gives the rate at which each of the eight models is selected.

    References
    ----------
    Giacomini, R., Politis, D. N. and White, H. (2013). A warp-speed method for conducting Monte
    Carlo experiments involving bootstrap estimators. *Econometric Theory* 29, 567–589.

    Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess
    similarity of covariance matrices. *The American Statistician* 67, 117–128.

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
        n_resamples = replications if warp else math.ceil(ATTAINABLE_PVALUES / alpha) - 1
    check_options(method, estimator, alpha, n_resamples)
    p = len(truth.variables)
    calibration = calibrate(method, estimator, truth.sizes, p, 1 if warp else n_resamples, alpha)
    analysis: Analysis = partial(_local_tests, calibration)
    study = Study(truth, sampler, estimator, analysis, seed, 1 + calibration.n_resamples)
    chunks = study.run(replications, n_jobs)
    batches = _warp_speed_pvalues(chunks) if warp else (chunk["pvalues"] for chunk in chunks)

    counts, rejections = np.zeros((2, len(MODELS)), dtype=int)
    for pvalues in batches:
        counts += np.bincount(select(pvalues, alpha), minlength=len(MODELS))
        rejections += (pvalues <= alpha).sum(axis=0)

    total = int(counts.sum())
    index = pd.Index(MODELS, name="model")
    conclusion = (
        f"The closed test most often selects {MODELS[counts.argmax()]}, in "
        f"{counts.max() / max(1, total):.1%} of {total} samples (alpha = {alpha:g})."
    )
    caveat = (
        "The warp-speed bootstrap estimates one null distribution from the resamples of all "
        "samples. The confidence intervals don't include the sampling variance of that estimate."
    )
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
    """Simulate how often the three tests of Boente, Pires and Rodrigues reject.

    T_CPC tests common principal components against unrestricted matrices. The Wald test and T_PROP
    test proportionality against common principal components. A rate is a Type I error rate if the
    matrices satisfy the test's null hypothesis, and its power otherwise.

    Parameters
    ----------
    covariances : list of (p, p) matrices
        The population covariance matrix of each group.
    sizes : list of int
        The number of observations in each group.
    replications : int
        The number of simulated data sets.
    distribution : str or sampler
        The distribution of the observations, as in `sample`.
    alpha : float
        The nominal level of each test.
    scatter : str or estimator
        The estimator that is plugged into the statistics, as in `cpc_test`.
    rng : int, Generator or SeedSequence
        The source of all random numbers.
    n_jobs : int
        The number of joblib workers, or -1 for one on every core. The result doesn't depend on it.

    Returns
    -------
    Rates
        Its `table` has one row for each test.

    References
    ----------
    Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal
    components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.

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
    rates = [f"{count / max(1, total):.1%} for {name}" for name, count in zip(TESTS, counts)]
    conclusion = f"In {total} samples, the rejection rate is {in_words(rates)} (alpha = {alpha:g})."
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
    """Simulate the distribution of each model's likelihood ratio statistic against VVV.

    For a model that the matrices satisfy, this is the null distribution. It can be compared with
    the asymptotic χ² distribution that Wilks' theorem gives for normal data.

    Parameters
    ----------
    covariances : list of (p, p) matrices
        The population covariance matrix of each group.
    sizes : list of int
        The number of observations in each group.
    replications : int
        The number of simulated data sets.
    distribution : str or sampler
        The distribution of the observations, as in `sample`.
    rng : int, Generator or SeedSequence
        The source of all random numbers.
    n_jobs : int
        The number of joblib workers, or -1 for one on every core. The result doesn't depend on it.

    Returns
    -------
    DataFrame
        One row for each data set that could be fitted, and one column for each model.

    References
    ----------
    Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess
    similarity of covariance matrices. *The American Statistician* 67, 117–128.

    Examples
    --------
    >>> ratios = cb.simulate.null_distribution([np.diag([2, 1])] * 2, [500, 500])
    >>> round(float(ratios["EEE"].mean()))  # its degrees of freedom
    3
    """
    truth, sampler, _, seed = _design(covariances, sizes, distribution, "sample", rng)
    study = Study(truth, sampler, None, partial(_local_tests, Calibration()), seed)
    ratios = [outcomes["lr"] for outcomes in study.run(replications, n_jobs)]
    report_failures(sum(map(len, ratios)), replications)
    return pd.DataFrame(np.concatenate(ratios), columns=list(MODELS))


def _design(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    distribution: str | Sampler,
    scatter: Scatter,
    rng: Seed,
) -> tuple[Groups, Sampler, scatters.Estimator | None, int]:
    """Check the options that all studies share. Return the truth, sampler, estimator and seed."""
    truth = true_groups(covariances, sizes)
    seed = integer_seed(rng)
    estimator = scatters.resolve(scatter, seed)
    if isinstance(estimator, scatters.BUILT_IN):
        check_size(int(truth.sizes.min()), len(truth.variables))
    return truth, samplers.resolve(distribution), estimator, seed


def _local_tests(
    calibration: Calibration, family: Family, samples: Sequence[Sample], rng: np.random.Generator
) -> tuple[Outcomes, Array]:
    """Test each model on a batch of samples, without adjusting for multiple testing."""
    local = calibration.test(family, samples, rng)
    outcomes = {"pvalues": local.pvalues, "lr": family.ratios}
    if local.resampled is not None:
        outcomes["resampled"] = local.resampled
    return outcomes, family.converged


def _plug_in_tests(
    sigma1: float, family: Family, samples: Sequence[Sample], rng: np.random.Generator
) -> tuple[Outcomes, Array]:
    """Run the three plug-in tests on a batch of samples."""
    b, k, p, _ = family.scatters.shape
    statistics, converged = np.empty((b, len(TESTS))), np.empty(b, dtype=bool)
    # Trimming leaves the samples with different sizes, and a Family has only one set of sizes.
    counted = np.broadcast_to(counted_sizes(family.sizes, samples), (b, k))
    for sizes in np.unique(counted, axis=0):
        same_sizes = (counted == sizes).all(axis=1)
        tests = plug_in(Family(family.scatters[same_sizes], sizes, family.seed), sigma1)
        statistics[same_sizes], converged[same_sizes] = tests.statistics, tests.converged
    df, divisors = reference(k, p, sigma1)
    return {"pvalues": special.chdtrc(df, statistics / divisors)}, converged


def _warp_speed_pvalues(chunks: Iterable[Outcomes]) -> Iterator[Array]:
    """Yield p-values that compare each statistic with the pooled resamples of its block.

    A block has `WARP_POOL` samples. The last one takes the remainder too, so that none is small.
    """
    observed, resampled = np.empty((2, 0, len(MODELS)))
    for chunk in chunks:
        observed = np.concatenate([observed, chunk["lr"]])
        resampled = np.concatenate([resampled, chunk["resampled"]])
        if len(observed) >= 2 * WARP_POOL:
            yield resampling_pvalues(observed[:WARP_POOL], resampled[:WARP_POOL])
            observed, resampled = observed[WARP_POOL:], resampled[WARP_POOL:]
    yield resampling_pvalues(observed, resampled)


def report_failures(total: int, replications: int) -> tuple[str, ...]:
    """Warn if only `total` of the samples could be fitted, and return the warning as a note."""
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
    notes = report_failures(total, replications) + notes
    return Rates(
        conclusion=conclusion,
        table=_with_intervals(counts, total, index),
        notes=notes,
        replications=replications,
        n_failed=int(replications - total),
    )


def _with_intervals(counts: Array, total: int, index: pd.Index) -> pd.DataFrame:
    """Tabulate the rates with their Wilson intervals, which rounding mustn't move past them."""
    from statsmodels.stats.proportion import proportion_confint

    low, high = proportion_confint(counts, total, method="wilson")
    rates = counts / total
    columns = {"rate": rates, "low": np.minimum(low, rates), "high": np.maximum(high, rates)}
    return pd.DataFrame(columns, index)
