"""The likelihood of leptokurtic-normal groups with common axes, and two ways to maximise it.

`maximise_as_published` follows Bagnato and Punzo (2021). `maximise_by_gradient` is our own: it
uses the exact gradient, lets β reach its bounds, and searches among local maxima. Both describe
the axes by the PLR decomposition.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from cpcbook.algebra import plr
from cpcbook.algebra.matrices import separation
from cpcbook.arrays import Array
from cpcbook.estimate.distribution import leptokurtic_normal, tail_polynomial

# At the largest β the density can touch zero. This floor on its factor 1 + β t(y) keeps the
# log-likelihood finite during a line search.
MIN_FACTOR = 1e-8

# The local maximisation. Its parameters are measured in standard errors, so that one tolerance
# suits them all.

# Added to the information about each angle, which is zero if two eigenvalues are equal.
INFORMATION_RIDGE = 0.01
# One run may move a parameter by this many times √n standard errors. That is far beyond any
# maximum, but keeps the exponential of a trial step from overflowing.
REACH = 20
# A run of L-BFGS-B stops after this many iterations, because the standard errors go out of date.
ITERATIONS_PER_RUN = 100
# The largest number of runs, each from where the last one ended, which bounds the time.
MAX_RUNS = 20
# A run aims at the first of these gradients, and the second is accepted, since rounding may end
# it early. A gradient g leaves about g²/2 of the log-likelihood to gain.
TARGET_GRADIENT = 1e-4
ACCEPTED_GRADIENT = 2e-3

# The search among local maxima.

# Above this share of the upper bound on β, the trough in the density can create local maxima.
LARGE_BETA_SHARE = 0.7
# The search ends after this many restarts without a gain, for each group with a large β.
MAX_PATIENCE = 40
# With more observations than this, restarts cost more, so the patience falls as 1/N to a minimum.
FULL_PATIENCE_SIZE = 500
MIN_PATIENCE = 4
# Even if it keeps gaining, the search ends after this multiple of its patience, to bound the time.
MAX_RESTARTS_FACTOR = 5
# A smaller gain in log-likelihood is within the error of the local maximisation.
MIN_GAIN = 1e-6
# A restart moves a group's parameters by a random multiple of 1/√n in this range: far enough to
# carry some observations across the trough, but not far from the fit.
PERTURBATION_RANGE = (0.5, 3)
# It also changes the group's log volume, with this standard deviation, to move the trough itself.
LOG_VOLUME_DEVIATION = 0.3
# It draws β from this range of shares of its bound, so that the trough starts at various depths.
BETA_SHARE_RANGE = (0.3, 1)
# Added to the separation of two eigenvalues, so that nearly equal ones get a finite rotation.
SEPARATION_RIDGE = 0.1

# The published method.

# A starting β on a bound has an infinite logit, so its share of the bound is clipped to this range.
LOGIT_RANGE = (0.01, 0.99)
# BFGS has converged if g′H⁻¹g, twice the gain that it still expects, is too small to be printed.
MAX_NEWTON_DECREMENT = 1e-4


class Parameters(NamedTuple):
    """Means (k, p), common axes (p, p), log eigenvalues (k, p) and excess kurtoses (k,)."""

    means: Array
    axes: Array
    log_values: Array
    betas: Array


class Maximum(NamedTuple):
    """Where a maximisation ended, and whether it converged."""

    parameters: Parameters
    converged: bool


class _Terms(NamedTuple):
    """The log-likelihood, and the intermediate results that its gradient needs too."""

    loglik: float
    residuals: Array  # e, of shape (p, N)
    scaled_scores: Array  # z_j / λ_j
    squares: Array  # z_j² / λ_j
    y: Array  # of shape (N,)
    tail: Array  # t(y)
    factor: Array  # 1 + β t(y)


class Likelihood:
    """The log-likelihood of the groups' observations, and its gradient.

    An observation x of a group with mean μ, eigenvalues λ and excess kurtosis β has the residual
    e = x − μ, the scores z = Q′e on the common axes, and the squared Mahalanobis distance
    y = Σ_j z_j² / λ_j. It contributes

        log(1 + β t(y)) − (y + Σ_j log λ_j + p log 2π) / 2,

    where t is `tail_polynomial`.
    """

    def __init__(self, data: Sequence[Array]) -> None:
        self.sizes = np.array([len(sample) for sample in data])
        self.observations = np.concatenate(data).T.copy()  # one to a column, group after group
        self.group_starts = np.cumsum(self.sizes) - self.sizes
        self.k = len(data)
        self.p = len(self.observations)
        self.beta_max = leptokurtic_normal.beta_max(self.p)

    def value(self, parameters: Parameters) -> float:
        return self._terms(parameters).loglik

    def value_and_gradient(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return the log-likelihood, and its derivative with respect to each parameter.

        With the weight w = 1 − 2β t′(y) / (1 + β t(y)), where t′(y) = (y − p − 2) / (4p(p + 2)),
        an observation contributes

            ∂/∂μ = w Q Λ⁻¹ z,                      ∂/∂Q = −w e z′ Λ⁻¹,
            ∂/∂log λ_j = (w z_j² / λ_j − 1) / 2,    ∂/∂β = t(y) / (1 + β t(y)).
        """
        terms, p = self._terms(parameters), self.p
        betas = parameters.betas.repeat(self.sizes)
        weights = 1 - betas * (terms.y - p - 2) / (2 * p * (p + 2) * terms.factor)
        weighted_scores = weights * terms.scaled_scores
        gradient = Parameters(
            means=(parameters.axes @ self._sum_by_group(weighted_scores)).T,
            axes=-terms.residuals @ weighted_scores.T,
            log_values=(self._sum_by_group(weights * terms.squares) - self.sizes).T / 2,
            betas=self._sum_by_group(terms.tail / terms.factor),
        )
        return terms.loglik, gradient

    def split(self, vector: Array) -> tuple[Array, Array, Array, Array]:
        """Cut an optimiser's vector into its parts for the means, L, the log eigenvalues and β."""
        k, p = self.k, self.p
        means = vector[: k * p].reshape(k, p)
        entries = vector[k * p : -k * p - k]
        log_values = vector[-k * p - k : -k].reshape(k, p)
        return means, entries, log_values, vector[-k:]

    def _terms(self, parameters: Parameters) -> _Terms:
        means, axes, log_values, betas = parameters
        residuals = self.observations - means.T.repeat(self.sizes, axis=1)
        scores = axes.T @ residuals
        scaled_scores = scores * np.exp(-log_values.T).repeat(self.sizes, axis=1)
        squares = scores * scaled_scores
        y = squares.sum(axis=0)
        tail = tail_polynomial(y, self.p)
        factor = np.maximum(MIN_FACTOR, 1 + betas.repeat(self.sizes) * tail)
        log_determinants = (log_values.sum(axis=1) + self.p * np.log(2 * np.pi)) @ self.sizes
        loglik = np.log(factor).sum() - (y.sum() + log_determinants) / 2
        return _Terms(float(loglik), residuals, scaled_scores, squares, y, tail, factor)

    def _sum_by_group(self, values: Array) -> Array:
        return np.add.reduceat(values, self.group_starts, axis=-1)


