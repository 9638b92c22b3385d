"""One group's residuals and covariance, from all of its rows or from those that lie close."""

from typing import NamedTuple

import numpy as np
from scipy import special

from cpcbook.algebra.matrices import squared_distances
from cpcbook.arrays import Array

KEPT_SHARE = 0.999  # of normal rows
MAX_ROUNDS = 100
RIDGE = 1e-12
# An observation that alone determines its fitted value has hat = 1, and a residual of zero.
LEAST_RESIDUAL_VARIANCE = 1e-6


class Clustering(NamedTuple):
    """Each row's cluster (n,), and its part (n, r) of a design that spans all the groups.

    A cluster that is dealt to another group takes its covariates along.
    """

    clusters: Array
    design: Array | None = None


class Sample(NamedTuple):
    """A batch of samples (b, n, p) of one group. `kept` (b, n) marks the rows that count.

    The orthonormal columns of `design` (n, r) span the constant and any covariates; groups that
    were dealt by clusters have one for each sample. `clustering` says which rows belong together.
    """

    values: Array
    kept: Array | None = None
    design: Array | None = None
    clustering: Clustering | None = None

    def take(self, index: Array) -> "Sample":
        """Pick some samples of the batch."""
        kept = None if self.kept is None else self.kept[index]
        design = self.design if self.design is None or self.design.ndim == 2 else self.design[index]
        return Sample(self.values[index], kept, design, self.clustering)


class Residuals(NamedTuple):
    """Every row's residual, and the degrees of freedom (b,) and covariance of the kept ones.

    `counted` is `values` with zeros for the rows that aren't kept, and `size` (b,) counts those
    that are. `hat` (b, n) is the variance of each row's fitted value, in units of a row's own.
    """

    values: Array
    counted: Array
    size: Array
    df: Array
    hat: Array
    covariance: Array


def residuals(rows: Sample) -> Residuals:
    """Subtract the mean, or the regression, of the kept rows. The covariance is unbiased."""
    b, n, _ = rows.values.shape
    weights = np.ones((1, n)) if rows.kept is None else rows.kept
    size = np.broadcast_to(weights.sum(axis=1), b)
    if rows.design is None:
        fitted = (weights / weights.sum(axis=1, keepdims=True))[:, None] @ rows.values
        hat, df = 1 / size[:, None], size - 1
    else:
        # The ridge gives a huge variance to a level of a factor that has no kept row.
        weighted = rows.design.mT * weights[:, None]
        spread = rows.design @ np.linalg.inv(
            weighted @ rows.design + RIDGE * np.eye(rows.design.shape[-1])
        )
        centre = rows.values.mean(axis=1, keepdims=True)
        fitted = centre + spread @ (weighted @ (rows.values - centre))
        hat = np.vecdot(spread, rows.design)
        df = np.maximum(1, size - np.vecdot(hat, weights).round())
    values = rows.values - fitted
    counted = values if rows.kept is None else values * rows.kept[..., None]
    covariance = counted.mT @ counted / df[:, None, None]
    return Residuals(values, counted, size, df, np.broadcast_to(hat, (b, n)), covariance)


def leverages(residuals: Residuals) -> Array:
    """Return each observation's leverage (b, n) on its group's covariance matrix.

        leverage = e′S⁻¹e / (df · (1 − hat))

    Here e is the observation's residual, and S, which must be positive definite, the unbiased
    covariance matrix. Leaving out a kept observation multiplies the determinant of the sums of
    squares and products by 1 − leverage. For normal data, the leverage of a kept observation has
    the distribution Beta(p/2, (df − p)/2). An observation that isn't kept can exceed 1.
    """
    distances = squared_distances(residuals.values, residuals.covariance)
    return distances / (residuals.df[:, None] * _residual_variances(residuals))


def _residual_variances(residuals: Residuals) -> Array:
    """Return 1 − hat (b, n): a kept residual's variance, relative to that of an observation."""
    return np.maximum(1 - residuals.hat, LEAST_RESIDUAL_VARIANCE)


def trim(
    values: Array, squares: Array, design: Array | None = None, present: Array | None = None
) -> Sample:
    """Keep the rows that lie in the 99.9% prediction region of the other kept rows.

    `values` (b, n, p) are roughly white, and `squares` (b, n) are their squared distances from a
    first fit. In large groups the region ends at the 99.9% point of χ². Only rows that are
    `present` (b, n) exist.
    """
    b, n, p = values.shape
    present = np.ones((b, n), dtype=bool) if present is None else present
    sizes, terms = present.sum(axis=1), 1 if design is None else design.shape[-1]
    fewest = np.minimum(sizes, np.maximum((sizes + p + 1) // 2, p + 1 + terms))
    squares = np.where(present, squares, np.inf)
    bulk = np.partition(squares, np.unique(fewest) - 1, axis=1)[np.arange(b), fewest - 1, None]
    rows = Sample(values, squares <= np.maximum(bulk, special.chdtri(p, 1 - KEPT_SHARE)), design)
    kept, active = np.asarray(rows.kept), np.arange(b)
    for _ in range(MAX_ROUNDS):
        inside = _predictable(rows.take(active)) & present[active]
        moved = (inside != kept[active]).any(axis=1) & (inside.sum(axis=1) >= fewest[active])
        active = active[moved]
        if not len(active):
            break
        kept[active] = inside[moved]
    return rows


def _predictable(rows: Sample) -> Array:
    """Judge each row by its leverage among the kept rows and itself, which is Beta if normal."""
    found, kept, p = residuals(rows), np.asarray(rows.kept), rows.values.shape[-1]
    df = found.df[:, None]
    # The ridge lets tied rows through, to be refused by whoever uses their covariance.
    ridge = RIDGE * np.eye(p) * np.maximum(1, found.covariance)
    leverage = leverages(found._replace(covariance=found.covariance + ridge))
    plain = leverage * _residual_variances(found)
    leverage = np.where(kept, leverage, plain / (1 + found.hat + plain))
    as_kept, as_added = (
        special.betaincinv(p / 2, np.maximum(m - p, 1e-3) / 2, KEPT_SHARE) for m in (df, df + 1)
    )
    return leverage <= np.where(kept, as_kept, as_added)
