"""The local tests of the closed test, for a batch of samples: one analysis or a whole study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from scipy import special

from cpcbook.algebra.moments import kurtosis
from cpcbook.algebra.residuals import Sample, residuals
from cpcbook.arrays import Array
from cpcbook.errors import InputError, check_choice, check_probability, check_resamples
from cpcbook.estimate.models import MODELS, Family, count_parameters
from cpcbook.estimate.scatter import Estimator, constants_of, name_of, trims
from cpcbook.notes import Note, caution
from cpcbook.progress import progress_bar
from cpcbook.resampling.bootstrap import resampled_ratios, resampling_pvalues
from cpcbook.resampling.noise import trimming_noise
from cpcbook.resampling.permutation import permutation_test
from cpcbook.resampling.studentised import studentised

MethodName: TypeAlias = Literal["chi2", "elliptical", "bootstrap", "permutation", "large_sample"]

_VOLUME_FREED = [MODELS.index("V" + model[1:]) for model in MODELS]


class LocalTests(NamedTuple):
    """P-values (b, 8), and what a method has besides. The notes describe the first sample.

    `statistic` (b, 8) is None where it is the likelihood ratio itself. `resampled` holds the
    ratios (b, 8) of each sample's first bootstrap resample.
    """

    pvalues: Array
    statistic: Array | None = None
    sigma1: Array | float = 1.0
    sigma2: Array | float = 0.0
    resampled: Array | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """How likelihood ratios become p-values. `constants` are those of a robust `estimator`."""

    method: str = "chi2"
    estimator: Estimator | None = None
    constants: tuple[float, float] = (1.0, 0.0)
    n_resamples: int = 0
    alpha: float = 0.05
    progress: bool = False

    def test(self, family: Family, samples: Sequence[Sample], rng: Generator) -> LocalTests:
        return METHODS[self.method].test(self, family, samples, rng)


def calibrate(
    method: str,
    estimator: Estimator | None,
    sizes: Array,
    p: int,
    n_resamples: int,
    alpha: float,
    *,
    progress: bool = False,
) -> Calibration:
    """Set up a method whose options have been checked."""
    resamples = METHODS[method].resamples
    return Calibration(
        method=method,
        estimator=estimator,
        constants=pooled_constants(estimator if METHODS[method].constants else None, sizes, p),
        n_resamples=n_resamples if resamples else 0,
        alpha=alpha,
        progress=progress,
    )


def check_options(method: str, estimator: Estimator | None, alpha: float, count: int) -> None:
    """Refuse options that make no sense together; `count` is the number of resamples."""
    check_choice("method", method, METHODS)
    check_probability("alpha", alpha)
    if estimator is not None and not METHODS[method].takes(estimator):
        raise InputError(
            Note(
                f"The {method} method can't be combined with the {name_of(estimator)} scatter. To "
                "resample data with outliers, use ",
                {"method": "permutation"},
                " with ",
                {"scatter": "reweighted"},
                ".",
            )
        )
    if METHODS[method].resamples:
        check_resamples(count, alpha)


def degrees_of_freedom(k: int, p: int) -> Array:
    """Return what each model saves against VVV."""
    counts = np.array([count_parameters(model, k, p) for model in MODELS])
    return counts[-1] - counts


def pooled_constants(estimator: Estimator | None, sizes: Array, p: int) -> tuple[float, float]:
    """Average the constants at the groups' sizes, weighted as in a contrast's variance."""
    each = [constants_of(estimator, p, int(n)) for n in sizes]
    sigma1, sigma2 = np.average(each, axis=0, weights=sizes.sum() - sizes)
    return float(sigma1), float(sigma2)


def _chi_square(
    settings: Calibration, family: Family, samples: Sequence[Sample], rng: Generator
) -> LocalTests:
    sigma1, sigma2 = (np.full(len(family.scatters), value) for value in settings.constants)
    if settings.estimator is None:
        return LocalTests(_rescaled(family, sigma1, sigma2, "").pvalues)
    source = f"{name_of(settings.estimator)} scatter, with its constants for normal data"
    return _rescaled(family, sigma1, sigma2, source[0].upper() + source[1:])


def _elliptical(
    settings: Calibration, family: Family, samples: Sequence[Sample], rng: Generator
) -> LocalTests:
    if settings.estimator is not None:
        found = _chi_square(settings, family, samples, rng)
        note = caution("With a robust scatter, no correction for the data's kurtosis is made.")
        return found._replace(notes=(*found.notes, note))
    n, p = family.sizes, family.scatters.shape[-1]
    weights = family.weights * (n + 1) / ((n - 1) * p * (p + 2))
    # Kurtosis is at least p², so both divisors of the ratio are positive.
    sigma1 = np.column_stack([kurtosis(rows.values) for rows in samples]) @ weights
    return _rescaled(family, sigma1, sigma1 - 1, "Corrected for a common kurtosis")


def _rescaled(family: Family, sigma1: Array, sigma2: Array, source: str) -> LocalTests:
    """Divide each part of the ratios by its constant, and refer the sum to χ²."""
    _, k, p, _ = family.scatters.shape
    lr = family.ratios
    freed = lr[:, _VOLUME_FREED]
    statistic = freed / sigma1[:, None] + (lr - freed) / (sigma1 + p * sigma2 / 2)[:, None]
    pvalues = np.ones_like(lr)
    df = degrees_of_freedom(k, p)
    pvalues[:, :-1] = special.chdtrc(df[:-1], np.maximum(0, statistic[:, :-1]))
    note = f"{source}: sigma1 = {sigma1[0]:.3f}, sigma2 = {sigma2[0]:.3f}."
    return LocalTests(pvalues, statistic, sigma1, sigma2, notes=(note,))


def _bootstrap(
    settings: Calibration, family: Family, samples: Sequence[Sample], rng: Generator
) -> LocalTests:
    values = [rows.values for rows in samples]
    resampled = resampled_ratios(values, family, settings.n_resamples, rng)
    pvalues = np.concatenate(list(map(resampling_pvalues, family.ratios[:, None], resampled)))
    notes = (
        f"P-values from {settings.n_resamples} bootstrap resamples under each model.",
        *_failure_notes(np.isinf(resampled[0]).sum(axis=0).max()),
    )
    return LocalTests(pvalues, resampled=resampled[:, 0], notes=notes)


def _permutation(
    settings: Calibration, family: Family, samples: Sequence[Sample], rng: Generator
) -> LocalTests:
    b, most, nulls = len(family.scatters), settings.n_resamples, MODELS[:-1]
    statistic, pvalues = np.zeros((b, len(MODELS))), np.ones((b, len(MODELS)))
    fewest, failures, seed = most, 0, rng.integers(2**63)
    with progress_bar(len(nulls) * b * most, "resample", wanted=settings.progress) as bar:
        for m, model in enumerate(nulls):
            # A feature's adjusted p-value is the largest of four. With the same shuffles for all
            # models, their Monte Carlo errors mostly coincide, and don't drive that maximum up.
            stream = np.random.default_rng(seed)
            found = permutation_test(
                model, family, samples, most, settings.alpha, stream, bar.update
            )
            statistic[:, m], pvalues[:, m] = found.statistics, found.pvalues
            fewest, failures = min(fewest, found.draws[0]), max(failures, found.failures[0])
    note = (
        f"P-values from {most} {'permutations' if samples else 'normal samples'} under each model"
    )
    if fewest < most:
        note += ", or fewer where a p-value is plainly large"
    note += f". None can be below {1 / (most + 1):.2g}."
    if not samples:
        note = caution(f"{note} There are no rows to permute, so this test assumes normal data.")
    return LocalTests(pvalues, statistic, notes=(note, *_failure_notes(failures)))


def _large_sample(
    settings: Calibration, family: Family, samples: Sequence[Sample], rng: Generator
) -> LocalTests:
    """Refer the permutation test's statistic to χ², scaled to have the right mean under EEE."""
    b, k, p, _ = family.scatters.shape
    weights, df = family.sizes - 1.0, degrees_of_freedom(k, p)
    groups = [residuals(rows) for rows in samples]
    statistic, pvalues = np.zeros((b, len(MODELS))), np.ones((b, len(MODELS)))
    # Shuffles would show this noise by themselves; χ² must be told of it.
    excess = None if samples[0].kept is None else trimming_noise(groups)
    for m, model in enumerate(MODELS[:-1]):
        start = family.solve(model).axes
        statistic[:, m] = studentised(model, groups, weights, start, excess).statistic

    def shortfall(m: float) -> float:
        """Return m times the mean of log det Σ − log det S, for normal data."""
        return -m * float(np.sum(special.digamma((m - np.arange(p)) / 2) - np.log(m / 2)))

    statistic *= df[0] / (sum(map(shortfall, weights)) - shortfall(weights.sum()))
    pvalues[:, :-1] = special.chdtrc(df[:-1], np.maximum(0, statistic[:, :-1]))
    note = "Chi-square p-values, corrected for the groups' tails and sizes."
    return LocalTests(pvalues, statistic, notes=(note,))