class Coordinates:
    """The optimiser's view of the parameters: their departures from a centre, in standard errors.

    The standard errors are those under normality: √(λ_j/n) for the mean along axis j,
    (Σ_h n_h (λ_hj − λ_hl)² / (λ_hj λ_hl))^(−1/2) for the angle in the plane of axes j and l,
    √(2/n) for a log eigenvalue, and √(8p(p + 2)/n) for β. Each β is measured from zero, not from
    the centre, so that its lower bound is reached exactly.
    """

    def __init__(self, likelihood: Likelihood, centre: Parameters) -> None:
        self.likelihood = likelihood
        self.centre = centre
        self.parametrisation = plr.Parametrisation(centre.axes)

        n, p, k = likelihood.sizes, likelihood.p, likelihood.k
        values = np.exp(centre.log_values)
        angle_information = np.einsum("h,hjl->jl", n, separation(values) + INFORMATION_RIDGE)
        beta_units = np.sqrt(8 * p * (p + 2) / n)
        self.units = np.concatenate(
            [
                np.sqrt(values / n[:, None]).ravel(),
                angle_information[self.parametrisation.below] ** -0.5,
                np.sqrt(2 / n).repeat(p),
                beta_units,
            ]
        )

        n_unconstrained = len(self.units) - k
        self.start = np.append(np.zeros(n_unconstrained), centre.betas / beta_units)
        reach = np.full(n_unconstrained, REACH * np.sqrt(n.min()))
        self.bounds = scipy.optimize.Bounds(
            np.append(-reach, np.zeros(k)), np.append(reach, likelihood.beta_max / beta_units)
        )

    def objective(self, vector: Array) -> tuple[float, Array]:
        """Return the negative log-likelihood and its gradient in these coordinates."""
        parameters, chain_rule = self.locate(vector)
        loglik, gradient = self.likelihood.value_and_gradient(parameters)
        parts = [
            gradient.means @ self.centre.axes,
            chain_rule(gradient.axes),
            gradient.log_values,
            gradient.betas,
        ]
        return -loglik, -np.concatenate(parts, axis=None) * self.units

    def locate(self, vector: Array) -> tuple[Parameters, Callable[[Array], Array]]:
        """Return the parameters at these coordinates, and the chain rule for their axes."""
        mean_shifts, entries, log_shifts, betas = self.likelihood.split(vector * self.units)
        axes, chain_rule = self.parametrisation.at(entries)
        parameters = Parameters(
            means=self.centre.means + mean_shifts @ self.centre.axes.T,
            axes=axes,
            log_values=self.centre.log_values + log_shifts,
            betas=np.minimum(betas, self.likelihood.beta_max),
        )
        return parameters, chain_rule


