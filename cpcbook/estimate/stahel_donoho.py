"""The Stahel–Donoho estimator of location and scatter."""

import numbers
import warnings
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cpcbook.algebra.matrices import is_definite
from cpcbook.algebra.projections import draw_subsets, outlyingness
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.costs import simulation_plan
from cpcbook.errors import DataWarning, InputError, check_count, check_probability
from cpcbook.estimate import huber
from cpcbook.estimate.efficiency import DEFAULT_DIRECTIONS, simulated_constants, toward_limit
from cpcbook.text import counted

# The default cutoff gives full weight to this share of a large normal sample, as in Boente, Pires
# and Rodrigues (2009).
FULL_WEIGHT_SHARE = 0.95
# With fewer observations for each variable, many good observations lose weight, and the estimate
# varies much more than its asymptotic theory says.
ADVISED_OBSERVATIONS_PER_VARIABLE = 10


@dataclass(frozen=True, eq=False)
class ScatterFit:
    """A robust estimate of location and scatter. After a batch, each array has its leading axes.

    Attributes
    ----------
    location : (p,) array
        The robust counterpart of the mean.
    scatter : (p, p) array
        The robust counterpart of the covariance matrix, consistent for it if the data are normal.
    weights : (n,) array
        The weight of each observation, from 0 to 1.
    outlyingness : (n,) array
        The robust distance of each observation from the centre, in standard deviations.

    Examples
    --------
    >>> cb.StahelDonoho().fit(iris.data[1])
    Robust location and scatter of 50 observations on 4 variables. The weight is below 1 for ...
    """

    location: Array
    scatter: Array
    weights: Array
    outlyingness: Array

    def __repr__(self) -> str:
        return (
            f"Robust location and scatter of {self.weights.size} observations on "
            f"{self.scatter.shape[-1]} variables. The weight is below 1 for "
            f"{(self.weights < 1).sum()} of them."
        )


