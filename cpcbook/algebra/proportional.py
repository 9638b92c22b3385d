"""The best approximation of several matrices by multiples of one."""

import numpy as np

from cpcbook.algebra.matrices import diagonal
from cpcbook.arrays import Array

MAX_STEPS = 200


def proportional(
    matrices: Array, weights: Array, start: Array | None = None
) -> tuple[Array, Array, Array]:
    """Fit Σ_h = ρ_h C to matrices (b, k, p, p). Return ρ, C and whether each fit converged.

    With C = Σ w_h S_h / ρ_h profiled out, the loss is convex in log ρ, so damped Newton steps
    find the one optimum. The usual alternation can take thousands of steps. `start` holds the
    logarithms of the volumes, if they are known.
    """
    b, k, p, _ = matrices.shape
    log_factors = np.linalg.slogdet(matrices).logabsdet / p if start is None else start.copy()
    rescaled = matrices * np.exp(-log_factors)[..., None, None]
    units = np.sqrt(np.einsum("h,bhj->bj", weights, diagonal(rescaled)))
    standard = matrices / units[:, None, :, None] / units[:, None, None, :]
    active = np.arange(b)
    for _ in range(MAX_STEPS):
        terms = standard[active] * (weights * np.exp(-log_factors[active]))[..., None, None]
        shares = np.linalg.inv(terms.sum(axis=1, keepdims=True)) @ terms
        traces = np.einsum("bhjj->bh", shares)
        gradient = p * weights - traces
        # The constant term fixes the free common factor.
        hessian = (traces[..., None] + 1e-12) * np.eye(k) + np.outer(weights, weights)
        hessian -= shares.reshape(-1, k, p * p) @ shares.mT.reshape(-1, k, p * p).mT
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        log_factors[active] -= step / (1 + np.abs(step).max(axis=1, keepdims=True))
        active = active[np.abs(np.einsum("bh,bh->b", step, gradient)) > 1e-10]
        if not len(active):
            break
    factors = np.exp(log_factors)
    common = np.einsum("bh,bhij->bij", weights / factors, matrices)
    return factors, common, ~np.isin(np.arange(b), active)