def maximise_by_gradient(
    likelihood: Likelihood, starts: Sequence[Parameters], rng: np.random.Generator
) -> Maximum:
    """Maximise from each start and then, if some β is large, from perturbations of the best fit.

    When β is near its upper bound, the density has a deep trough at the squared distance p + 2
    from the mean. Each way of placing the observations on its two sides is a local maximum.
    """
    maxima = [_local_maximum(likelihood, start) for start in starts]
    best = max(maxima, key=lambda maximum: likelihood.value(maximum.parameters))
    best_loglik = likelihood.value(best.parameters)

    largest_betas = np.max([maximum.parameters.betas for maximum in maxima], axis=0)
    heavy_groups = np.flatnonzero(largest_betas > LARGE_BETA_SHARE * likelihood.beta_max)
    affordable = MAX_PATIENCE * FULL_PATIENCE_SIZE / likelihood.sizes.sum()
    patience = int(np.clip(affordable, MIN_PATIENCE, MAX_PATIENCE)) * len(heavy_groups)

    last_gain = 0
    for restart in range(1, MAX_RESTARTS_FACTOR * patience + 1):
        if restart - last_gain > patience:
            break
        group = heavy_groups[restart % len(heavy_groups)]
        maximum = _local_maximum(likelihood, _perturbed(likelihood, best.parameters, group, rng))
        loglik = likelihood.value(maximum.parameters)
        if loglik > best_loglik + MIN_GAIN:
            best, best_loglik, last_gain = maximum, loglik, restart
    return best


