"""The PLR decomposition, which describes an orthogonal matrix by unconstrained parameters.

Every orthogonal matrix can be written as Q = P L R⁻¹ diag(signs). Here P is a permutation matrix,
L is lower triangular with ones on its diagonal, and R is the triangular factor in the QR
decomposition of PL. The p(p − 1)/2 entries below the diagonal of L can be any real numbers, so an
unconstrained optimiser can search over orthogonal matrices.

The decomposition is that of Bagnato and Punzo (2021). We add the signs, without which it fixes
each column only up to its direction.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import linalg

from cpcbook.algebra.matrices import orthogonal_factor
from cpcbook.arrays import Array
from cpcbook.errors import ConvergenceWarning, InputError

__all__ = ["compose", "decompose", "from_parameters", "minimize", "to_parameters"]

# With a fixed P, some orthogonal matrices are reached only as L grows without bound. Pivoting
# gives entries of at most 1, so P is chosen afresh when an entry is well beyond that.
MAX_ENTRY = 2.0
# A safeguard against an optimiser that keeps passing from one parametrisation to the next.
MAX_PARAMETRISATIONS = 200
# The largest accepted entry of Q′Q − I. It admits a matrix that was computed in single precision.
ORTHOGONALITY_TOLERANCE = 1e-6
# The largest accepted error in the zeros and ones of L, which leaves room for rounding only.
TRIANGULARITY_TOLERANCE = 1e-12
# A gradient below this, relative to the objective, counts as zero. It is SciPy's default for BFGS.
GRADIENT_TOLERANCE = 1e-5


def decompose(Q: ArrayLike) -> tuple[Array, Array, Array]:
    """Decompose an orthogonal matrix as Q = P L R⁻¹ diag(signs).

    P and L come from the LU decomposition of Q with partial pivoting. R follows from them.

    Parameters
    ----------
    Q : (p, p) array_like
        An orthogonal matrix.

    Returns
    -------
    P : (p, p) array
        A permutation matrix.
    L : (p, p) array
        A lower triangular matrix with ones on its diagonal, and no entry beyond ±1.
    signs : (p,) array
        1 or −1 for each column. P and L alone fix Q only up to the direction of each column.

    References
    ----------
    Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with
    application to common principal components. *Computational Statistics* 36, 1177–1195.

    Examples
    --------
    >>> P, L, signs = cb.plr.decompose([[0.8, 0.6], [0.6, -0.8]])
    >>> L.round(2).tolist(), signs.tolist()
    ([[1.0, 0.0], [0.75, 1.0]], [1.0, -1.0])
    """
    matrix = _checked_square("Q", Q)
    error = np.abs(matrix.T @ matrix - np.eye(len(matrix))).max()
    if error > ORTHOGONALITY_TOLERANCE:
        raise InputError(
            f"Q is not orthogonal: Q′Q differs from the identity by {error:.2g}. If it was "
            "rounded, take the nearest orthogonal matrix, scipy.linalg.polar(Q)[0]."
        )
    P, L, U = linalg.lu(matrix)
    return P, L, np.sign(np.diag(U))


def compose(P: ArrayLike, L: ArrayLike, signs: ArrayLike | None = None) -> Array:
    """Build the orthogonal matrix P L R⁻¹ diag(signs). This is the inverse of `decompose`.

    P L R⁻¹ is computed as the orthogonal factor in the QR decomposition of PL. R is never
    inverted, so the result is orthogonal however large the entries of L are.

    Parameters
    ----------
    P : (p, p) array_like
        A permutation matrix.
    L : (p, p) array_like
        A lower triangular matrix with ones on its diagonal.
    signs : (p,) array_like, optional
        1 or −1 for each column. By default all are 1.

    Returns
    -------
    (p, p) array

    References
    ----------
    Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with
    application to common principal components. *Computational Statistics* 36, 1177–1195.

    Examples
    --------
    >>> cb.plr.compose(np.eye(2), [[1, 0], [0.75, 1]]).round(2).tolist()
    [[0.8, -0.6], [0.6, 0.8]]
    """
    permutation = _checked_square("P", P)
    lower = _checked_unit_lower(L)
    p = len(lower)
    only_zeros_and_ones = np.isin(permutation, (0, 1)).all()
    if not (only_zeros_and_ones and np.array_equal(permutation @ permutation.T, np.eye(p))):
        raise InputError(f"P must be a {p} × {p} permutation matrix.")
    column_signs = np.ones(p) if signs is None else np.asarray(signs)
    if column_signs.shape != (p,) or not np.isin(column_signs, (-1, 1)).all():
        raise InputError(f"signs must be {p} numbers, each 1 or −1.")
    return permutation @ orthogonal_factor(lower) * column_signs


def to_parameters(L: ArrayLike) -> Array:
    """Return the unconstrained parameters of L, which are the entries below its diagonal.

    Parameters
    ----------
    L : (p, p) array_like
        A lower triangular matrix with ones on its diagonal, as `decompose` returns it.

    Returns
    -------
    array
        The p(p − 1)/2 entries, row by row.

    Examples
    --------
    >>> cb.plr.to_parameters([[1, 0, 0], [2, 1, 0], [3, 4, 1]])
    array([2., 3., 4.])
    """
    lower = _checked_unit_lower(L)
    return lower[np.tril_indices(len(lower), -1)]


def from_parameters(parameters: ArrayLike) -> Array:
    """Build L from its unconstrained parameters. This is the inverse of `to_parameters`.

    Parameters
    ----------
    parameters : array_like
        The p(p − 1)/2 entries below the diagonal, row by row. Their number determines p.

    Returns
    -------
    (p, p) array
        A lower triangular matrix with ones on its diagonal.

    Examples
    --------
    >>> cb.plr.from_parameters([2, 3, 4])[2]
    array([3., 4., 1.])
    """
    entries = np.asarray(parameters, dtype=float)
    p = round((1 + np.sqrt(1 + 8 * entries.size)) / 2)  # solves p(p − 1)/2 = size
    if entries.shape != (p * (p - 1) // 2,) or not np.isfinite(entries).all():
        raise InputError(
            "The parameters must be a vector of 1, 3, 6, 10, … finite numbers. These have shape "
            f"{entries.shape}."
        )
    return Parametrisation(np.eye(p)).lower(entries)


def minimize(
    fun: Callable[[Array], float],
    Q0: ArrayLike,
    *,
    jac: Callable[[Array], Array] | None = None,
    method: str = "BFGS",
    tol: float | None = None,
    options: dict[str, Any] | None = None,
    both_determinants: bool = False,
) -> "scipy.optimize.OptimizeResult":
    """Minimise a function over orthogonal matrices, with any of SciPy's unconstrained optimisers.

    The optimiser varies the entries of L. The search is local, and keeps the determinant of `Q0`.

    Bagnato and Punzo keep the permutation P of the starting matrix throughout. One P gives one
    parametrisation (in geometry, a *chart*), which reaches some orthogonal matrices only as L grows
    without bound. We therefore choose P afresh and restart whenever an entry of L exceeds 2. That
    rule is our own.

    Parameters
    ----------
    fun : callable
        The objective. It takes an orthogonal matrix and returns a number.
    Q0 : (p, p) array_like
        The orthogonal matrix from which to start.
    jac : callable, optional
        Returns the p × p matrix of the derivatives of `fun` with respect to the entries of Q, as
        if these were unconstrained.
    method, tol, options
        Passed to `scipy.optimize.minimize`. Limits in `options` apply to each parametrisation.
    both_determinants : bool
        Also search from `Q0` with its last column negated, and return the better result. Use this
        whenever `fun` distinguishes a rotation from a reflection.

    Returns
    -------
    OptimizeResult
        `x` is the orthogonal matrix and `fun` the objective there. `success`, `message` and `nfev`
        are as in SciPy, and `n_charts` is the number of parametrisations that were used.

    Warns
    -----
    ConvergenceWarning
        If the optimiser stops before it reaches a minimum.

    References
    ----------
    Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with
    application to common principal components. *Computational Statistics* 36, 1177–1195.

    Examples
    --------
    >>> target = np.array([[0.0, -1.0], [1.0, 0.0]])  # out of reach with the P of the start
    >>> result = cb.plr.minimize(lambda Q: ((Q - target) ** 2).sum(), np.eye(2))
    >>> bool(np.allclose(result.x, target, atol=1e-4)), result.n_charts > 1
    (True, True)
    """
    Q = _checked_square("Q0", Q0)
    if len(Q) < 2:
        raise InputError("Q0 must be at least 2 × 2, since a smaller matrix can't be rotated.")
    if both_determinants:
        reflected = Q * np.append(np.ones(len(Q) - 1), -1)
        results = [
            minimize(fun, start, jac=jac, method=method, tol=tol, options=options)
            for start in (Q, reflected)
        ]
        best = min(results, key=lambda result: result.fun)
        best.nfev = sum(result.nfev for result in results)
        best.n_charts = sum(result.n_charts for result in results)
        return best

    Q = compose(*decompose(Q))  # checks that Q is orthogonal, and removes any rounding error
    scale = _objective_scale(fun, Q)
    nfev = 0
    n_charts = 0
    out_of_range = True
    while out_of_range and n_charts < MAX_PARAMETRISATIONS:
        Q, run = _minimize_with_fixed_p(fun, jac, Q, scale, method=method, tol=tol, options=options)
        nfev += run.nfev
        n_charts += 1
        out_of_range = np.abs(run.x).max() > MAX_ENTRY

    # BFGS reports a "loss of precision" when rounding ends its line search, even at the minimum.
    stationary = "jac" in run and np.abs(run.jac).max() < GRADIENT_TOLERANCE * max(1, abs(run.fun))
    success = bool((run.success or stationary) and not out_of_range)
    if not success:
        message = f"The optimiser stopped before it reached a minimum: {run.message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return scipy.optimize.OptimizeResult(
        x=Q, fun=run.fun * scale, success=success, message=run.message, nfev=nfev, n_charts=n_charts
    )


class Parametrisation:
    """The orthogonal matrices Q = origin · L R⁻¹, as a function of the entries of L.

    The origin is the permutation P of the decomposition, or any other orthogonal matrix. It is the
    value of Q when all entries are zero. The mask `below` marks their places in L.
    """

    def __init__(self, origin: Array) -> None:
        self.origin = origin
        self.below = np.tri(len(origin), k=-1, dtype=bool)

    def lower(self, entries: Array) -> Array:
        """Return L."""
        matrix = np.eye(len(self.origin))
        matrix[self.below] = entries
        return matrix

    def at(self, entries: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return Q, and a function that applies the chain rule at Q.

        That function takes the gradient G of an objective with respect to Q, and returns its
        gradient with respect to the entries. With L = UR, this is the part below the diagonal of

            U · tril(Q′G − G′Q) · (R⁻¹)′,

        where tril keeps only the entries below the diagonal.
        """
        L = self.lower(entries)
        U = orthogonal_factor(L)
        Q = self.origin @ U

        def chain_rule(gradient: Array) -> Array:
            rotated = Q.T @ gradient
            lower_part = (rotated - rotated.T) * self.below
            R = U.T @ L
            return np.linalg.solve(R, (U @ lower_part).T).T[self.below]

        return Q, chain_rule


