"""Operations on stacks of symmetric matrices, accurate whatever the units of the variables."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dgejsv

from cpcbook.arrays import Array

# A correlation matrix with an eigenvalue below this has lost most of its digits.
SINGULAR = 1e-12

Root: TypeAlias = Literal["cholesky", "symmetric", "principal"]


class Spectrum(NamedTuple):
    """Matrices ΓΛΓ′, given by their eigenvalues (..., p) and eigenvectors (..., p, p)."""

    values: Array
    axes: Array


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


def whitening_matrix(matrices: Array | Spectrum, root: Root = "cholesky") -> Array:
    """Return the matrices W (..., p, p) with W′ΣW = I, by which `whiten` multiplies."""
    if root == "cholesky":
        full = from_spectrum(*matrices) if isinstance(matrices, Spectrum) else matrices
        # Factoring the correlation matrix keeps the result accurate whatever the units.
        lower = np.linalg.cholesky(correlation(full))
        return np.linalg.inv(lower).mT / np.sqrt(diagonal(full))[..., :, None]
    values, axes = matrices if isinstance(matrices, Spectrum) else np.linalg.eigh(matrices)
    principal = axes / np.sqrt(values)[..., None, :]
    return principal if root == "principal" else principal @ axes.mT


def whiten(observations: Array, matrices: Array | Spectrum, root: Root = "cholesky") -> Array:
    """Transform observations (..., n, p) so that the covariance matrix Σ becomes the identity.

    Each observation x becomes W′x, where W′ΣW = I. With Σ = LL′ = ΓΛΓ′, `root` chooses W:

        "cholesky"    W = (L⁻¹)′        the fastest, and accurate whatever the units
        "symmetric"   W = Γ Λ^(−1/2) Γ′   keeps the result closest to the original variables
        "principal"   W = Γ Λ^(−1/2)      the principal components, scaled to unit variance

    The three results differ by a rotation, so lengths and angles are the same in all of them.
    The choice matters when single coordinates are used, or when groups that were whitened by
    different matrices are pooled. Pass Σ as a `Spectrum` if its axes are already known, or if
    their order and signs matter.
    """
    return observations @ whitening_matrix(matrices, root)


def squared_distances(deviations: Array, matrices: Array) -> Array:
    """Return the squared Mahalanobis distance e′Σ⁻¹e (..., n) of each deviation e (..., n, p)."""
    white = whiten(deviations, matrices)
    return np.vecdot(white, white)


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
