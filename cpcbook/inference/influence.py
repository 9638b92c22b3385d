"""Partial influence functions of the plug-in tests (Boente et al., Theorems 4 to 6)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cpcbook.algebra.matrices import separation
from cpcbook.arrays import Array
from cpcbook.errors import InputError, check_choice
from cpcbook.estimate.huber import radial_influence
from cpcbook.estimate.models import Family
from cpcbook.estimate.scatter import Scatter, constants_of, resolve
from cpcbook.estimate.stahel_donoho import StahelDonoho
from cpcbook.inference.plugin import TESTS, PlugInName, plug_in, wald_form
from cpcbook.inputs.groups import population


def partial_influence(
    x: ArrayLike,
    covariances: Sequence[ArrayLike] | Array,
    *,
    test: PlugInName = "T_CPC",
    group: int = 0,
    proportions: ArrayLike | None = None,
    scatter: Scatter = "sample",
) -> Array:
    """Return how fast the root of a statistic (per row) grows as one group is contaminated at x.

    Parameters
    ----------
    x : (..., p) array
    covariances : (k, p, p) array
        Of normal groups with mean zero. They must satisfy the test's null hypothesis.
    test : {"T_CPC", "Wald", "T_PROP"}
    group : int
        The position of the contaminated group.
    proportions : (k,) array, optional
        The groups' shares of all rows; equal by default.
    scatter : "sample", "stahel_donoho" or a StahelDonoho

    Examples
    --------
    >>> sigma = np.diag([2.0, 1.0])
    >>> cb.partial_influence([[2, 0], [2, 2]], [sigma, 4 * sigma]).round(3)
    array([0.   , 1.414])
    """
    check_choice("test", test, TESTS)
    matrices = population(covariances)
    k, p, _ = matrices.shape
    shares = np.ones(k) if proportions is None else np.asarray(proportions, dtype=float)
    if shares.shape != (k,) or not (np.isfinite(shares) & (shares > 0)).all():
        raise InputError(f"proportions must be {k} positive numbers.")
    shares = shares / shares.sum()
    if not isinstance(group, int | np.integer) or not 0 <= group < k:
        raise InputError(f"group must be a position from 0 to {k - 1}, not {group!r}.")
    points = np.asarray(x, dtype=float)
    if points.shape[-1:] != (p,) or not np.isfinite(points).all():
        raise InputError(f"x must hold finite points with {p} coordinates each.")
    estimator = resolve(scatter, 0)
    if not isinstance(estimator, StahelDonoho | None):
        raise InputError("Influence functions exist here for 'sample' and 'stahel_donoho' only.")

    values, axes = _null_model(matrices, shares, test)
    z = points @ axes / np.sqrt(values[group])
    # In standard units the scatter's influence is size · zz′ plus a multiple of the identity,
    # to which none of the three tests reacts.
    size = np.ones(z.shape[:-1])
    if estimator is not None:
        r = np.linalg.norm(z, axis=-1)
        size = radial_influence(r, p, estimator._cutoff(p))[0] / np.where(r > 0, r, 1) ** 2
    squares, share = np.abs(size)[..., None] * z**2, shares[group]

    if test == "T_CPC":
        gaps = separation(values)
        absorbed = share * gaps[group] / (np.einsum("h,hjl->jl", shares, gaps) + np.eye(p))
        left = np.triu(np.maximum(0, 1 - absorbed), 1)
        return np.sqrt(share * np.einsum("...j,jl,...l->...", squares, left, squares))
    if test == "T_PROP":
        return np.sqrt(share * (1 - share) / 2 * p * squares.var(axis=-1))
    ratios = values[:, 1:] / values[:, :1]
    shifts = np.zeros((*z.shape[:-1], k, p - 1))
    shifts[..., group, :] = ratios[group] * (squares[..., 1:] - squares[..., :1])
    return np.sqrt(wald_form(shifts, ratios, shares) / constants_of(estimator, p)[0])


def _null_model(matrices: Array, shares: Array, test: str) -> tuple[Array, Array]:
    """Return the eigenvalues and common axes, if the null hypothesis holds and fixes them."""
    found = plug_in(Family(matrices[None], shares, 0), 1)
    t_cpc, _, t_prop = found.statistics[0]
    if t_cpc > 1e-8 or (test != "T_CPC" and t_prop > 1e-8):
        null = "share their principal axes" if test == "T_CPC" else "be proportional"
        raise InputError(
            f"The influence of {test} is defined under its null: matrices must {null}."
        )
    values = found.values[0]
    if (separation(values).max(axis=0) + np.eye(values.shape[1])).min() < 1e-12:
        raise InputError("Two eigenvalues are equal in every group, so the axes aren't defined.")
    return values, found.axes[0]
