"""The maximum likelihood fit of proportional covariance matrices."""

from collections.abc import Callable

import numpy as np

from cpcbook.algebra.matrices import diagonal
from cpcbook.arrays import Array

# A safeguard. Newton's method typically needs fewer than ten steps.
MAX_STEPS = 200
# A fit ends after a step whose Newton decrement, g′H⁻¹g, is below this. Convergence is quadratic,
# so what remains after that step is rounding error.
TOLERANCE = 1e-10
# Added to the Hessian's diagonal, to keep it invertible if a group's share underflows to zero.
RIDGE = 1e-12


def proportional(
    matrices: Array, weights: Array, start: Array | None = None
) -> tuple[Array, Array, Array]:
    """Fit Σ_h = ρ_h C to matrices (b, k, p, p). Return ρ, C and whether each fit converged.

    For given factors, the best common matrix is C = Σ_h w_h S_h / ρ_h. What remains to minimise,

        log det C + p Σ_h w_h log ρ_h,

    is convex in log ρ, so damped Newton steps find its one optimum. With the groups' shares
    A_h = C⁻¹ w_h S_h / ρ_h, the gradient and the Hessian are

        g_h = p w_h − tr A_h    and    H_gh = δ_gh tr A_h − tr A_g A_h.

    The usual alternation between ρ and C reaches the same optimum, but can take thousands of
    steps. `start` holds the logarithms of the volumes, if they are known.
    """
    _, k, p, _ = matrices.shape
    log_factors = np.linalg.slogdet(matrices).logabsdet / p if start is None else start
    # The factors don't depend on the units of the variables, so choose units that make C well
    # conditioned.
    rescaled = matrices * np.exp(-log_factors)[..., None, None]
    units = np.sqrt(np.einsum("h,bhj->bj", weights, diagonal(rescaled)))
    standard = matrices / units[:, None, :, None] / units[:, None, None, :]

    def traces_of_shares(active: Array, multipliers: Array) -> tuple[Array, Array]:
        terms = standard[active] * multipliers[..., None, None]
        shares = np.linalg.inv(terms.sum(axis=1, keepdims=True)) @ terms
        products = shares.reshape(-1, k, p * p) @ shares.mT.reshape(-1, k, p * p).mT
        return np.einsum("bhjj->bh", shares), products

    factors, converged = _newton(traces_of_shares, log_factors, weights, p)
    common = np.einsum("bh,bhij->bij", weights / factors, matrices)
    return factors, common, converged


def proportional_values(values: Array, weights: Array) -> tuple[Array, Array]:
    """Fit λ_hj = ρ_h λ_j to eigenvalues (b, k, p). Return the fit and whether it converged.

    This is `proportional` for diagonal matrices. Their shares A_h are diagonal too, so that a step
    takes p operations in place of p³.
    """

    def traces_of_shares(active: Array, multipliers: Array) -> tuple[Array, Array]:
        terms = values[active] * multipliers[..., None]
        shares = terms / terms.sum(axis=1, keepdims=True)
        return shares.sum(axis=-1), shares @ shares.mT

    log_volumes = np.log(values).mean(axis=-1)
    factors, converged = _newton(traces_of_shares, log_volumes, weights, values.shape[-1])
    common = np.einsum("bh,bhj->bj", weights / factors, values)
    return factors[..., None] * common[:, None], converged


def _newton(
    traces_of_shares: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    weights: Array,
    p: int,
) -> tuple[Array, Array]:
    """Return the factors ρ (b, k), and whether each fit converged, from a `start` for log ρ.

    `traces_of_shares` takes the positions of the unfinished fits and their multipliers w_h/ρ_h. It
    returns tr A_h and tr A_g A_h.
    """
    b, k = start.shape
    log_factors = start.copy()
    active = np.arange(b)
    for _ in range(MAX_STEPS):
        traces, products = traces_of_shares(active, weights * np.exp(-log_factors[active]))
        gradient = p * weights - traces
        # Multiplying every ρ_h by one number changes nothing, so H is singular. Adding ww′ picks
        # the step that leaves Σ_h w_h log ρ_h as it is.
        hessian = (traces[..., None] + RIDGE) * np.eye(k) + np.outer(weights, weights) - products
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        # The damping keeps the change in each log ρ_h below 1.
        log_factors[active] -= step / (1 + np.abs(step).max(axis=1, keepdims=True))
        decrement = np.einsum("bh,bh->b", step, gradient)
        active = active[np.abs(decrement) > TOLERANCE]
        if not len(active):
            break
    return np.exp(log_factors), ~np.isin(np.arange(b), active)