def _failure_notes(count: int) -> tuple[str, ...]:
    note = f"Up to {count} of them could not be fitted, and count against rejection."
    return (caution(note),) if count else ()


class Method(NamedTuple):
    """One way to compute the local p-values, and what the rest of the package must know of it.

    Attributes
    ----------
    test : callable
        Computes the local tests for a batch of data sets.
    label : str
        Its short name in a report, as in "the permutation test".
    described : str
        A noun phrase for a methods paragraph, to follow "using". For a method that resamples,
        the number of resamples can precede it.
    references : tuple of str
        The works that `described` cites, as keys of `report.references.REFERENCES`.
    own : bool
        Whether the method is our own, so that its error rate rests on our simulations.
    needs_rows : bool
        Whether it needs the observations, and not only their covariance matrices.
    resamples : bool
        Whether it draws resamples.
    searches_again : bool
        Whether each resample repeats the whole search for common axes.
    constants : bool
        Whether it divides the ratios by the asymptotic constants of a robust estimator.
    takes : callable
        Tells whether it can be combined with a given robust estimator.
    """

    test: Callable[[Calibration, Family, Sequence[Sample], Generator], LocalTests]
    label: str
    described: str
    references: tuple[str, ...] = ()
    own: bool = False
    needs_rows: bool = False
    resamples: bool = False
    searches_again: bool = False
    constants: bool = False
    takes: Callable[[Estimator], bool] = lambda estimator: True