def _local_maximum(likelihood: Likelihood, parameters: Parameters) -> Maximum:
    """Run L-BFGS-B, centring the coordinates afresh each time, until the gradient vanishes."""
    betas = slice(-likelihood.k, None)
    for _ in range(MAX_RUNS):
        coordinates = Coordinates(likelihood, parameters)
        run = scipy.optimize.minimize(
            coordinates.objective,
            coordinates.start,
            jac=True,
            method="L-BFGS-B",
            bounds=coordinates.bounds,
            options={"ftol": 0, "gtol": TARGET_GRADIENT, "maxiter": ITERATIONS_PER_RUN},
        )
        parameters, _ = coordinates.locate(run.x)

        # For a β on its bound, a gradient that points out of bounds is no failure to converge.
        projected = run.x - np.clip(run.x - run.jac, 0, coordinates.bounds.ub)
        gradient = run.jac.copy()
        gradient[betas] = projected[betas]
        # The gradient also vanishes where L is large, without the axes being at a maximum.
        _, entries, _, _ = likelihood.split(run.x * coordinates.units)
        if np.abs(gradient).max() < ACCEPTED_GRADIENT and np.abs(entries).max() < plr.MAX_ENTRY:
            return Maximum(parameters, True)
    return Maximum(parameters, False)


def _perturbed(
    likelihood: Likelihood, parameters: Parameters, group: int, rng: np.random.Generator
) -> Parameters:
    """Move the common axes and one group's own parameters at random, by a few standard errors."""
    means, axes, log_values, betas = (part.copy() for part in parameters)
    p = likelihood.p
    step = rng.uniform(*PERTURBATION_RANGE) / np.sqrt(likelihood.sizes[group])

    standard_deviations = np.exp(log_values[group] / 2)
    means[group] += axes @ (step * rng.standard_normal(p) * standard_deviations)
    eigenvalue_shifts = step * rng.standard_normal(p)
    volume_shift = LOG_VOLUME_DEVIATION * rng.standard_normal()
    log_values[group] += eigenvalue_shifts + volume_shift
    betas[group] = rng.uniform(*BETA_SHARE_RANGE) * likelihood.beta_max

    parametrisation = plr.Parametrisation(axes)
    angle_deviations = step / np.sqrt(
        separation(np.exp(log_values)).mean(axis=0) + SEPARATION_RIDGE
    )
    angles = angle_deviations * rng.standard_normal((p, p))
    axes, _ = parametrisation.at(angles[parametrisation.below])
    return Parameters(means, axes, log_values, betas)


def maximise_as_published(likelihood: Likelihood, start: Parameters) -> Maximum:
    """Maximise as Bagnato and Punzo do: with a fixed P, a logit for β, and no exact gradient.

    Nelder–Mead and BFGS each run with SciPy's default limits, and the better result is kept.
    """
    P, L, _ = plr.decompose(start.axes)
    parametrisation = plr.Parametrisation(P)

    def locate(vector: Array) -> Parameters:
        means, entries, log_values, logits = likelihood.split(vector)
        axes, _ = parametrisation.at(entries)
        return Parameters(means, axes, log_values, likelihood.beta_max * special.expit(logits))

    def objective(vector: Array) -> float:
        loglik = likelihood.value(locate(vector))
        return -loglik if np.isfinite(loglik) else np.inf

    logits = special.logit(np.clip(start.betas / likelihood.beta_max, *LOGIT_RANGE))
    parts = [start.means, L[parametrisation.below], start.log_values, logits]
    vector = np.concatenate(parts, axis=None)
    with np.errstate(all="ignore"):
        runs = [
            scipy.optimize.minimize(objective, vector, method=name)
            for name in ("Nelder-Mead", "BFGS")
        ]
    best = min(runs, key=lambda run: run.fun)

    # With finite differences, BFGS reports a "loss of precision" even at the maximum.
    converged = bool(best.success)
    if not converged and "hess_inv" in best:
        converged = bool(0 <= best.jac @ best.hess_inv @ best.jac < MAX_NEWTON_DECREMENT)
    return Maximum(locate(best.x), converged)
