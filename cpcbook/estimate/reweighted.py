"""The reweighted estimator: the mean and covariance matrix of the data without their outliers.

It starts from the Stahel–Donoho estimate, and then keeps an observation if it lies in the 99.9%
prediction region of the other observations that are kept, until that set stops changing.

Reweighting a robust estimate by a χ² cutoff is established (Rousseeuw and van Zomeren 1990). In
small samples that cutoff discards too many good observations. Our rule, which iterates and takes
its cutoff from the prediction region, is our own, and the evidence for it comes from simulation.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from cpcbook.algebra.matrices import is_definite, whiten
from cpcbook.algebra.residuals import KEPT_SHARE, Sample, residuals, trim
from cpcbook.arrays import Array
from cpcbook.costs import START_OBSERVATIONS
from cpcbook.errors import InputError
from cpcbook.estimate.efficiency import constants_at_size
from cpcbook.estimate.stahel_donoho import ScatterFit, StahelDonoho, check_size

# A variance below this share of its starting estimate is the rounding error of a variable that is
# constant among the observations that are kept.
NEGLIGIBLE_VARIANCE = 1e-20


@dataclass(frozen=True)
class Reweighted:
    """An estimator with weights 1 or 0, so that an outlier affects neither shape nor volume."""

    start: StahelDonoho
    trims_rows = True

    def fit(self, x: Array, design: Array | None = None) -> ScatterFit:
        """Estimate from observations (n, p), regressing out the columns of any `design` (n, r)."""
        start = self.start.fit(self._starting_sample(x))
        centred = x - start.location
        z = whiten(centred, start.scatter)[None]
        kept = np.asarray(trim(z, np.vecdot(z, z), design).kept)

        fitted = residuals(Sample(centred[None], kept, design))
        scatter = consistency_factor(x.shape[1]) * fitted.covariance[0]
        constant = np.diag(scatter) < NEGLIGIBLE_VARIANCE * np.diag(start.scatter)
        if not is_definite(scatter) or constant.any():
            raise InputError(
                "The reweighted estimate is singular, because the observations that remain without "
                "the outliers are tied or lie on one hyperplane. Leave out the variable with the "
                "fewest distinct values, or use the sample covariance matrix."
            )
        distances = np.linalg.norm(whiten(fitted.values[0], scatter), axis=1)
        return ScatterFit(x[kept[0]].mean(axis=0), scatter, kept[0].astype(float), distances)

    def constants(self, p: int, n: int | None = None) -> tuple[float, float]:
        """Return σ₁ and σ₂ at the normal: their limits, or simulated for n observations."""
        if n is None:
            return _limiting_constants(p)
        check_size(n, p)
        return constants_at_size(Reweighted(StahelDonoho()), p, n, _limiting_constants(p))

    def _starting_sample(self, x: Array) -> Array:
        """Return all the observations or, to save time if there are very many, a random part."""
        if len(x) <= START_OBSERVATIONS:
            return x
        return np.random.default_rng(self.start.rng).permutation(x)[:START_OBSERVATIONS]


def consistency_factor(p: int) -> float:
    """Return the factor that restores the variance that trimming removes from normal data.

    It is γ / F_{p+2}(c), where γ is the share that is kept, F_ν is the distribution function of χ²
    on ν degrees of freedom, and the cutoff c solves F_p(c) = γ.
    """
    cutoff = special.chdtri(p, 1 - KEPT_SHARE)
    return float(KEPT_SHARE / special.chdtr(p + 2, cutoff))


def _limiting_constants(p: int) -> tuple[float, float]:
    """Return σ₁ and σ₂, each from an estimating equation's variance over its squared slope.

    For shape this gives σ₁ = 1 / F_{p+4}(c). For volume, the equation is E[(ay − p); y ≤ c] = 0,
    where a is the consistency factor and y the squared distance. With the χ² density f_p,

        variance = a² p(p + 2) F_{p+4}(c) − p²γ,
        slope = pγ − c f_p(c) (ac − p),
        σ₁ + pσ₂/2 = (p/2) · variance / slope².
    """
    cutoff = scipy.stats.chi2.ppf(KEPT_SHARE, p)
    factor = consistency_factor(p)
    fourth_moment_share = scipy.stats.chi2.cdf(cutoff, p + 4)
    sigma1 = 1 / fourth_moment_share
    variance = factor**2 * p * (p + 2) * fourth_moment_share - p**2 * KEPT_SHARE
    slope = p * KEPT_SHARE - cutoff * scipy.stats.chi2.pdf(cutoff, p) * (factor * cutoff - p)
    volume_constant = p / 2 * variance / slope**2
    return float(sigma1), float((volume_constant - sigma1) * 2 / p)
