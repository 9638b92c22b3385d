"""The reweighted estimator: the mean and covariance of the rows that lie close to the bulk."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from cpcbook.algebra.matrices import is_definite, whiten
from cpcbook.algebra.residuals import KEPT_SHARE, Sample, residuals, trim
from cpcbook.arrays import Array
from cpcbook.costs import START_OBSERVATIONS
from cpcbook.errors import InputError
from cpcbook.estimate.efficiency import constants_at_size
from cpcbook.estimate.stahel_donoho import ScatterFit, StahelDonoho, check_size


@dataclass(frozen=True)
class Reweighted:
    """Its weights are 1 or 0, so a far row counts neither toward the shape nor toward the scale."""

    start: StahelDonoho
    trims_rows = True

    def fit(self, x: Array, design: Array | None = None) -> ScatterFit:
        n, p = x.shape
        some = (
            x if n <= START_OBSERVATIONS else np.random.default_rng(self.start.rng).permutation(x)
        )
        start = self.start.fit(some[:START_OBSERVATIONS])
        z = whiten(x - start.location, start.scatter)[None]
        kept = np.asarray(trim(z, np.vecdot(z, z), design).kept)
        found = residuals(Sample((x - start.location)[None], kept, design))
        scatter = consistency_factor(p) * found.covariance[0]
        # Rounding leaves a constant column with a trace of variance.
        if not is_definite(scatter) or (np.diag(scatter) < 1e-20 * np.diag(start.scatter)).any():
            raise InputError(
                "The rows that the reweighted scatter keeps are tied or lie on one hyperplane. "
                "Leave out the coarsest variable, or use the sample covariance."
            )
        distances = np.linalg.norm(whiten(found.values[0], scatter), axis=1)
        return ScatterFit(x[kept[0]].mean(axis=0), scatter, kept[0].astype(float), distances)

    def constants(self, p: int, n: int | None = None) -> tuple[float, float]:
        if n is None:
            return _limits(p)
        check_size(n, p)
        return constants_at_size(Reweighted(StahelDonoho()), p, n, _limits(p))


def consistency_factor(p: int) -> float:
    """Return the factor that gives back the variance of the normal's trimmed tail."""
    return float(KEPT_SHARE / special.chdtr(p + 2, special.chdtri(p, 1 - KEPT_SHARE)))


def _limits(p: int) -> tuple[float, float]:
    """Return σ₁ and σ₂: each estimating equation's variance over its squared slope."""
    cutoff, factor = stats.chi2.ppf(KEPT_SHARE, p), consistency_factor(p)
    fourth = stats.chi2.cdf(cutoff, p + 4)
    variance = factor**2 * p * (p + 2) * fourth - p**2 * KEPT_SHARE
    slope = p * KEPT_SHARE - cutoff * stats.chi2.pdf(cutoff, p) * (factor * cutoff - p)
    sigma1, volume = 1 / fourth, p / 2 * variance / slope**2
    return float(sigma1), float((volume - sigma1) * 2 / p)
