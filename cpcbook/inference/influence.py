"""Partial influence functions of the plug-in tests (Boente et al. 2009, Theorems 4 to 6).

Group h, which has the share τ_h of all observations, is contaminated at a point x. Let z be that
point in the group's standardised principal coordinates. In those coordinates, the influence
function of an affine equivariant scatter estimator at the normal distribution is w zz′ plus a
multiple of the identity, where the weight w depends only on ‖z‖. None of the three statistics
reacts to a multiple of the identity, so each formula here is a function of

    s_j = |w| z_j²,   j = 1, …, p.
"""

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

# Matrices satisfy a null hypothesis if its statistic, per observation, is below this. The margin
# allows for rounding and for the tolerance of the iterative fit.
NULL_TOLERANCE = 1e-8
# Two eigenvalues are tied if their squared relative difference is below this, which means that they
# agree to six digits.
TIE_TOLERANCE = 1e-12


def partial_influence(
    x: ArrayLike,
    covariances: Sequence[ArrayLike] | Array,
    *,
    test: PlugInName = "T_CPC",
    group: int = 0,
    proportions: ArrayLike | None = None,
    scatter: Scatter = "sample",
) -> Array:
    """Return the partial influence function of a plug-in test statistic.

    Suppose that a share ε of one group is moved to the point x, and let T(ε) be the statistic of
    the resulting populations, divided by the total sample size. Under the null hypothesis T(0) = 0
    and T grows like ε², so the influence function is that of its square root: the limit of
    √T(ε) / ε as ε tends to 0. If it is unbounded in x, a single outlier can decide the test.

    Parameters
    ----------
    x : (..., p) array
        The points of contamination.
    covariances : (k, p, p) array
        The covariance matrices of k normal populations with mean zero. They must satisfy the null
        hypothesis of the test.
    test : {"T_CPC", "Wald", "T_PROP"}
        The statistic: that of `cpc_test`, or one of the two of `proportionality_test`.
    group : int
        The position of the contaminated group, counted from 0.
    proportions : (k,) array, optional
        The groups' shares of all observations. By default they are equal.
    scatter : {"sample", "stahel_donoho"} or StahelDonoho
        The estimator that is plugged into the statistic.

    Returns
    -------
    ndarray
        The influence at each point, in the shape of `x` without its last axis.

    References
    ----------
    Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal
    components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.

    Pires, A. M. and Branco, J. (2002). Partial influence functions. *Journal of Multivariate
    Analysis* 83, 451–468.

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
        raise InputError(
            "Influence functions are implemented for the 'sample' and 'stahel_donoho' scatters "
            "only."
        )

    eigenvalues, axes = _null_model(matrices, shares, test)
    z = points @ axes / np.sqrt(eigenvalues[group])
    squares = np.abs(_influence_weights(z, estimator))[..., None] * z**2
    if test == "T_CPC":
        return _cpc_influence(squares, eigenvalues, shares, group)
    if test == "T_PROP":
        return _proportionality_influence(squares, shares[group])
    sigma1, _ = constants_of(estimator, p)
    return _wald_influence(squares, eigenvalues, shares, group, sigma1)


def _null_model(matrices: Array, shares: Array, test: str) -> tuple[Array, Array]:
    """Return the eigenvalues and common axes, if the null hypothesis holds and identifies them."""
    fitted = plug_in(Family(matrices[None], shares, 0), 1)
    t_cpc, _, t_prop = fitted.statistics[0]
    if test == "T_CPC":
        requirement = "share their principal axes"
        departure = t_cpc
    else:
        requirement = "be proportional"
        departure = max(t_cpc, t_prop)
    if departure > NULL_TOLERANCE:
        raise InputError(
            f"The influence function of {test} is defined under its null hypothesis, so the "
            f"matrices must {requirement}."
        )
    eigenvalues = fitted.values[0]
    # The identity hides the diagonal, where each eigenvalue is compared with itself.
    largest_separation = separation(eigenvalues).max(axis=0) + np.eye(eigenvalues.shape[1])
    if largest_separation.min() < TIE_TOLERANCE:
        raise InputError("Two eigenvalues are equal in every group, so the axes aren't defined.")
    return eigenvalues, fitted.axes[0]


def _influence_weights(z: Array, estimator: StahelDonoho | None) -> Array:
    """Return w, which is 1 for the sample covariance and α(‖z‖) / ‖z‖² for Stahel–Donoho."""
    if estimator is None:
        return np.ones(z.shape[:-1])
    p = z.shape[-1]
    radius = np.linalg.norm(z, axis=-1)
    alpha, _ = radial_influence(radius, p, estimator._cutoff(p))
    # At z = 0 the weight multiplies zero, so any finite value will do.
    return alpha / np.where(radius > 0, radius, 1) ** 2


def _cpc_influence(squares: Array, eigenvalues: Array, shares: Array, group: int) -> Array:
    """Return the influence on T_CPC, whose square is τ_h Σ_{j<l} (1 − a_jl) s_j s_l.

    The contamination correlates components j and l in group h. A rotation of the common axes
    absorbs the share a_jl of that effect, which is the group's share of the information on their
    angle:

        a_jl = τ_h g_hjl / Σ_i τ_i g_ijl,   where g_ijl = (λ_ij − λ_il)² / (λ_ij λ_il).
    """
    p = eigenvalues.shape[1]
    separations = separation(eigenvalues)
    # The identity avoids 0/0 on the diagonal, which is not used.
    information = np.einsum("h,hjl->jl", shares, separations) + np.eye(p)
    absorbed = shares[group] * separations[group] / information
    unabsorbed = np.triu(np.maximum(0, 1 - absorbed), 1)
    return np.sqrt(shares[group] * np.einsum("...j,jl,...l->...", squares, unabsorbed, squares))


def _proportionality_influence(squares: Array, share: float) -> Array:
    """Return the influence on T_PROP, whose square is ½ τ_h (1 − τ_h) Σ_j (s_j − mean(s))²."""
    p = squares.shape[-1]
    return np.sqrt(share * (1 - share) / 2 * p * squares.var(axis=-1))


def _wald_influence(
    squares: Array, eigenvalues: Array, shares: Array, group: int, sigma1: float
) -> Array:
    """Return the influence on the Wald statistic.

    The contamination moves group h's eigenvalue ratios c_j = λ_j / λ_1 at the rates
    c_j (s_j − s_1), and leaves those of the other groups alone. The squared influence is the Wald
    form in these rates, divided by σ₁.
    """
    k, p = eigenvalues.shape
    ratios = eigenvalues[:, 1:] / eigenvalues[:, :1]
    rates = np.zeros((*squares.shape[:-1], k, p - 1))
    rates[..., group, :] = ratios[group] * (squares[..., 1:] - squares[..., :1])
    return np.sqrt(wald_form(rates, ratios, shares) / sigma1)
