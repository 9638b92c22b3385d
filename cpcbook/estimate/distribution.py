"""The multivariate leptokurtic-normal distribution (Bagnato, Punzo and Zoia 2017)."""

from types import EllipsisType

import numpy as np
from numpy.typing import ArrayLike

from cpcbook.algebra.matrices import whiten
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import InputError, check_count
from cpcbook.inputs.checks import checked_matrix

# Rejection sampling accepts a share 1/(1 + β/4) of its proposals. A round makes this many for each
# point that is wanted, and a few to spare, so that one round is usually enough for a small β.
PROPOSALS_PER_POINT = 2
SPARE_PROPOSALS = 20


def tail_polynomial(y: Array, p: int) -> Array:
    """Return t(y) = (y² − 2(p + 2)y + p(p + 2)) / (8p(p + 2)), by completing the square.

    At the squared Mahalanobis distance y, the density is the normal density times 1 + β t(y).
    """
    return ((y - (p + 2)) ** 2 - 2 * (p + 2)) / (8 * p * (p + 2))


class leptokurtic_normal:
    """The multivariate leptokurtic-normal distribution, in the style of SciPy's frozen ones.

    It is an elliptical distribution with a higher peak and heavier tails than the normal. At the
    squared Mahalanobis distance y from the mean, its density is the normal density times

        1 + β (y² − 2(p + 2)y + p(p + 2)) / (8p(p + 2)).

    Parameters
    ----------
    mean : (p,) array_like
        The mean.
    cov : (p, p) array_like
        The covariance matrix, whatever the value of `beta`.
    beta : float
        The excess kurtosis, from 0 to `beta_max(p)`. Mardia's kurtosis is p(p + 2) + β, and β = 0
        gives the normal distribution.

    References
    ----------
    Bagnato, L., Punzo, A. and Zoia, M. G. (2017). The multivariate leptokurtic-normal distribution
    and its application in model-based clustering. *Canadian Journal of Statistics* 45, 95–119.

    Examples
    --------
    >>> heavy = cb.leptokurtic_normal([0, 0], np.eye(2), beta=4)
    >>> round(float(heavy.pdf([0, 0]) * 2 * np.pi), 6)
    1.5
    >>> heavy.rvs(size=5, rng=1).shape
    (5, 2)
    """

    def __init__(self, mean: ArrayLike, cov: ArrayLike, beta: float) -> None:
        self.mean = np.array(mean, dtype=float, ndmin=1)
        p = len(self.mean)
        matrix = np.array(cov, dtype=float, ndmin=2)
        if self.mean.ndim > 1 or matrix.shape != (p, p) or not np.isfinite(self.mean).all():
            raise InputError("mean must be a finite vector, and cov a square matrix to match.")
        if not 0 <= beta <= self.beta_max(p):
            raise InputError(
                f"beta must lie between 0 and {self.beta_max(p):g} in {p} dimensions, not {beta}."
            )
        self.cov = checked_matrix("cov", matrix, [f"x{j + 1}" for j in range(p)])
        self.beta = float(beta)
        self._stream = np.random.default_rng(0)

    @staticmethod
    def beta_max(p: int) -> float:
        """Return the published upper bound on the excess kurtosis.

        For p ≥ 3 the density touches zero at this bound. It is unimodal only up to the smaller
        value 4p(p + 2)/(p + 4).

        Parameters
        ----------
        p : int
            The number of variables.

        Returns
        -------
        float
            min(4p, 4p(p + 2)/5).
        """
        check_count("p", p)
        return min(4.0 * p, 4 * p * (p + 2) / 5)

    def logpdf(self, x: ArrayLike) -> Array:
        """Evaluate the logarithm of the density.

        Parameters
        ----------
        x : (..., p) array_like
            The points, with their coordinates along the last axis.

        Returns
        -------
        array
            One value for each point. It is −∞ where the density is zero.
        """
        p = len(self.mean)
        points = np.asarray(x, dtype=float)
        if p == 1 and points.shape[-1:] != (1,):
            points = points[..., None]
        if points.shape[-1:] != (p,) or not np.isfinite(points).all():
            raise InputError(f"x must hold finite points with {p} coordinates each.")
        z = whiten((points - self.mean).reshape(-1, p), self.cov)
        y = (z**2).sum(axis=1).reshape(points.shape[:-1])
        log_normal = -(y + np.linalg.slogdet(2 * np.pi * self.cov).logabsdet) / 2
        factor = np.maximum(0, 1 + self.beta * tail_polynomial(y, p))
        with np.errstate(divide="ignore"):
            return log_normal + np.log(factor)

    def pdf(self, x: ArrayLike) -> Array:
        """Evaluate the density.

        Parameters
        ----------
        x : (..., p) array_like
            The points, with their coordinates along the last axis.

        Returns
        -------
        array
            One value for each point.
        """
        return np.exp(self.logpdf(x))

    def rvs(self, size: int | tuple[int, ...] = 1, *, rng: Seed | EllipsisType = ...) -> Array:
        """Draw random points.

        Parameters
        ----------
        size : int or tuple of int
            The number of points, or the shape of an array of points.
        rng : int, Generator or SeedSequence, optional
            Without it, successive calls continue one stream of random numbers with a fixed seed.

        Returns
        -------
        array
            The points, of shape ``(*size, p)``.
        """
        generator = self._stream if rng is ... else np.random.default_rng(integer_seed(rng))
        p = len(self.mean)
        count = int(np.prod(size))
        # A standardised point is a uniform direction times a random distance.
        squared_distances = self._squared_distances(count, generator)
        z = generator.standard_normal((count, p))
        z *= np.sqrt(squared_distances / (z**2).sum(axis=1))[:, None]
        points = self.mean + z @ np.linalg.cholesky(self.cov).T
        return points.reshape(*np.atleast_1d(size), p)

    def _squared_distances(self, count: int, generator: np.random.Generator) -> Array:
        """Draw squared Mahalanobis distances by rejection sampling.

        With f_ν for the χ² density on ν degrees of freedom, their density is

            (1 + β t(y)) f_p = (1 + β/8) f_p − (β/4) f_{p+2} + (β/8) f_{p+4}.

        The proposals come from the two positive terms, which sum to (1 + β t(y) + βy/(4p)) f_p.
        """
        p, beta = len(self.mean), self.beta
        n_proposals = PROPOSALS_PER_POINT * count + SPARE_PROPOSALS
        accepted = np.empty(0)
        while len(accepted) < count:
            from_last_term = generator.random(n_proposals) < beta / (8 + 2 * beta)
            y = generator.chisquare(np.where(from_last_term, p + 4, p))
            target = 1 + beta * tail_polynomial(y, p)
            envelope = target + beta * y / (4 * p)
            accepted = np.append(accepted, y[generator.random(n_proposals) * envelope < target])
        return accepted[:count]
