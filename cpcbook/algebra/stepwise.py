"""Trendafilov's (2010) stepwise common principal components, by power iterations."""

import numpy as np

from cpcbook.algebra.matrices import spectrum
from cpcbook.arrays import Array

MAX_STEPS = 50_000


def stepwise_axes(matrices: Array, weights: Array, count: int) -> tuple[Array, bool]:
    """Return the first `count` axes of matrices (k, p, p), and whether all converged."""
    _, basis = spectrum(np.einsum("h,hij->ij", weights, matrices))
    converged = True
    for j in range(min(count, len(basis) - 1)):
        # Working in the complement of the earlier axes is the projection, without its rounding.
        rest = basis[:, j:]
        reduced = rest.T @ matrices @ rest
        first = axis = np.eye(rest.shape[1])[0]
        for _ in range(MAX_STEPS):
            images, previous = reduced @ axis, axis
            axis = weights / (images @ axis) @ images
            axis /= np.linalg.norm(axis)
            if np.abs(axis - previous).max() < 1e-10:
                break
        else:
            converged = False
        mirror = first + axis * np.copysign(1, axis[0])
        basis[:, j:] = rest - 2 * np.outer(rest @ mirror, mirror) / (mirror @ mirror)
    return basis[:, :count], converged
