"""The estimators that `scatter=` accepts, and how they are applied to groups and to batches."""

import threading
import warnings
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from cpcbook.algebra.matrices import covariance
from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array
from cpcbook.errors import ConvergenceWarning, DataWarning, InputError, check_choice
from cpcbook.estimate.reweighted import Reweighted
from cpcbook.estimate.s_estimator import SEstimator
from cpcbook.estimate.stahel_donoho import StahelDonoho
from cpcbook.inputs.checks import checked_matrix
from cpcbook.inputs.groups import Groups, raw_data, samples_of
from cpcbook.notes import Note, caution
from cpcbook.text import first_few, listed

# With many groups, the same warning about each of them would bury the result.
MAX_GROUP_NOTES = 4


class Estimator(Protocol):
    """An affine equivariant estimator of scatter.

    `fit(x)` returns an object with a `scatter` matrix. `constants(p, n)` returns σ₁ and σ₂ for n
    normal observations, or their limits if n is None; `efficiency.py` defines them.
    """

    def fit(self, x: Array, /) -> Any: ...

    def constants(self, p: int, n: int | None = None, /) -> tuple[float, float]: ...


class Named(NamedTuple):
    """A built-in estimator, and how to write about it.

    Attributes
    ----------
    kind : type
        Its class.
    label : str
        Its name in a note.
    described : str
        Its description in a methods paragraph, which completes "The test used …".
    references : tuple of str
        The works that `described` cites, as keys of `report.references.REFERENCES`.
    """

    kind: type
    label: str
    described: str
    references: tuple[str, ...] = ()


SCATTERS = {
    "sample": Named(type(None), "sample covariance", "sample covariance matrices"),
    "stahel_donoho": Named(
        StahelDonoho,
        "Stahel–Donoho",
        "Stahel–Donoho scatter matrices (Maronna and Yohai 1995)",
        ("Maronna and Yohai 1995",),
    ),
    "s": Named(SEstimator, "S", "biweight S-estimates of scatter"),
    "reweighted": Named(
        Reweighted,
        "reweighted",
        "the covariance matrices of the observations inside each group's 99.9% prediction region, "
        "found by cpcbook's own iteration from the Stahel–Donoho estimate (Maronna and Yohai 1995)",
        ("Maronna and Yohai 1995",),
    ),
}
BUILT_IN = tuple(named.kind for name, named in SCATTERS.items() if name != "sample")

_SEVERAL_TRIMMED = caution(
    "The reweighted estimator left out observations of several groups. If the groups share an "
    "outlying subpopulation, it can remove that from one group and keep it in another, which "
    "inflates the Type I error rate. Its confidence intervals also ignore the sampling variance "
    "that the trimming adds. If no scatter or method is named, analyze and the command run the "
    "test both with and without the outliers."
)

ScatterName: TypeAlias = Literal["sample", "stahel_donoho", "s", "reweighted"]
Scatter: TypeAlias = ScatterName | Estimator


class GroupScatters(NamedTuple):
    """The groups' scatter matrices (k, p, p), and the observations behind them.

    `samples` holds each group as a batch of one. `ignored` holds the labels of the observations
    that a trimming estimator left out.
    """

    matrices: Array
    samples: list[Sample]
    ignored: tuple[Hashable, ...] = ()
    notes: tuple[str, ...] = ()


def resolve(scatter: str | Estimator, seed: int) -> Estimator | None:
    """Return the estimator that `scatter=` names or holds, or None for the sample covariance."""
    if isinstance(scatter, str):
        check_choice("scatter", scatter, SCATTERS)
        if scatter == "sample":
            return None
        kind = SCATTERS[scatter].kind
        start = StahelDonoho(rng=seed)
        return start if kind is StahelDonoho else kind(start)
    has_methods = all(callable(getattr(scatter, name, None)) for name in ("fit", "constants"))
    if isinstance(scatter, type) or not has_methods:
        raise InputError(
            f"scatter must be one of {', '.join(SCATTERS)}, or an object with the methods fit(x) "
            "and constants(p, n=None) -> (sigma1, sigma2). The tests depend on these variance "
            "constants, so sigma1 = 1 is never assumed. The function "
            "cpcbook.simulated_constants can supply them."
        )
    return scatter


def trims(estimator: Estimator | None) -> bool:
    """Tell whether an estimator's weights are all 1 or 0, which the permutation test requires."""
    return getattr(estimator, "trims_rows", False)


def name_of(estimator: Estimator | None) -> str:
    """Return an estimator's name, for use in a sentence."""
    labels = {named.kind: named.label for named in SCATTERS.values()}
    return labels.get(type(estimator), type(estimator).__name__)


def constants_of(estimator: Estimator | None, p: int, n: int | None = None) -> tuple[float, float]:
    """Return an estimator's σ₁ and σ₂, refusing any that don't describe positive variances."""
    if estimator is None:
        return 1.0, 0.0
    sigma1, sigma2 = map(float, estimator.constants(p, n))
    if not (0 < sigma1 < np.inf and 0 < sigma1 + p * sigma2 / 2 < np.inf):
        raise InputError(
            f"The constants of {name_of(estimator)} are sigma1 = {sigma1:g} and sigma2 = "
            f"{sigma2:g}, but sigma1 and sigma1 + p·sigma2/2 must be positive and finite."
        )
    return sigma1, sigma2