METHODS = {
    "chi2": Method(
        _chi_square,
        label="published",
        described="asymptotic chi-square p-values, which assume normal data",
        constants=True,
    ),
    "elliptical": Method(
        _elliptical,
        label="elliptical",
        described=(
            "asymptotic chi-square p-values with a correction for the kurtosis of elliptical "
            "data (Muirhead and Waternaux 1980)"
        ),
        references=("Muirhead and Waternaux 1980",),
        needs_rows=True,
        constants=True,
    ),
    "bootstrap": Method(
        _bootstrap,
        label="bootstrap",
        described=(
            "bootstrap resamples of the pooled residuals, transformed to fit each null model "
            "(after Zhang and Boos 1992)"
        ),
        references=("Zhang and Boos 1992",),
        own=True,
        needs_rows=True,
        resamples=True,
        searches_again=True,
        takes=lambda estimator: False,
    ),
    "permutation": Method(
        _permutation,
        label="permutation",
        described=(
            "permutations of the residuals, whitened under each null model, with a studentised "
            "likelihood ratio (after Chung and Romano 2013) and sequential stopping (Besag and "
            "Clifford 1991)"
        ),
        references=("Chung and Romano 2013", "Besag and Clifford 1991"),
        own=True,
        resamples=True,
        takes=trims,
    ),
    "large_sample": Method(
        _large_sample,
        label="large-sample",
        described=(
            "asymptotic chi-square p-values, with each likelihood ratio studentised by the "
            "groups' fourth moments and given a Bartlett correction"
        ),
        own=True,
        needs_rows=True,
        takes=trims,
    ),
}
