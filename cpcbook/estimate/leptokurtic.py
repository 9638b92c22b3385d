"""Fit leptokurtic-normal distributions to groups, with common or with separate principal axes."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import fix_signs, from_spectrum, variances_along
from cpcbook.algebra.moments import kurtosis
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import InputError, check_choice
from cpcbook.estimate.distribution import leptokurtic_normal
from cpcbook.estimate.fitting import not_converged
from cpcbook.estimate.leptokurtic_likelihood import (
    Likelihood,
    Maximum,
    Parameters,
    maximise_as_published,
    maximise_by_gradient,
)
from cpcbook.estimate.models import Family, count_parameters
from cpcbook.inputs.groups import Groups, dimensions, raw_data
from cpcbook.results import Result, record
from cpcbook.text import listed

# An estimate of β this close to a bound is on it. The published method never reaches it exactly.
BOUNDARY_TOLERANCE = 1e-6
# Besides the normal fit, the search starts from a heavy-tailed one, in case a better maximum lies
# there. Its β is this share of the upper bound, and its log eigenvalues are raised by this much,
# which moves the density's trough outward, past most of the observations.
HEAVY_START_BETA_SHARE = 0.8
HEAVY_START_LOG_INFLATION = 0.3


@record
class LeptokurticFit(Result):
    """Leptokurtic-normal distributions fitted to groups, as `fit_leptokurtic` returns them.

    Attributes
    ----------
    loglik : float
        The maximised log-likelihood.
    means : (k, p) array
        The estimated means. Unless β is zero, they differ from the sample means.
    covariances : (k, p, p) array
        The estimated covariance matrices.
    axes : (k, p, p) array
        Each group's principal axes, in columns. They are in order of decreasing eigenvalue, or of
        decreasing pooled eigenvalue if they are common.
    eigenvalues : (k, p) array
        Each group's variances along those axes.
    betas : (k,) array
        Each group's excess kurtosis β.
    on_boundary : (k,) array of bool
        Whether β is at 0 or at its upper bound, where the usual asymptotic theory doesn't hold.
    n_params : int
        The number of covariance parameters, as in `fit`. It leaves out the kp means and the k
        values of β.
    converged : bool
        Whether the maximisation converged.
    table : DataFrame
        Each group's β and eigenvalues.

    Examples
    --------
    >>> cb.fit_leptokurtic(iris).on_boundary.tolist()
    [False, True, False]
    """

    loglik: float
    means: Array
    covariances: Array
    axes: Array
    eigenvalues: Array
    betas: Array
    on_boundary: Array
    n_params: int
    converged: bool


def fit_leptokurtic(
    groups: Groups,
    *,
    common: bool = True,
    method: Literal["gradient", "paper"] = "gradient",
    rng: Seed = 0,
) -> LeptokurticFit:
    """Fit a leptokurtic-normal distribution to each group by maximum likelihood.

    Each group has its own mean, eigenvalues and excess kurtosis β, so the model allows for tails
    that are heavier than the normal's. See `leptokurtic_normal` for the density.

    Parameters
    ----------
    groups : Groups
        They must hold the observations, and have no covariates.
    common : bool
        Whether the groups share their principal axes (the model LN-CPC), or each has its own
        (LN-PC).
    method : {"gradient", "paper"}
        "paper" follows Bagnato and Punzo, who use Nelder–Mead and BFGS from one start. It is slow,
        and may stop short of the maximum. "gradient" is our own method. It uses the exact gradient
        and several starts, and lets β reach its bounds. When some β is near its upper bound the
        likelihood has many local maxima, so it then restarts from random perturbations of its
        best fit. That is a search, which can't guarantee the global maximum.
    rng : int, Generator or SeedSequence
        The source of the random starts.

    Returns
    -------
    LeptokurticFit

    References
    ----------
    Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with
    application to common principal components. *Computational Statistics* 36, 1177–1195.

    Examples
    --------
    >>> notes = cb.datasets.load("banknotes")
    >>> groups = cb.Groups.from_frame(notes, by="status", columns=["left", "right"])
    >>> round(cb.fit_leptokurtic(groups).loglik, 3)
    -47.738
    """
    data = raw_data(groups, "A leptokurtic fit")
    if groups.covariates:
        raise InputError(
            "A leptokurtic fit can't allow for the degrees of freedom that covariates use up. "
            "Cross a categorical covariate with the groups instead, or analyse one of its levels."
        )
    k, p = dimensions(groups)
    check_choice("method", method, ("gradient", "paper"))
    seed = integer_seed(rng)
    sample_means = np.array([sample.mean(axis=0) for sample in data])
    centred = [sample - mean for sample, mean in zip(data, sample_means)]

    # A block is a set of groups with common axes: either all of them, or one.
    if common:
        blocks = [centred]
        maxima = [_maximise(centred, groups.covariances, method, seed)]
    else:
        blocks = [[sample] for sample in centred]
        maxima = _maximise_separately(centred, groups.covariances, method, seed)
    estimates = [maximum.parameters for maximum in maxima]
    converged = all(maximum.converged for maximum in maxima)
    loglik = sum(Likelihood(block).value(estimate) for block, estimate in zip(blocks, estimates))

    means = sample_means + np.concatenate([estimate.means for estimate in estimates])
    values = np.exp(np.concatenate([estimate.log_values for estimate in estimates]))
    axes = fix_signs(np.broadcast_to([estimate.axes for estimate in estimates], (k, p, p)))
    betas = np.concatenate([estimate.betas for estimate in estimates])
    bound = leptokurtic_normal.beta_max(p)
    on_boundary = (betas < BOUNDARY_TOLERANCE) | (betas > bound - BOUNDARY_TOLERANCE)

    name = "LN-CPC" if common else "LN-PC"
    notes = [] if converged else [not_converged(f"The {name} fit")]
    if on_boundary.any():
        notes.append(
            f"The estimated excess kurtosis is on the boundary of its range (0 to {bound:g}) for "
            f"{listed(np.array(groups.names)[on_boundary])}."
        )
    columns = {"beta": betas} | {f"eigenvalue_{j + 1}": values[:, j] for j in range(p)}
    return LeptokurticFit(
        conclusion=f"Model {name}, in which the groups are leptokurtic-normal with "
        f"{'common' if common else 'separate'} axes, has a log-likelihood of {loglik:.3f}.",
        table=pd.DataFrame(columns, groups.table.index),
        notes=tuple(notes),
        loglik=loglik,
        means=means,
        covariances=from_spectrum(values, axes),
        axes=axes,
        eigenvalues=values,
        betas=betas,
        on_boundary=on_boundary,
        n_params=count_parameters("CPC" if common else "VVV", k, p),
        converged=converged,
    )


def _maximise(
    centred: Sequence[Array],
    covariances: Array,
    method: str,
    seed: int,
    further_starts: Sequence[Parameters] = (),
) -> Maximum:
    """Fit common axes to centred samples, and order them by decreasing pooled eigenvalue."""
    likelihood = Likelihood(centred)
    k, p = likelihood.k, likelihood.p
    normal_fits = Family(covariances[None], likelihood.sizes, seed)

    def start(axes: Array, betas: Array, log_inflation: float = 0) -> Parameters:
        log_values = np.log(variances_along(covariances, axes)) + log_inflation
        return Parameters(np.zeros((k, p)), axes, log_values, betas)

    if method == "paper":
        pooled_axes = normal_fits.eee.axes[0, 0]
        excess_kurtoses = np.array([kurtosis(sample) for sample in centred]) - p * (p + 2)
        estimate, converged = maximise_as_published(likelihood, start(pooled_axes, excess_kurtoses))
    else:
        normal_axes = normal_fits.solve("CPC" if k > 1 else "VVV").axes[0, 0]
        heavy_betas = np.full(k, HEAVY_START_BETA_SHARE * likelihood.beta_max)
        starts = [
            start(normal_axes, np.zeros(k)),
            start(normal_axes, heavy_betas, HEAVY_START_LOG_INFLATION),
            *further_starts,
        ]
        estimate, converged = maximise_by_gradient(likelihood, starts, np.random.default_rng(seed))

    order = np.argsort(-normal_fits.weights @ np.exp(estimate.log_values))
    ordered = estimate._replace(
        axes=estimate.axes[:, order], log_values=estimate.log_values[:, order]
    )
    return Maximum(ordered, converged)


def _maximise_separately(
    centred: Sequence[Array], covariances: Array, method: str, seed: int
) -> list[Maximum]:
    """Fit each group with its own axes.

    The gradient method also starts each group from the fit with common axes. That model is nested
    in this one, and so must never have the higher likelihood.
    """
    common_fits = []
    if method == "gradient":
        common_fits.append(_maximise(centred, covariances, method, seed).parameters)
    maxima = []
    for h in range(len(centred)):
        group = slice(h, h + 1)
        starts = [
            Parameters(fit.means[group], fit.axes, fit.log_values[group], fit.betas[group])
            for fit in common_fits
        ]
        maxima.append(_maximise(centred[group], covariances[group], method, seed, starts))
    return maxima