def fit_group(
    estimator: Any, name: str, x: Array, design: Array | None = None
) -> tuple[Any, list[str]]:
    """Fit one group, adding its name to any error or warning. Return the fit and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            # A user's estimator gets a copy, since it might change its argument.
            fitted = estimator.fit(x.copy()) if design is None else estimator.fit(x, design)
        except InputError as error:
            raise InputError(f"Group {name!r}: {error}") from None
    notes = [f"Group {name!r}: {warning.message}" for warning in caught]
    for note, warning in zip(notes, caught):
        warnings.warn(note, warning.category, stacklevel=4)
    return fitted, notes


def abridged(notes: list[str]) -> list[str]:
    """Keep the first few of many notes on single groups, and name the groups of the others.

    Each note begins with its group and a colon, as `fit_group` writes it.
    """
    if len(notes) <= MAX_GROUP_NOTES:
        return notes
    shown, omitted = notes[: MAX_GROUP_NOTES - 1], notes[MAX_GROUP_NOTES - 1 :]
    names = dict.fromkeys(note.removeprefix("Group ").partition(": ")[0] for note in omitted)
    return [*shown, f"Similar notes are omitted for {first_few(list(names), MAX_GROUP_NOTES)}."]


def group_scatters(groups: Groups, estimator: Estimator | None) -> GroupScatters:
    """Estimate each group's scatter matrix."""
    if estimator is None:
        return GroupScatters(groups.covariances, samples_of(groups))
    data = raw_data(groups, "A robust scatter")
    if groups.covariates and not trims(estimator):
        raise InputError(
            Note(
                f"The {name_of(estimator)} estimator can't allow for the degrees of freedom that "
                "covariates use up. Use ",
                {"scatter": "reweighted"},
                ", which can.",
            )
        )

    matrices, samples = [], []
    notes: list[str] = []
    ignored: list[Hashable] = []
    for name, x, sample, labels in zip(groups.names, data, samples_of(groups), groups.rows or ()):
        fitted, group_notes = fit_group(estimator, name, x, sample.design)
        matrices.append(checked_matrix(name, _scatter_matrix(fitted, x), groups.variables))
        notes += group_notes
        if trims(estimator):
            samples.append(sample._replace(kept=fitted.weights[None] > 0))
            ignored += labels[fitted.weights == 0].tolist()
        else:
            samples.append(sample)

    notes = abridged(notes)
    if trims(estimator):
        notes.append(_ignored_note(ignored, int(groups.sizes.sum())))
        n_trimmed_groups = sum(not np.all(sample.kept) for sample in samples)
        if n_trimmed_groups > 1:
            notes.append(_SEVERAL_TRIMMED)
    return GroupScatters(np.array(matrices), samples, tuple(ignored), tuple(notes))


def _ignored_note(ignored: Sequence[Hashable], total: int) -> str:
    if not ignored:
        return "The reweighted estimator found no outliers, and used all observations."
    rows = "row" if len(ignored) == 1 else "rows"
    return (
        f"The reweighted estimator left out {len(ignored)} of {total} observations as outlying "
        f"({rows} {listed(ignored)})."
    )


class _SimulationFilters:
    """A context in which a `DataWarning` is ignored and a `ConvergenceWarning` is raised.

    Warning filters belong to the whole process. If each thread of a study saved and restored them
    itself, one would restore the filters that another had changed. So the first thread to enter
    sets the filters, and the last to leave restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_inside = 0
        self._saved = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_inside == 0:
                self._saved.enter_context(warnings.catch_warnings())
                warnings.simplefilter("ignore", DataWarning)
                warnings.simplefilter("error", ConvergenceWarning)
            self._n_inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if self._n_inside == 0:
                self._saved.close()


_SIMULATION_FILTERS = _SimulationFilters()


def batch_scatters(
    samples: Sequence[Array], estimator: Estimator | None
) -> tuple[Array, list[Sample]]:
    """Estimate the scatter matrices (b, k, p, p) of each group's simulated samples (b, n, p).

    A matrix is NaN if its fit fails or doesn't converge. The samples are returned too, with marks
    on the observations that a trimming estimator kept.
    """
    if estimator is None:
        return np.stack([covariance(x) for x in samples], axis=1), [Sample(x) for x in samples]
    k = len(samples)
    b, _, p = samples[0].shape
    matrices = np.full((b, k, p, p), np.nan)
    kept = [np.ones(x.shape[:2], dtype=bool) for x in samples]
    with _SIMULATION_FILTERS:
        for i, h in np.ndindex(b, k):
            try:
                fitted = estimator.fit(samples[h][i])
            except (ValueError, ConvergenceWarning):
                continue
            matrices[i, h] = _scatter_matrix(fitted, samples[h][i])
            if trims(estimator):
                kept[h][i] = fitted.weights > 0
    if not trims(estimator):
        return matrices, [Sample(x) for x in samples]
    return matrices, [Sample(x, group_kept) for x, group_kept in zip(samples, kept)]


def _scatter_matrix(fitted: Any, x: Array) -> Array:
    """Return a copy of a fit's matrix, since an estimator may reuse its array for the next fit."""
    p = x.shape[1]
    matrix = np.array(getattr(fitted, "scatter", np.nan), dtype=float)
    if matrix.shape != (p, p):
        raise InputError(f"fit(x) must return an object whose `scatter` is a {p} × {p} matrix.")
    return matrix
