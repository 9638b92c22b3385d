"""What `scatter=` accepts, and how it turns rows into matrices."""

import warnings
from collections.abc import Hashable, Sequence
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
from cpcbook.text import listed


class Estimator(Protocol):
    """`fit(x)` returns an object with a `scatter`; `constants` returns (σ₁, σ₂)."""

    def fit(self, x: Array, /) -> Any: ...

    def constants(self, p: int, n: int | None = None, /) -> tuple[float, float]: ...


class Named(NamedTuple):
    """A built-in estimator: its class, and its words in a note and in a methods paragraph."""

    kind: type
    label: str
    described: str


SCATTERS = {
    "sample": Named(type(None), "sample covariance", "sample covariances"),
    "stahel_donoho": Named(StahelDonoho, "Stahel–Donoho", "Stahel–Donoho scatter matrices"),
    "s": Named(SEstimator, "S", "biweight S-estimates of scatter"),
    "reweighted": Named(
        Reweighted,
        "reweighted",
        "covariances of the rows inside each group's 99.9% prediction region, found by "
        "iterating from the Stahel–Donoho estimate",
    ),
}
BUILT_IN = tuple(named.kind for name, named in SCATTERS.items() if name != "sample")

_SEVERAL_TRIMMED = caution(
    "The reweighted scatter ignored rows of several groups. If the groups share a far "
    "subpopulation, it can drop that from one and keep it in another, and then finds differences "
    "that aren't there. Its intervals also leave out the noise of trimming. With no scatter or "
    "method named, analyze and the command look both with and without such rows."
)

ScatterName: TypeAlias = Literal["sample", "stahel_donoho", "s", "reweighted"]
Scatter: TypeAlias = ScatterName | Estimator


class GroupScatters(NamedTuple):
    """The groups' matrices (k, p, p), their rows as a batch of one, and the rows ignored."""

    matrices: Array
    samples: list[Sample]
    ignored: tuple[Hashable, ...] = ()
    notes: tuple[str, ...] = ()


def resolve(scatter: str | Estimator, seed: int) -> Estimator | None:
    """Return the estimator, or None for the sample covariance."""
    if isinstance(scatter, str):
        check_choice("scatter", scatter, SCATTERS)
        if scatter == "sample":
            return None
        kind, start = SCATTERS[scatter].kind, StahelDonoho(rng=seed)
        return start if kind is StahelDonoho else kind(start)
    methods = (getattr(scatter, name, None) for name in ("fit", "constants"))
    if isinstance(scatter, type) or not all(map(callable, methods)):
        raise InputError(
            f"scatter must be one of {', '.join(SCATTERS)}, or an object with the methods fit(x) "
            "and constants(p, n=None) -> (sigma1, sigma2). sigma1 = 1 is never assumed: "
            "cpcbook.simulated_constants can supply it."
        )
    return scatter


def trims(estimator: Estimator | None) -> bool:
    """Tell whether an estimator keeps or ignores whole rows, and so can be permuted."""
    return getattr(estimator, "trims_rows", False)


def name_of(estimator: Estimator | None) -> str:
    """Name an estimator in a sentence."""
    known = {named.kind: named.label for named in SCATTERS.values()}
    return known.get(type(estimator), type(estimator).__name__)


def constants_of(estimator: Estimator | None, p: int, n: int | None = None) -> tuple[float, float]:
    """Return an estimator's (σ₁, σ₂), if they describe positive variances."""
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
    estimator: Any, name: str, rows: Array, design: Array | None = None
) -> tuple[Any, list[str]]:
    """Fit one group. Errors and warnings gain its name; the warnings are also returned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitted = estimator.fit(rows.copy()) if design is None else estimator.fit(rows, design)
        except InputError as error:
            raise InputError(f"Group {name!r}: {error}") from None
    notes = [f"Group {name!r}: {warning.message}" for warning in caught]
    for note, warning in zip(notes, caught):
        warnings.warn(note, warning.category, stacklevel=4)
    return fitted, notes


def abridged(notes: list[str]) -> list[str]:
    """Cut a long list of notes on single groups."""
    return (
        notes if len(notes) <= 4 else [*notes[:3], f"{len(notes) - 3} more such notes are omitted."]
    )


def group_scatters(groups: Groups, estimator: Estimator | None) -> GroupScatters:
    """Estimate each group's scatter matrix."""
    if estimator is None:
        return GroupScatters(groups.covariances, samples_of(groups))
    matrices, samples = [], []
    notes: list[str] = []
    ignored: list[Hashable] = []
    data = raw_data(groups, "A robust scatter")
    if groups.covariates and not trims(estimator):
        raise InputError(
            Note(
                f"The {name_of(estimator)} scatter can't allow for the degrees of freedom that "
                "covariates use up. Use ",
                {"scatter": "reweighted"},
                ", which can.",
            )
        )
    for name, rows, sample, labels in zip(
        groups.names, data, samples_of(groups), groups.rows or ()
    ):
        fitted, remarks = fit_group(estimator, name, rows, sample.design)
        matrices.append(checked_matrix(name, _matrix(fitted, rows), groups.variables))
        notes += remarks
        if trims(estimator):
            samples.append(sample._replace(kept=fitted.weights[None] > 0))
            ignored += labels[fitted.weights == 0].tolist()
        else:
            samples.append(sample)
    notes = abridged(notes)
    if trims(estimator):
        notes.append(_ignored_note(ignored, int(groups.sizes.sum())))
        if sum(not np.all(sample.kept) for sample in samples) > 1:
            notes.append(_SEVERAL_TRIMMED)
    return GroupScatters(np.array(matrices), samples, tuple(ignored), tuple(notes))


def _ignored_note(ignored: Sequence[Hashable], total: int) -> str:
    if not ignored:
        return "The reweighted scatter ignored no row."
    return f"The reweighted scatter ignored {len(ignored)} of {total} rows: {listed(ignored)}."


def batch_scatters(
    samples: Sequence[Array], estimator: Estimator | None
) -> tuple[Array, list[Sample]]:
    """Return matrices (b, k, p, p) for each group's samples (b, n, p), and the rows that count.

    A matrix is NaN where its fit fails.
    """
    if estimator is None:
        return np.stack([covariance(x) for x in samples], axis=1), [Sample(x) for x in samples]
    b, _, p = samples[0].shape
    matrices = np.full((b, len(samples), p, p), np.nan)
    kept = [np.ones(x.shape[:2], dtype=bool) for x in samples]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        warnings.simplefilter("error", ConvergenceWarning)
        for i, h in np.ndindex(b, len(samples)):
            try:
                fitted = estimator.fit(samples[h][i])
            except (ValueError, ConvergenceWarning):
                continue
            matrices[i, h] = _matrix(fitted, samples[h][i])
            if trims(estimator):
                kept[h][i] = fitted.weights > 0
    return matrices, [
        Sample(x, marks if trims(estimator) else None) for x, marks in zip(samples, kept)
    ]


def _matrix(fitted: Any, rows: Array) -> Array:
    matrix, p = np.array(getattr(fitted, "scatter", np.nan), dtype=float), rows.shape[1]
    if matrix.shape != (p, p):
        raise InputError(f"fit(x) must return an object whose `scatter` is a {p} × {p} matrix.")
    return matrix
