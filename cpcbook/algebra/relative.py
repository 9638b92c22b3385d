"""Measures of how one covariance matrix differs from another."""

import itertools

import numpy as np
from numpy.random import Generator
from scipy import special

from cpcbook.algebra.matrices import fix_signs, whiten, whitening_matrix
from cpcbook.arrays import Array

# This many quasi-random directions give a mean cosine to about three decimals. With dozens of
# variables and one dominant axis, its standard error rises to about 0.003.
SKEWERS = 2**14
# They are used in this many parts, to save memory with many groups and variables.
SKEWER_PARTS = 64
# Probabilities are kept this far from 0 and 1, whose normal quantiles are infinite.
PROBABILITY_MARGIN = 1e-12
# In classical scaling, an eigenvalue below this share of the largest is rounding error.
NEGLIGIBLE_EIGENVALUE = 1e-10


def relative_eigenvalues(first: Array, second: Array) -> Array:
    """Return the eigenvalues of B⁻¹A in decreasing order, for stacks A `first` and B `second`.

    If A = LL′ and W whitens B, they are the squared singular values of L′W. Computed in that way
    they stay positive, which a tiny eigenvalue of W′AW might not.
    """
    whitened_root = whiten(np.linalg.cholesky(first).mT, second)
    return np.linalg.svd(whitened_root, compute_uv=False) ** 2


def relative_eigenvectors(first: Array, second: Array) -> tuple[Array, Array]:
    """Solve Av = λBv for one matrix A, `first`, and one matrix B, `second`.

    Return the λ in decreasing order, and the v as columns, scaled so that v′Bv = 1.
    """
    whitener = whitening_matrix(second)
    _, singular_values, right_vectors = np.linalg.svd(np.linalg.cholesky(first).T @ whitener)
    return singular_values**2, whitener @ right_vectors.T


def distance(ratios: Array) -> Array:
    """Return the Riemannian distance √Σ(log λ)² of two matrices, from their relative eigenvalues.

    It is affine invariant, and symmetric in the two matrices.
    """
    return np.linalg.norm(np.log(ratios), axis=-1)


def angle(first: Array, second: Array) -> float:
    """Return the angle between two axes, given as unit vectors, from 0 to 90 degrees."""
    cosine = min(1.0, abs(float(first @ second)))
    return float(np.degrees(np.arccos(cosine)))


def skewers(matrices: Array, seed: int) -> Array:
    """Return the random skewers similarity (k, k) of every two of the matrices (k, p, p).

    For matrices A and B, it is the mean cosine of the angle between Aβ and Bβ, over uniformly
    distributed directions β. We take those from a low-discrepancy sequence, which with few
    variables is usually more accurate than random directions.
    """
    k, p, _ = matrices.shape
    # A cosine doesn't depend on the matrices' scales, and removing them prevents overflow.
    scaled = matrices / matrices.max(axis=(1, 2), keepdims=True)
    uniform = _kronecker_sequence(SKEWERS, p, np.random.default_rng(seed))
    normal = special.ndtri(uniform.clip(PROBABILITY_MARGIN, 1 - PROBABILITY_MARGIN))
    cosine_sums = np.zeros((k, k))
    for directions in np.split(normal, SKEWER_PARTS):
        responses = directions @ scaled
        responses /= np.linalg.norm(responses, axis=-1, keepdims=True)
        flattened = responses.reshape(k, -1)
        cosine_sums += flattened @ flattened.T
    return np.clip(cosine_sums / SKEWERS, -1, 1)


def _kronecker_sequence(count: int, p: int, rng: Generator) -> Array:
    """Return points (count, p) that fill the unit cube more evenly than random ones.

    Coordinate j of point i is the fractional part of u_j + i √q_j, where q_j is the j-th prime.
    The shift u is uniformly distributed, so a mean over the points is unbiased. (SciPy's Sobol
    sequence is about as accurate here, but loading it takes longer than a small analysis.)
    """
    primes: list[int] = []
    candidates = itertools.count(2)
    while len(primes) < p:
        candidate = next(candidates)
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
    return (rng.random(p) + np.outer(np.arange(count), np.sqrt(primes))) % 1


def classical_scaling(distances: Array) -> Array:
    """Return k points whose Euclidean distances approximate the given ones, D (k, k).

    With the centring matrix J, the coordinates are the eigenvectors of −J(D ∘ D)J/2, each
    multiplied by the root of its eigenvalue. There is a column for each positive eigenvalue,
    the largest first, and always at least one.
    """
    k = len(distances)
    centring = np.eye(k) - 1 / k
    values, axes = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    values, axes = values[::-1], axes[:, ::-1]
    count = max(1, int(np.sum(values > NEGLIGIBLE_EIGENVALUE * values[0])))
    return fix_signs(axes[:, :count]) * np.sqrt(np.abs(values[:count]))