@dataclass(frozen=True, kw_only=True)
class StahelDonoho:
    """The Stahel–Donoho estimator: a mean and a covariance matrix that give outliers less weight.

    The *outlyingness* r of an observation is its largest distance from the median, in median
    absolute deviations (MADs), over many projections of the data. Each projection is on the normal
    of a hyperplane through p observations. The observation gets Huber's weight
    min(1, (cutoff / r)²). The estimator is affine equivariant, and consistent at the normal.

    Parameters
    ----------
    cutoff : float, optional
        The outlyingness up to which an observation has full weight. By default it is the square
        root of the 95th percentile of χ² on p degrees of freedom.
    n_directions : int
        The number of projections. If there are no more subsets of p observations than this, all of
        them are used.
    rng : int, Generator or SeedSequence
        Chooses the subsets. It is read once, so the same data always give the same fit.

    References
    ----------
    Stahel, W. (1981). *Robust Estimation: Infinitesimal Optimality and Covariance Matrix
    Estimation*. Thesis (in German), ETH Zurich.

    Donoho, D. L. (1982). *Breakdown Properties of Multivariate Location Estimators*. Ph.D.
    qualifying paper, Harvard University.

    Maronna, R. A. and Yohai, V. J. (1995). The behavior of the Stahel–Donoho robust multivariate
    estimator. *Journal of the American Statistical Association* 90, 330–341.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(200, 2))
    >>> x[:10] += 1000
    >>> bool(np.abs(cb.StahelDonoho().fit(x).scatter - np.eye(2)).max() < 0.6)
    True
    >>> round(cb.StahelDonoho().constants(p=4)[0], 3)
    1.024
    """

    cutoff: float | None = None
    n_directions: int = DEFAULT_DIRECTIONS
    rng: Seed = 0

    def __post_init__(self) -> None:
        is_positive = isinstance(self.cutoff, numbers.Real) and 0 < self.cutoff < np.inf
        if self.cutoff is not None and not is_positive:
            raise InputError(f"cutoff must be a positive number or None, not {self.cutoff!r}.")
        check_count("n_directions", self.n_directions)
        object.__setattr__(self, "rng", integer_seed(self.rng))

    def fit(self, x: ArrayLike) -> ScatterFit:
        """Estimate location and scatter.

        With the weights w and the `consistency_factor` f, the estimates are

            m = Σ w x / Σ w    and    V = f · Σ w (x − m)(x − m)′ / Σ w.

        Parameters
        ----------
        x : (n, p) array_like
            The observations, or a batch of samples of shape (..., n, p). There must be at least
            two variables, and more than 2p observations.

        Returns
        -------
        ScatterFit

        Warns
        -----
        DataWarning
            If there are fewer than 10p observations, or if ties make some MADs zero.
        """
        samples = _checked_samples(x)
        n, p = samples.shape[-2:]
        advised = ADVISED_OBSERVATIONS_PER_VARIABLE * p
        if n < advised:
            _warn(
                f"With only {n} observations, a robust fit of {p} variables is imprecise. At least "
                f"{advised} are advisable."
            )
        fitted, n_skipped = self._fit(samples)
        if not is_definite(fitted.scatter).all():
            raise InputError(
                "The robust scatter matrix is singular, because at least half of the observations "
                "are tied or lie on one hyperplane. Leave out the variable with the fewest "
                "distinct values, or use the sample covariance matrix."
            )
        if n_skipped:
            _warn(
                f"The robust fit skipped {counted(n_skipped, 'direction')} in which at least half "
                "of the observations are tied, so that the median absolute deviation is zero. "
                "Outliers in such directions may go unnoticed."
            )
        return fitted

    def constants(self, p: int, n: int | None = None) -> tuple[float, float]:
        """Return the estimator's variance constants for normal data. See `simulated_constants`.

        Parameters
        ----------
        p : int
            The number of variables.
        n : int, optional
            The number of observations. Without it, the asymptotic constants are integrated from
            the influence function. With it, they come from a simulation of our own, which has a
            fixed seed and is extrapolated for large n.

        Returns
        -------
        sigma1, sigma2 : float

        References
        ----------
        Gervini, D. (2002). The influence function of the Stahel–Donoho estimator of multivariate
        location and scatter. *Statistics & Probability Letters* 60, 425–435.
        """
        limit = huber.limiting_constants(p, self._cutoff(p))
        if n is None:
            return limit
        check_size(n, p)
        simulation = self._simulation(p, n)
        return toward_limit(simulation.constants, limit, simulation.size / n)

    def consistency_factor(self, p: int) -> float:
        """Return the factor that makes the weighted covariance matrix consistent at the normal.

        Parameters
        ----------
        p : int
            The number of variables.

        Returns
        -------
        float
            p · E w(R) / E w(R)R², where R has the χ distribution on p degrees of freedom.
        """
        return huber.consistency_factor(p, self._cutoff(p))

    def outlier_cutoff(self, p: int, n: int, *, alpha: float = 0.01) -> float:
        """Return a critical value for the largest outlyingness in a normal sample.

        In small samples the outlyingness of good observations is well above its asymptotic χ
        distribution. This cutoff is our own, and comes from 200 to 1,000 simulated samples. Beyond
        the largest simulated size, it grows as the 1 − alpha/n quantile of χ does.

        Parameters
        ----------
        p, n : int
            The numbers of variables and of observations.
        alpha : float
            The probability that any of n normal observations exceeds the cutoff. The simulation
            can't resolve values below about 0.005.

        Returns
        -------
        float
        """
        check_count("p", p, 2)
        check_size(n, p)
        check_probability("alpha", alpha)
        simulation = self._simulation(p, n)
        quantile = np.quantile(simulation.largest_outlyingness, 1 - alpha, method="weibull")
        growth = np.sqrt(special.chdtri(p, alpha / n) / special.chdtri(p, alpha / simulation.size))
        return float(quantile * growth)

    def _cutoff(self, p: int) -> float:
        check_count("p", p, 2)
        return _default_cutoff(p) if self.cutoff is None else float(self.cutoff)

    def _fit(self, samples: Array) -> tuple[ScatterFit, int]:
        """Return the fit, unchecked, and the number of directions skipped for a zero MAD."""
        n, p = samples.shape[-2:]
        subsets = draw_subsets(n, p, self.n_directions, integer_seed(self.rng))
        results = [outlyingness(sample, subsets) for sample in samples.reshape(-1, n, p)]
        distances, n_skipped = zip(*results)
        r = np.reshape(distances, samples.shape[:-1])

        weights = huber.weight(r, self._cutoff(p))
        shares = (weights / weights.sum(axis=-1, keepdims=True))[..., None]
        location = shares.mT @ samples
        weighted_residuals = (samples - location) * np.sqrt(shares)
        scatter = self.consistency_factor(p) * weighted_residuals.mT @ weighted_residuals
        return ScatterFit(location[..., 0, :], scatter, weights, r), sum(n_skipped)

    def _simulation(self, p: int, n: int) -> "_Simulation":
        size, replications = simulation_plan(p, n, self.n_directions)
        # The seed doesn't affect the estimator's distribution, so all seeds share one simulation.
        return _simulate_normal(replace(self, rng=0), p, size, replications)


class _Simulation(NamedTuple):
    """The estimator's behaviour in normal samples of `size` observations."""

    size: int
    constants: tuple[float, float]
    largest_outlyingness: list[float]  # of each sample


@cache
def _simulate_normal(estimator: StahelDonoho, p: int, size: int, replications: int) -> _Simulation:
    largest_outlyingness = []

    def fit(sample: Array) -> ScatterFit:
        fitted, _ = estimator._fit(sample)
        largest_outlyingness.append(fitted.outlyingness.max())
        return fitted

    constants = simulated_constants(fit, p, size, replications=replications)
    return _Simulation(size, constants, largest_outlyingness)


def check_size(n: int, p: int) -> None:
    """Refuse n ≤ 2p. Any p observations lie on a hyperplane, and they would be half of the data."""
    if n <= 2 * p:
        raise InputError(
            f"A robust fit of {p} variables needs more than {2 * p} observations, not {n}. "
            "Use fewer variables, or the sample covariance matrix."
        )


def _checked_samples(x: ArrayLike) -> Array:
    try:
        samples = np.asarray(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must hold numbers only: {error}.") from None
    if samples.ndim < 2 or samples.shape[-1] < 2:
        raise InputError(f"The data must have shape (n, p) with p ≥ 2, not {samples.shape}.")
    if not np.isfinite(samples).all():
        row = np.argwhere(~np.isfinite(samples))[0, -2]
        raise InputError(f"Row {row} holds a missing or infinite value. Drop or correct it.")
    check_size(*samples.shape[-2:])
    return samples


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


@cache
def _default_cutoff(p: int) -> float:
    return float(np.sqrt(special.chdtri(p, 1 - FULL_WEIGHT_SHARE)))
