"""The Stahel–Donoho estimator of location and scatter."""

import numbers
import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from cpcbook.algebra.matrices import is_definite
from cpcbook.algebra.projections import draw_subsets, outlyingness
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.costs import simulation_plan
from cpcbook.errors import DataWarning, InputError, check_count, check_probability
from cpcbook.estimate import huber
from cpcbook.estimate.efficiency import simulated_constants, toward_limit


@dataclass(frozen=True, eq=False)
class ScatterFit:
    """A robust `location` and `scatter`, with each row's `weights` and `outlyingness`.

    Examples
    --------
    >>> cb.StahelDonoho().fit(iris.data[1])
    Robust location and scatter of 50 rows in 4 variables; ... rows have a weight below 1.
    """

    location: Array
    scatter: Array
    weights: Array
    outlyingness: Array

    def __repr__(self) -> str:
        return (
            f"Robust location and scatter of {self.weights.size} rows in "
            f"{self.scatter.shape[-1]} variables; {(self.weights < 1).sum()} rows have a weight "
            "below 1."
        )


@dataclass(frozen=True, kw_only=True)
class StahelDonoho:
    """A mean and covariance weighted by min(1, (cutoff / outlyingness)²).

    A row's outlyingness is its largest distance from the median, in MADs, over directions
    normal to hyperplanes through p rows. The estimate is affine equivariant, and consistent at
    the normal.

    Parameters
    ----------
    cutoff : float, optional
        By default the square root of the 95% point of χ² on p degrees of freedom.
    n_directions : int
        If there are no more subsets of p rows than this, all of them are used.
    rng : int or Generator
        Chooses the subsets, once: the same rows always give the same fit.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(size=(200, 2))
    >>> rows[:10] += 1000
    >>> bool(np.abs(cb.StahelDonoho().fit(rows).scatter - np.eye(2)).max() < 0.6)
    True
    >>> round(cb.StahelDonoho().constants(p=4)[0], 3)
    1.024
    """

    cutoff: float | None = None
    n_directions: int = 1000
    rng: Seed = 0

    def __post_init__(self) -> None:
        if self.cutoff is not None and not (
            isinstance(self.cutoff, numbers.Real) and 0 < self.cutoff < np.inf
        ):
            raise InputError(f"cutoff must be a positive number or None, not {self.cutoff!r}.")
        check_count("n_directions", self.n_directions)
        object.__setattr__(self, "rng", integer_seed(self.rng))

    def fit(self, x: ArrayLike) -> ScatterFit:
        """Estimate from rows of shape (n, p), or from a batch of shape (..., n, p)."""
        rows = _checked_rows(x)
        n, p = rows.shape[-2:]
        if n < 10 * p:
            _warn(f"{n} rows are few for a robust fit of {p} variables: aim at {10 * p}.")
        fitted, n_tied = self._fit(rows)
        if not is_definite(fitted.scatter).all():
            raise InputError(
                "The robust scatter is singular: half of the rows or more are tied or lie on one "
                "hyperplane. Leave out the coarsest variable, or use the sample covariance."
            )
        if n_tied:
            _warn(
                f"Skipped {n_tied} directions with a zero MAD, in which half of the rows or more "
                "are tied. Outliers in those directions may go unnoticed."
            )
        return fitted

    def constants(self, p: int, n: int | None = None) -> tuple[float, float]:
        """Return (σ₁, σ₂) at the normal: the limits, or simulated for samples of n rows."""
        limit = huber.limiting_constants(p, self._cutoff(p))
        if n is None:
            return limit
        check_size(n, p)
        size, replications = simulation_plan(p, n, self.n_directions)
        simulated, _ = _clean_samples(replace(self, rng=0), p, size, replications)
        return toward_limit(simulated, limit, size / n)

    def consistency_factor(self, p: int) -> float:
        """Return the factor by which the weighted covariance is multiplied."""
        return huber.consistency_factor(p, self._cutoff(p))

    def outlier_cutoff(self, p: int, n: int, *, alpha: float = 0.01) -> float:
        """Return the outlyingness that the worst of n clean rows exceeds with probability alpha.

        It is simulated from 200 to 1,000 samples, so an alpha below 0.005 adds little.
        """
        check_count("p", p, 2)
        check_size(n, p)
        check_probability("alpha", alpha)
        size, replications = simulation_plan(p, n, self.n_directions)
        _, worst = _clean_samples(replace(self, rng=0), p, size, replications)
        growth = stats.chi.isf(alpha / n, p) / stats.chi.isf(alpha / size, p)
        return float(np.quantile(worst, 1 - alpha, method="weibull") * growth)

    def _cutoff(self, p: int) -> float:
        check_count("p", p, 2)
        return _default_cutoff(p) if self.cutoff is None else float(self.cutoff)

    def _fit(self, rows: Array) -> tuple[ScatterFit, int]:
        n, p = rows.shape[-2:]
        subsets = draw_subsets(n, p, self.n_directions, integer_seed(self.rng))
        distances, ties = zip(*(outlyingness(sample, subsets) for sample in rows.reshape(-1, n, p)))
        r = np.reshape(distances, rows.shape[:-1])
        weights = huber.weight(r, self._cutoff(p))
        shares = (weights / weights.sum(axis=-1, keepdims=True))[..., None]
        location = shares.mT @ rows
        residuals = (rows - location) * np.sqrt(shares)
        scatter = self.consistency_factor(p) * residuals.mT @ residuals
        return ScatterFit(location[..., 0, :], scatter, weights, r), sum(ties)


def check_size(n: int, p: int) -> None:
    """Refuse samples in which p rows on a hyperplane are half of all."""
    if n <= 2 * p:
        raise InputError(
            f"A robust fit of {p} variables needs more than {2 * p} rows, not {n}. "
            "Use fewer variables, or the sample covariance."
        )


def _checked_rows(x: ArrayLike) -> Array:
    try:
        rows = np.asarray(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The rows must hold numbers only: {error}.") from None
    if rows.ndim < 2 or rows.shape[-1] < 2:
        raise InputError(f"The rows must have shape (n, p) with p ≥ 2, not {rows.shape}.")
    if not np.isfinite(rows).all():
        row = np.argwhere(~np.isfinite(rows))[0, -2]
        raise InputError(f"Row {row} holds a missing or infinite value. Drop or correct it.")
    check_size(*rows.shape[-2:])
    return rows


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


@cache
def _default_cutoff(p: int) -> float:
    return float(stats.chi.ppf(0.95, p))


@cache
def _clean_samples(
    estimator: StahelDonoho, p: int, n: int, replications: int
) -> tuple[tuple[float, float], list[float]]:
    """Simulate the constants, and note each sample's largest outlyingness on the way."""
    worst = []

    def fit(rows: Array) -> ScatterFit:
        fitted, _ = estimator._fit(rows)
        worst.append(fitted.outlyingness.max())
        return fitted

    return simulated_constants(fit, p, n, replications=replications), worst