class _OutOfRange(Exception):
    """Stops any of SciPy's optimisers, not all of which honour StopIteration."""


def _objective_scale(fun: Callable[[Array], float], Q: Array) -> float:
    """Return the range of the objective over Q and three fixed rotations of it, up to 1.

    SciPy's tolerances are absolute, so an objective that barely varies is divided by its range.
    """
    n_parameters = len(Q) * (len(Q) - 1) // 2
    probes = np.cos(np.outer([1, 2, 3], np.arange(1, n_parameters + 1)))
    matrices = [Q, *(Parametrisation(Q).at(probe)[0] for probe in probes)]
    value_range = np.ptp([fun(matrix) for matrix in matrices])
    return float(value_range) if 0 < value_range < 1 else 1.0


def _minimize_with_fixed_p(
    fun: Callable[[Array], float],
    jac: Callable[[Array], Array] | None,
    start: Array,
    scale: float,
    **settings: Any,
) -> tuple[Array, "scipy.optimize.OptimizeResult"]:
    """Minimise fun / scale until it converges or L grows too large. Return Q and SciPy's result."""
    P, L, signs = decompose(start)
    parametrisation = Parametrisation(P)
    n_calls = 0

    def objective(entries: Array) -> Any:
        nonlocal n_calls
        n_calls += 1
        axes, chain_rule = parametrisation.at(entries)
        value = float(fun(axes * signs)) / scale
        if np.isnan(value):
            raise InputError("The objective returned NaN at an orthogonal matrix.")
        if jac is None:
            return value
        return value, chain_rule(jac(axes * signs) * signs) / scale

    def stop_if_out_of_range(entries: Array, *_: object) -> None:
        if np.abs(entries).max() > MAX_ENTRY:
            raise _OutOfRange(entries.copy())

    try:
        run = scipy.optimize.minimize(
            objective,
            to_parameters(L),
            jac=jac is not None,
            callback=stop_if_out_of_range,
            **settings,
        )
    except _OutOfRange as stop:
        (entries,) = stop.args
        value = fun(parametrisation.at(entries)[0] * signs) / scale
        message = "The entries of L kept growing too large."
        run = scipy.optimize.OptimizeResult(x=entries, fun=value, success=False, message=message)
    run.nfev = n_calls
    return parametrisation.at(run.x)[0] * signs, run


def _checked_square(name: str, matrix: ArrayLike) -> Array:
    if np.iscomplexobj(matrix):
        raise InputError(f"{name} must be a real matrix.")
    array = np.asarray(matrix, dtype=float)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise InputError(f"{name} must be a square matrix, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a missing or infinite value.")
    return array


def _checked_unit_lower(L: ArrayLike) -> Array:
    lower = _checked_square("L", L)
    if not np.allclose(np.triu(lower), np.eye(len(lower)), rtol=0, atol=TRIANGULARITY_TOLERANCE):
        raise InputError("L must be lower triangular, with ones on its diagonal.")
    return lower
