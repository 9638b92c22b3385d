"""Operations on stacks of symmetric matrices, accurate whatever the units of the variables."""

import numpy as np
from scipy.linalg.lapack import dgejsv

from cpcbook.arrays import Array

# A correlation matrix with an eigenvalue below this has lost most of its digits.
SINGULAR = 1e-12


def diagonal(matrices: Array) -> Array:
    """Return the diagonal of each matrix."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def geometric_mean(values: Array) -> Array:
    """Return the geometric mean along the last axis: of eigenvalues, that is the volume."""
    return np.exp(np.einsum("...j->...", np.log(values)) / values.shape[-1])


def covariance(rows: Array) -> Array:
    """Return the maximum likelihood covariance of each sample of shape (..., n, p)."""
    # Subtracting a row first removes a large offset exactly.
    centred = rows - rows[..., :1, :]
    n = rows.shape[-2]
    centred -= np.full((1, n), 1 / n) @ centred
    return centred.mT @ centred / n


def correlation(matrices: Array) -> Array:
    """Rescale each matrix to a unit diagonal."""
    deviations = np.sqrt(diagonal(matrices))
    return matrices / deviations[..., :, None] / deviations[..., None, :]


def is_definite(matrices: Array) -> Array:
    """Tell which matrices are finite and safely positive definite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    sound = np.asarray(finite & (diagonal(matrices) > 0).all(axis=-1))
    cleaned = np.where(sound[..., None, None], matrices, np.eye(matrices.shape[-1]))
    return sound & (np.linalg.eigvalsh(correlation(cleaned))[..., 0] > SINGULAR)


def spectrum(matrices: Array, digits: int = 10) -> tuple[Array, Array]:
    """Return eigenvalues in decreasing order, each to about these digits, and their vectors."""
    values, vectors = np.linalg.eigh(matrices)
    values, vectors = values[..., ::-1].copy(), vectors[..., ::-1].copy()
    # eigh is accurate relative to the largest eigenvalue only; Jacobi's method is for each.
    for index in map(tuple, np.argwhere(values[..., -1] < 10.0 ** (digits - 16) * values[..., 0])):
        root = np.linalg.cholesky(matrices[index]).T
        singular, _, right, work, _, _ = dgejsv(root, joba=0, jobu=3, jobv=0, jobr=0, jobp=0)
        values[index], vectors[index] = (singular * work[0] / work[1]) ** 2, right
    return values, vectors


def from_spectrum(values: Array, axes: Array) -> Array:
    """Build the matrices with these eigenvalues on these axes."""
    roots = axes * np.sqrt(values)[..., None, :]
    return roots @ roots.mT


def variances_along(matrices: Array, axes: Array) -> Array:
    """Return diag(Q′SQ) for matrices (..., k, p, p) and their common axes (..., p, p)."""
    return np.einsum("...ij,...hij->...hj", axes, matrices @ axes[..., None, :, :])


def whiten(rows: Array, matrices: Array) -> Array:
    """Transform rows (..., n, p) so that covariance `matrices` becomes the identity."""
    deviations = np.sqrt(diagonal(matrices))[..., None, :]
    return rows / deviations @ np.linalg.inv(np.linalg.cholesky(correlation(matrices))).mT


def fix_signs(axes: Array) -> Array:
    """Flip each column so that its largest entry is positive."""
    largest = np.abs(axes).round(9).argmax(axis=-2, keepdims=True)
    return axes * np.sign(np.take_along_axis(axes, largest, axis=-2))


def orthogonal_factor(matrices: Array) -> Array:
    """Return Q of the QR decomposition whose R has a positive diagonal."""
    q, r = np.linalg.qr(matrices)
    return q * np.copysign(1, diagonal(r))[..., None, :]


def separation(values: Array) -> Array:
    """Return (λ_j − λ_l)² / (λ_j λ_l) for each group and pair."""
    ratios = values[:, :, None] / values[:, None, :]
    return (ratios - 1) ** 2 / ratios
