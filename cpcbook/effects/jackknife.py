"""The logarithm of a group's volume, with a bias and a variance that don't assume normality."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from cpcbook.algebra.matrices import whiten
from cpcbook.algebra.residuals import Rows, residuals
from cpcbook.arrays import Array
from cpcbook.tables import rounded_alike

LEVEL = 0.95


class LogVolume(NamedTuple):
    """log det S / p, its bias and its variance, and the degrees of freedom of that variance."""

    value: float
    bias: float
    variance: float
    df: float


def normal_log_volume(covariance: Array, df: float) -> LogVolume:
    """Return the exact moments for normal data: det S is a product of χ² variables."""
    p = len(covariance)
    halves = (df - np.arange(p)) / 2
    return LogVolume(
        value=float(np.linalg.slogdet(covariance).logabsdet / p),
        bias=float(np.mean(special.digamma(halves)) - np.log(df / 2)),
        variance=float(special.polygamma(1, halves).sum() / p**2),
        df=np.inf,
    )


def log_volume(rows: Rows) -> LogVolume:
    """Take the normal's moments, and adjust them by how the jackknife departs from the normal's."""
    found = residuals(rows)
    covariance, df, p = found.covariance[0], float(found.df[0]), rows.values.shape[-1]
    normal = normal_log_volume(covariance, df)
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


def interval(first: LogVolume, second: LogVolume | None = None) -> tuple[float, float, float]:
    """Return a volume, or the ratio of two, and its 95% interval, on Welch's degrees of freedom."""
    second = LogVolume(0, 0, 0, np.inf) if second is None else second
    value, variance = first.value - second.value, first.variance + second.variance
    spread = first.variance**2 / first.df + second.variance**2 / second.df
    reach = stats.t.ppf((1 + LEVEL) / 2, variance**2 / spread if spread else np.inf) * variance**0.5
    centre = value - (first.bias - second.bias)
    return float(np.exp(value)), float(np.exp(centre - reach)), float(np.exp(centre + reach))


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
