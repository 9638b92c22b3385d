"""How far two covariance matrices are from being proportional, with an upper confidence limit.

Let λ₁, …, λ_p be the eigenvalues of one matrix relative to the other. The mean of ln λ is the
logarithm of the volume ratio. Their variance, with the divisor p,

    v = Σ_j (ln λ_j − mean ln λ)² / p,

is zero exactly when the matrices are proportional. We call exp √v the *nonproportionality*: it is
the factor by which the variances typically differ once the volumes are made equal. It measures
shape and orientation together, and does not depend on the units of the variables.

The sample's v̂ is biased upward, since sampling error can only spread the eigenvalues. A bootstrap
interval would therefore miss small values. We instead invert a noncentral χ² distribution, as is
done for the RMSEA of a structural equation model (Browne and Cudeck 1992). This use of that
construction is our own, and its coverage rests on simulation.

References
----------
Browne, M. W. and Cudeck, R. (1992). Alternative ways of assessing model fit. *Sociological Methods
& Research* 21, 230–258.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cpcbook.algebra.relative import relative_eigenvectors
from cpcbook.algebra.residuals import Sample, residuals
from cpcbook.arrays import Array
from cpcbook.effects.jackknife import CONFIDENCE_LEVEL

# Beyond this value a noncentral χ² distribution is normal to three digits of the limit, and
# inverting its distribution function is slow.
NEARLY_NORMAL = 1e4
# Null values whose standard deviation is below this share of their mean differ by rounding alone.
NEGLIGIBLE_VARIATION = 1e-6


class Nonproportionality(NamedTuple):
    """The bias-corrected estimate of exp √v, and its upper 95% confidence limit."""

    estimate: float
    high: float


def log_variance(ratios: Array) -> Array:
    """Return v, the variance of the logarithms of relative eigenvalues (..., p)."""
    return np.log(ratios).var(axis=-1)


def sandwich_variance(samples: Sequence[Sample], matrices: Array) -> float:
    """Estimate the sampling variance of v̂ by the delta method, without assuming normality.

    Let d_j = ln λ_j − mean ln λ, and let z_j be an observation's score on the j-th relative
    component, standardised within its group. If that group has ν degrees of freedom, the
    observation's influence on v̂ is

        ± 2 Σ_j d_j z_j² / (p ν),

    with the sign + in the first group and − in the second. The variance is the sum of the squared
    influences, after those of each cluster have been added up.
    """
    ratios, vectors = relative_eigenvectors(*matrices)
    deviations = np.log(ratios) - np.log(ratios).mean()
    # The components have the variances λ in the first group, and 1 in the second.
    coefficients = deviations / ratios, -deviations

    by_group = []
    for sample, group_coefficients in zip(samples, coefficients):
        fitted = residuals(sample)
        squared_scores = (fitted.counted[0] @ vectors) ** 2
        by_group.append(2 * squared_scores @ group_coefficients / (len(ratios) * fitted.df[0]))
    influences = np.concatenate(by_group)

    clusters = [sample.clustering.clusters for sample in samples if sample.clustering is not None]
    if clusters:
        influences = np.bincount(np.concatenate(clusters), weights=influences)
    return float(np.sum(influences**2))


def nonproportionality(
    observed: float, null_values: Array, sampling_variance: float = 0
) -> Nonproportionality:
    """Estimate the nonproportionality from v̂ and from draws of v̂ for proportional matrices.

    Let m and s² be the mean and the variance of the draws. They are the moments of c times a χ²
    variable on ν degrees of freedom, where

        c = s² / (2m),   ν = m / c.

    If the matrices are not proportional, v̂/c is approximately noncentral χ² on ν degrees of
    freedom, with the noncentrality v/c. Its mean gives the estimate max(0, v̂ − m). The upper limit
    is the v for which v̂ would be the 5th percentile.

    For the limit, v̂ is first raised to the median of the draws. Otherwise a sample that happens to
    be more nearly proportional than most would claim a limit at or near zero.

    In large samples this model gives v̂ the variance 4vc, where c is an average over all the
    directions in which two matrices can differ. Unless the data are elliptical, the direction in
    which they do differ can have a larger sampling error, as when one skewed variable's variance
    differs. So c is raised to `sampling_variance` / (4v̂), if that is larger.

    The limit is infinite if the draws do not vary, as when the clusters allow only one permutation.
    """
    null_mean = float(null_values.mean())
    estimate = math.exp(math.sqrt(max(0, observed - null_mean)))
    if not null_values.std() > NEGLIGIBLE_VARIATION * null_mean:
        return Nonproportionality(estimate, math.inf)

    scale = float(null_values.var(ddof=1)) / (2 * null_mean)
    statistic = max(observed, float(np.median(null_values)))
    scale = max(scale, sampling_variance / (4 * statistic))
    limit = scale * _largest_noncentrality(statistic / scale, df=null_mean / scale)
    return Nonproportionality(estimate, math.exp(math.sqrt(limit)))


def _largest_noncentrality(statistic: float, df: float) -> float:
    """Return the noncentrality δ at which the statistic x is the 5th percentile of χ²(ν, δ).

    For large x the distribution is normal, with the mean ν + δ and the variance 2ν + 4δ. With the
    normal quantile z, the equation x = ν + δ − z √(2ν + 4δ) has the solution

        δ = x − ν + 2z² + z √(4x − 2ν + 4z²).
    """
    if statistic < NEARLY_NORMAL:
        return float(special.chndtrinc(statistic, df, 1 - CONFIDENCE_LEVEL))
    z = float(special.ndtri(CONFIDENCE_LEVEL))
    return statistic - df + 2 * z**2 + z * math.sqrt(4 * statistic - 2 * df + 4 * z**2)
