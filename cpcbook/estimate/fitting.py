"""Fit one covariance model to groups."""

import warnings

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import fix_signs, from_spectrum, geometric_mean
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import ConvergenceWarning, check_choice
from cpcbook.estimate.models import MODELS, Family, count_parameters, describe
from cpcbook.inputs.groups import Groups, dimensions, effective_sizes
from cpcbook.notes import Note, caution
from cpcbook.results import Result, record


@record
class Fit(Result):
    """A maximum likelihood fit, Σ = volume · orientation · diag(shape) · orientation′.

    Attributes
    ----------
    covariances : (k, p, p) array
    volumes : (k,) array
    shapes : (k, p) array
        Each row has product 1, and decreases except under CPC.
    orientations : (k, p, p) array
        Axes in columns, each with its largest entry positive.
    loglik : float
        The normal log-likelihood.
    n_params : int
        Covariance parameters only.
    n_starts, n_agreeing : int
        The starts that the search tried, and how many of them ended at the best optimum.
    table : DataFrame
        The volume, shape and orientation of each group, one row to an axis. The column of a
        variable that is itself named volume or shape gains `_loading`.

    Examples
    --------
    >>> cb.fit(iris, "VVV").volumes.round(3)
    array([0.037, 0.065, 0.105])
    """

    model: str
    covariances: Array
    volumes: Array
    shapes: Array
    orientations: Array
    loglik: float
    n_params: int
    converged: bool
    n_starts: int
    n_agreeing: int


def fit(groups: Groups, model: str, *, rng: Seed = 0) -> Fit:
    """Fit one of EEE, VEE, EVE, EEV, VVE, VEV, EVV, VVV or CPC by maximum likelihood.

    The letters say whether volume, shape and orientation are Equal or Variable. EVE and VVE
    keep each group's eigenvalues in decreasing order on the common axes; CPC does not. These
    three search from many starts, some of them drawn from `rng`.

    Examples
    --------
    >>> fitted = cb.fit(iris, "VEV")
    >>> round(-2 * fitted.loglik, 2), fitted.n_params
    (58.51, 24)
    """
    k, p = dimensions(groups)
    check_choice("model", model, (*MODELS, "CPC"))
    family = Family(groups.covariances[None], effective_sizes(groups), integer_seed(rng))
    solution = family.solve(model)
    values = solution.values[0]
    axes = fix_signs(np.broadcast_to(solution.axes[0], (k, p, p)))
    volumes = geometric_mean(values)
    shapes = values / volumes[:, None]
    levels, codes = [groups.names, range(1, p + 1)], np.divmod(np.arange(k * p), p)
    index = pd.MultiIndex(levels, codes, names=["group", "axis"], verify_integrity=False)
    table = pd.DataFrame(
        np.column_stack([volumes.repeat(p), shapes.ravel(), axes.mT.reshape(k * p, p)]),
        index,
        _distinct(["volume", "shape", *groups.variables]),
    )
    loglik = float(normal_loglik(values, family.sizes))
    return Fit(
        conclusion=f"Model {model}, in which {describe(model)}: log-likelihood {loglik:.3f}.",
        table=table,
        notes=search_notes(family, model),
        model=model,
        covariances=from_spectrum(values, axes),
        volumes=volumes,
        shapes=shapes,
        orientations=axes,
        loglik=loglik,
        n_params=count_parameters(model, k, p),
        converged=bool(np.all(solution.converged)),
        n_starts=int(np.sum(solution.n_starts)),
        n_agreeing=int(np.sum(solution.n_agreeing)),
    )


def _distinct(names: list[str]) -> list[str]:
    """Rename a variable that has the name of an earlier column."""
    columns: list[str] = []
    for name in names:
        own = name
        while own in columns or (own != name and own in names):
            own += "_loading"
        columns.append(own)
    return columns


def normal_loglik(values: Array, sizes: Array) -> Array:
    """Return the maximised log-likelihood, given the fitted eigenvalues (..., k, p)."""
    return -0.5 * (np.log(2 * np.pi * values) + 1).sum(axis=-1) @ sizes


def search_notes(family: Family, model: str) -> tuple[str, ...]:
    """Say if the fit of a single analysis deserves doubt."""
    solution = family.solve(model)
    if not np.all(solution.converged):
        return (not_converged(f"The {model} fit"),)
    if np.sum(solution.n_agreeing) == 1 < np.sum(solution.n_starts):
        note = Note(
            f"Only one of {np.sum(solution.n_starts)} starts reached the best {model} fit, so a "
            "better one may exist. Try other seeds",
            rng=...,
            kind="lone optimum",
        )
        return (note,)
    return ()


def not_converged(what: str) -> str:
    """Warn that a fit did not converge, and return the same words for the result's notes."""
    message = f"{what} did not converge, so its likelihood may be too low."
    warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return caution(message)
