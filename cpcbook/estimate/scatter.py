"""What `scatter=` accepts, and how it turns rows into matrices."""

import warnings
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from cpcbook.algebra.matrices import covariance
from cpcbook.arrays import Array
from cpcbook.errors import ConvergenceWarning, DataWarning, InputError, check_choice
from cpcbook.estimate.s_estimator import SEstimator
from cpcbook.estimate.stahel_donoho import StahelDonoho
from cpcbook.inputs.checks import checked_matrix
from cpcbook.inputs.groups import Groups, raw_data

SCATTERS = ("sample", "stahel_donoho", "s")
BUILT_IN = (StahelDonoho, SEstimator)


class Estimator(Protocol):
    """`fit(x)` returns an object with a `scatter`; `constants` returns (σ₁, σ₂)."""

    def fit(self, x: Array, /) -> Any: ...

    def constants(self, p: int, n: int | None = None, /) -> tuple[float, float]: ...


Scatter: TypeAlias = str | Estimator


def resolve(scatter: Scatter, seed: int) -> Estimator | None:
    """Return the estimator, or None for the sample covariance."""
    if isinstance(scatter, str):
        check_choice("scatter", scatter, SCATTERS)
        start = StahelDonoho(rng=seed)
        named: dict[str, Estimator] = {"stahel_donoho": start, "s": SEstimator(start)}
        return named.get(scatter)
    methods = (getattr(scatter, name, None) for name in ("fit", "constants"))
    if isinstance(scatter, type) or not all(map(callable, methods)):
        raise InputError(
            f"scatter must be one of {', '.join(SCATTERS)}, or an object with the methods fit(x) "
            "and constants(p, n=None) -> (sigma1, sigma2). sigma1 = 1 is never assumed: "
            "cpcbook.simulated_constants can supply it."
        )
    return scatter


def name_of(estimator: Estimator | None) -> str:
    """Name an estimator in a sentence."""
    known = {type(None): "sample covariance", StahelDonoho: "Stahel–Donoho", SEstimator: "S"}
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


def fit_group(estimator: Estimator, name: str, rows: Array) -> tuple[Any, list[str]]:
    """Fit one group. Errors and warnings gain its name; the warnings are also returned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitted = estimator.fit(rows.copy())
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


def group_scatters(groups: Groups, estimator: Estimator | None) -> tuple[Array, tuple[str, ...]]:
    """Return the groups' scatter matrices (k, p, p), and notes on the fits."""
    if estimator is None:
        return groups.covariances, ()
    matrices, notes = [], []
    for name, rows in zip(groups.names, raw_data(groups, "A robust scatter")):
        fitted, remarks = fit_group(estimator, name, rows)
        matrices.append(checked_matrix(name, _matrix(fitted, rows), groups.variables))
        notes += remarks
    return np.array(matrices), tuple(abridged(notes))


def batch_scatters(samples: Sequence[Array], estimator: Estimator | None) -> Array:
    """Return matrices (b, k, p, p) for each group's samples (b, n, p); NaN where a fit fails."""
    if estimator is None:
        return np.stack([covariance(rows) for rows in samples], axis=1)
    b, _, p = samples[0].shape
    matrices = np.full((b, len(samples), p, p), np.nan)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        warnings.simplefilter("error", ConvergenceWarning)
        for i, h in np.ndindex(b, len(samples)):
            try:
                fitted = estimator.fit(samples[h][i])
            except (ValueError, ConvergenceWarning):
                continue
            matrices[i, h] = _matrix(fitted, samples[h][i])
    return matrices


def _matrix(fitted: Any, rows: Array) -> Array:
    matrix, p = np.array(getattr(fitted, "scatter", np.nan), dtype=float), rows.shape[1]
    if matrix.shape != (p, p):
        raise InputError(f"fit(x) must return an object whose `scatter` is a {p} × {p} matrix.")
    return matrix
