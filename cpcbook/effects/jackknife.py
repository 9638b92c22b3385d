"""The logarithm of a group's volume, with a bias and a variance that don't assume normality."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from cpcbook.algebra.matrices import whiten
from cpcbook.algebra.residuals import Sample, residuals
from cpcbook.arrays import Array
from cpcbook.tables import rounded_alike

LEVEL = 0.95
VANISHED = 1e-9
WIDEST = 20  # a reach, in logarithms, that says nothing at all


class LogVolume(NamedTuple):
    """log det S / p, its bias and its variance, and the degrees of freedom of that variance.

    For related rows, `shifts` takes their place: by cluster, what leaving it out does to the value.
    """

    value: float
    bias: float
    variance: float
    df: float
    shifts: pd.Series | None = None


def normal_log_volume(covariance: Array, df: float) -> LogVolume:
    """Return the exact moments for normal data: det S is a product of χ² variables."""
    p = len(covariance)
    halves = (df - np.arange(p)) / 2
    return LogVolume(
        value=float(np.linalg.slogdet(covariance).logabsdet / p),
        bias=float(_normal_bias(np.array(df), p)),
        variance=float(special.polygamma(1, halves).sum() / p**2),
        df=np.inf,
    )


def _normal_bias(df: Array, p: int) -> Array:
    return special.digamma((df[..., None] - np.arange(p)) / 2).mean(axis=-1) - np.log(df / 2)


def log_volume(rows: Sample) -> LogVolume:
    """Take the normal's moments, and adjust them by how the jackknife departs from the normal's."""
    found = residuals(rows)
    covariance, df, p = found.covariance[0], float(found.df[0]), rows.values.shape[-1]
    normal = normal_log_volume(covariance, df)
    if rows.clustering is not None:
        return normal._replace(shifts=_shifts(rows, rows.clustering.clusters))
    if df <= p:
        return normal
    counts = found.hat[0] < 1 - 1e-6
    if rows.kept is not None:
        counts &= rows.kept[0]
    squares = (whiten(found.values[0, counts], covariance) ** 2).sum(axis=1)
    leverages = np.minimum(squares / df / (1 - found.hat[0, counts]), 1 - 1e-12)
    # Leaving a row out lowers log det by this much. For normal data, 1 − leverage is Beta.
    drops = -np.log1p(-leverages)
    usual_mean = special.digamma(df / 2) - special.digamma((df - p) / 2)
    usual_variance = special.polygamma(1, (df - p) / 2) - special.polygamma(1, df / 2)
    if drops.var() < 1e-9 * usual_variance:
        return normal
    # The jackknife overstates the variance of normal data, so only its excess counts in full.
    ratio = drops.var(ddof=1) / usual_variance
    excess = max(0, ratio - 1) * df * usual_variance / p**2
    kurtosis = stats.kurtosis(drops, fisher=False)
    return LogVolume(
        value=normal.value,
        bias=normal.bias - df * (drops.mean() - usual_mean) / p,
        variance=normal.variance * min(1, ratio) + excess,
        df=2 * df / max(2, kurtosis - 1),
    )


def _shifts(rows: Sample, clusters: Array) -> pd.Series:
    """Leave out each cluster in turn. The normal's bias is taken off first, as it is known."""
    found, (_, n, p) = residuals(rows), rows.values.shape
    kept = np.ones(n, dtype=bool) if rows.kept is None else rows.kept[0]
    design = linalg.orth((np.ones((n, 1)) if rows.design is None else rows.design)[kept])
    df = float(found.df[0])
    both = np.hstack([design, whiten(found.values[0, kept], df * found.covariance[0])])
    names, owners, sizes = np.unique(clusters[kept], return_inverse=True, return_counts=True)
    order, shifts = np.argsort(owners, kind="stable"), np.empty(len(names))
    for size in np.unique(sizes):
        blocks = both[order[sizes[owners[order]] == size]].reshape(-1, size, both.shape[1])
        # These orthonormal columns lose part of their determinant with a cluster's rows. A term
        # of the design that only this cluster has goes with it, and costs nothing.
        of_both, of_design = (
            1 - np.linalg.svd(x, compute_uv=False) ** 2 for x in (blocks, blocks[..., :-p])
        )
        logs = [np.log(np.maximum(shares, VANISHED)).sum(axis=1) for shares in (of_both, of_design)]
        left = np.maximum(p, df - size + np.sum(of_design < VANISHED, axis=1))
        bias = _normal_bias(left, p) - _normal_bias(np.array(df), p)
        shifts[sizes == size] = (logs[0] - logs[1]) / p - np.log(left / df) - bias
    return pd.Series(shifts, names)


def _strata(first: pd.Series, second: pd.Series | None) -> list[LogVolume]:
    """Jackknife a difference over the clusters of each group alone, and over those of both."""
    strata = [first]
    if second is not None:
        shared = first.index.intersection(second.index)
        strata = [first.drop(shared), -second.drop(shared), first[shared] - second[shared]]
    parts = []
    for shifts in (stratum.to_numpy() for stratum in strata if len(stratum)):
        count, gaps = len(shifts), shifts - shifts.mean()
        if count == 1:
            parts.append(LogVolume(0, 0, shifts[0] ** 2, 1))
            continue
        kurtosis = np.mean(gaps**4) / max(np.mean(gaps**2) ** 2, 1e-300)
        df = 2 * (count - 1) / max(2, kurtosis - 1)
        parts.append(LogVolume(0, (count - 1) * shifts.mean(), (count - 1) * gaps.var(), df))
    return parts


def interval(first: LogVolume, second: LogVolume | None = None) -> tuple[float, float, float]:
    """Return a volume, or the ratio of two, and its 95% interval, on Welch's degrees of freedom."""
    second = LogVolume(0, 0, 0, np.inf) if second is None else second
    value, bias, parts = first.value - second.value, first.bias - second.bias, [first, second]
    if first.shifts is not None and not math.isnan(value):
        parts = _strata(first.shifts, second.shifts)
        bias += sum(part.bias for part in parts)
    variance = sum(part.variance for part in parts)
    spread = sum(part.variance**2 / part.df for part in parts)
    reach = stats.t.ppf((1 + LEVEL) / 2, variance**2 / spread if spread else np.inf) * variance**0.5
    reach = min(reach, WIDEST)
    return math.exp(value), math.exp(value - bias - reach), math.exp(value - bias + reach)


def corrected(ratio: float, low: float, high: float) -> float:
    """Return the plain ratio, or the middle of its interval if bias has moved it far from there."""
    middle = math.sqrt(low * high)
    return middle if abs(math.log(ratio / middle)) > math.log(high / middle) / 2 else ratio


def larger_first(
    pair: tuple[str, ...], ratio: float, low: float, high: float
) -> tuple[tuple[str, ...], list[str]]:
    """Put the more variable group first, and write the ratio and its bounds that way round."""
    ratio = corrected(ratio, low, high)
    if ratio < 1:
        return pair[::-1], rounded_alike(1 / ratio, 1 / high, 1 / low)
    return pair, rounded_alike(ratio, low, high)


def ratio_clause(pair: tuple[str, ...], ratio: float, low: float, high: float) -> str:
    """Say a ratio and its interval in words."""
    (more, less), (times, least, most) = larger_first(pair, ratio, low, high)
    remark = "" if corrected(ratio, low, high) == ratio else ", corrected for the groups' sizes"
    return f"{more} varies {times} times as much as {less} ({least} to {most}{remark})"
