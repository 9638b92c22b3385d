"""Operations on stacks of symmetric matrices, accurate whatever the units of the variables."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dgejsv, dsyevr, dtrtri

from cpcbook.arrays import Array

# A correlation matrix with an eigenvalue below this has lost most of its digits.
SINGULAR = 1e-12
# The number of decimal digits that a double holds.
DOUBLE_DIGITS = 16
# Entries of a unit vector that agree to this many decimals are tied, so that rounding error
# doesn't decide which of them fixes its sign.
SIGN_DECIMALS = 9
# From this order on, one call of a specialised LAPACK routine for each matrix is faster than one
# call of NumPy's general routine for the whole stack.
LARGE_ORDER = 12
# Each power iteration costs about 1% of a general solver's time. This many find a first axis whose
# eigenvalue is at least three times the second.
POWER_STEPS = 25
# An axis is accepted if its residual, relative to the eigenvalue, is close to rounding error.
AXIS_TOLERANCE = 1e-12
# Its eigenvalue must also supply this share of the sum of all squared eigenvalues, which proves
# that it is the largest, and well separated from the second.
DOMINANT_SHARE = 0.75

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


def covariance(observations: Array) -> Array:
    """Return the maximum likelihood covariance of each sample of shape (..., n, p)."""
    # Subtracting one observation first removes a large offset exactly.
    centred = observations - observations[..., :1, :]
    n = observations.shape[-2]
    centred -= np.full((1, n), 1 / n) @ centred
    return centred.mT @ centred / n


def correlation(matrices: Array) -> Array:
    """Rescale each matrix to a unit diagonal."""
    deviations = np.sqrt(diagonal(matrices))
    return matrices / deviations[..., :, None] / deviations[..., None, :]


def is_definite(matrices: Array) -> Array:
    """Tell which matrices are finite and safely positive definite.

    The smallest eigenvalue of the correlation matrix R must exceed s = `SINGULAR`. That is so if
    and only if R − sI has a Cholesky factor, which is far cheaper than the eigenvalues. They are
    needed only to tell which matrices of a stack have none.
    """
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    scalable = np.asarray(finite & (diagonal(matrices) > 0).all(axis=-1))
    identity = np.eye(matrices.shape[-1])
    correlations = correlation(np.where(scalable[..., None, None], matrices, identity))
    try:
        np.linalg.cholesky(correlations - SINGULAR * identity)
        above_limit = np.ones_like(scalable)
    except np.linalg.LinAlgError:
        above_limit = np.linalg.eigvalsh(correlations)[..., 0] > SINGULAR
    return scalable & above_limit


def spectrum(matrices: Array, digits: int = 10) -> tuple[Array, Array]:
    """Return the eigenvalues in decreasing order, and the eigenvectors as columns.

    Each eigenvalue has about `digits` correct digits. The errors of `eigh` are small only relative
    to the largest eigenvalue. Where that is not enough, as when the variables' units differ
    widely, we apply Jacobi's method to the Cholesky factor, which is accurate for each eigenvalue.
    """
    values, vectors = np.linalg.eigh(matrices)
    values, vectors = values[..., ::-1].copy(), vectors[..., ::-1].copy()
    inaccurate = values[..., -1] < 10.0 ** (digits - DOUBLE_DIGITS) * values[..., 0]
    for index in map(tuple, np.argwhere(inaccurate)):
        root = np.linalg.cholesky(matrices[index]).T
        singular, _, right, work, _, _ = dgejsv(root, joba=0, jobu=3, jobv=0, jobr=0, jobp=0)
        # LAPACK returns the singular values on a scale of its own, to avoid overflow.
        values[index] = (singular * work[0] / work[1]) ** 2
        vectors[index] = right
    return values, vectors


def first_axes(matrices: Array) -> Array:
    """Return the first principal axis (b, p), of either sign, of well-scaled matrices (b, p, p).

    The first eigenvalue often dominates, as size does in morphometric data. Power iterations,
    q ← Sq/|Sq|, then find its axis at a fraction of the cost of a general solver. With λ = q′Sq, we
    accept q if Sq = λq up to rounding error, and if λ² is most of Σ_j λ_j² = tr S², so that no
    other eigenvalue can be larger. The other matrices go to the general solver.
    """
    b, p, _ = matrices.shape
    if p < LARGE_ORDER:
        return np.linalg.eigh(matrices).eigenvectors[..., -1]
    images = matrices[np.arange(b), diagonal(matrices).argmax(axis=-1)]
    for _ in range(POWER_STEPS):
        axes = images / np.linalg.norm(images, axis=-1, keepdims=True)
        images = (matrices @ axes[..., None])[..., 0]
        values = np.vecdot(axes, images)
        residuals = np.linalg.norm(images - values[:, None] * axes, axis=-1)
        converged = residuals < AXIS_TOLERANCE * values
        if converged.all():
            break
    dominant = values**2 > DOMINANT_SHARE * np.einsum("bij,bij->b", matrices, matrices)
    for index in np.flatnonzero(~(converged & dominant)):
        _, vectors, *_ = dsyevr(matrices[index], range="I", il=p, iu=p)
        axes[index] = vectors[:, 0]
    return axes


def from_spectrum(values: Array, axes: Array) -> Array:
    """Return ΓΛΓ′ for non-negative eigenvalues Λ (..., p) and axes Γ (..., p, p)."""
    roots = axes * np.sqrt(values)[..., None, :]
    return roots @ roots.mT


def variances_along(matrices: Array, axes: Array) -> Array:
    """Return diag(Q′SQ) for matrices (..., k, p, p) and their common axes (..., p, p)."""
    return np.einsum("...ij,...hij->...hj", axes, matrices @ axes[..., None, :, :])


def whitening_matrix(matrices: Array | Spectrum, root: Root = "cholesky") -> Array:
    """Return the matrices W (..., p, p) with W′ΣW = I, by which `whiten` multiplies.

    With the Cholesky root, W is upper triangular.
    """
    if root == "cholesky":
        full = from_spectrum(*matrices) if isinstance(matrices, Spectrum) else matrices
        # Factoring the correlation matrix keeps the result accurate whatever the units.
        lower = np.linalg.cholesky(correlation(full))
        return _triangular_inverse(lower.mT) / np.sqrt(diagonal(full))[..., :, None]
    values, axes = matrices if isinstance(matrices, Spectrum) else np.linalg.eigh(matrices)
    principal = axes / np.sqrt(values)[..., None, :]
    return principal if root == "principal" else principal @ axes.mT


def _triangular_inverse(upper: Array) -> Array:
    """Invert upper triangular matrices. For large ones, a general inverse takes thrice the time."""
    p = upper.shape[-1]
    if p < LARGE_ORDER:
        return np.linalg.inv(upper.mT).mT
    inverses = [dtrtri(matrix)[0] for matrix in upper.reshape(-1, p, p)]
    return np.reshape(inverses, upper.shape)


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
    """Choose each column's sign so that its entry of largest magnitude is positive."""
    largest = np.abs(axes).round(SIGN_DECIMALS).argmax(axis=-2, keepdims=True)
    return axes * np.sign(np.take_along_axis(axes, largest, axis=-2))


def orthogonal_factor(matrices: Array) -> Array:
    """Return Q of the QR decomposition whose R has a positive diagonal."""
    q, r = np.linalg.qr(matrices)
    return q * np.copysign(1, diagonal(r))[..., None, :]


def separation(values: Array) -> Array:
    """Return (λ_j − λ_l)² / (λ_j λ_l), of shape (k, p, p), for eigenvalues (k, p).

    It is the Fisher information that one normal observation has on a rotation of axes j and l.
    """
    ratios = values[:, :, None] / values[:, None, :]
    return (ratios - 1) ** 2 / ratios
