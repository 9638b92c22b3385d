"""The projection outlyingness on which the Stahel–Donoho estimator rests.

The outlyingness of an observation x is

    r(x) = max over directions a of |a′x − median(a′X)| / MAD(a′X),

where the median absolute deviation (MAD) is scaled to estimate a normal standard deviation. Each
direction is normal to the hyperplane through p of the observations. Such directions move with the
data, which makes r affine invariant.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from cpcbook.arrays import Array

# The upper quartile of the standard normal distribution, which is also its unscaled MAD.
QUARTILE = float(ndtri(0.75))
# On standardised data, a smaller MAD or relative length is taken for the rounding error of zero.
NEGLIGIBLE = 1e-9
# The number of projected values that are held at once, so that they stay in the CPU's cache.
BLOCK_ENTRIES = 2**17
# A block has at least this many directions, so that large samples don't make too many NumPy calls.
MIN_BLOCK_DIRECTIONS = 8
# The number of coordinates that are held at once while normals are computed, to bound the memory.
NORMALS_BLOCK_ENTRIES = 2**20
# With up to this many observations, NumPy's vectorised sort is faster than its partition.
MAX_SORTED = 256


@lru_cache(maxsize=8)  # a simulation asks for the same subsets for every sample
def draw_subsets(n: int, p: int, count: int, seed: int) -> Array:
    """Draw `count` subsets of p among n observations, one to a column, by Floyd's algorithm.

    If there are no more than `count` such subsets, all of them are returned.
    """
    if math.comb(n, p) <= count:
        return np.array(list(itertools.combinations(range(n), p))).T
    # Member j is drawn from 0 to n − p + j. If it is already in the subset, it becomes n − p + j.
    upper_limits = np.arange(n - p, n)[:, None] + 1
    subsets = np.random.default_rng(seed).integers(upper_limits, size=(p, count))
    for j in range(1, p):
        repeated = (subsets[:j] == subsets[j]).any(axis=0)
        subsets[j, repeated] = n - p + j
    return subsets


def outlyingness(sample: Array, subsets: Array) -> tuple[Array, int]:
    """Return the outlyingness of each observation (n, p), and the number of directions skipped.

    A direction is skipped if its MAD is zero. The result is NaN if no direction could be used.
    """
    n, p = sample.shape
    z = _standardise(sample.T)
    blocks = np.array_split(subsets, 1 + subsets.size * p // NORMALS_BLOCK_ENTRIES, axis=1)
    directions = np.concatenate([_normals(z, block) for block in blocks])

    largest = np.full(n, np.nan)
    n_skipped = 0
    block_size = max(MIN_BLOCK_DIRECTIONS, BLOCK_ENTRIES // n)
    for first in range(0, len(directions), block_size):
        # One array holds the projections, then their absolute deviations, then those in MADs.
        deviations = directions[first : first + block_size] @ z
        deviations -= _median(deviations)
        np.abs(deviations, out=deviations)
        mad = _median(deviations)
        zero_mad = mad < NEGLIGIBLE
        n_skipped += int(zero_mad.sum())
        deviations *= QUARTILE / np.where(zero_mad, np.nan, mad)
        largest = np.fmax(largest, np.fmax.reduce(deviations, axis=0))  # fmax passes over NaN
    return largest, n_skipped


def _median(values: Array) -> Array:
    """Return the median of each row, as a column. This is faster than `np.median`."""
    n = values.shape[-1]
    if n <= MAX_SORTED:
        ordered = np.sort(values, axis=-1)
        return (ordered[:, (n - 1) // 2, None] + ordered[:, n // 2, None]) / 2
    partitioned = np.partition(values, n // 2, axis=-1)
    lower_middle = partitioned[:, : (n + 1) // 2].max(axis=1, keepdims=True)
    return (lower_middle + partitioned[:, n // 2, None]) / 2


def _standardise(variables: Array) -> Array:
    """Centre and scale each variable (p, n) robustly, so that tolerances don't depend on units.

    The scale is the median of the nonzero absolute deviations, which ties can't reduce to zero.
    """
    p, n = variables.shape
    centred = variables - _median(variables)
    deviations = np.sort(np.abs(centred), axis=1)
    n_zeros = (deviations == 0).sum(axis=1)
    middle_of_nonzero = np.minimum((n + n_zeros) // 2, n - 1)
    scales = deviations[np.arange(p), middle_of_nonzero]
    return np.ascontiguousarray(centred / np.where(scales > 0, scales, 1)[:, None])


def _normals(z: Array, subsets: Array) -> Array:
    """Return a unit normal for each subset of the observations z (p, n) that spans a hyperplane.

    The p − 1 differences from the subset's first point lie in its hyperplane. Gram–Schmidt
    orthogonalisation of these and of one more vector leaves the normal in the last place. The
    arrays are indexed by coordinate (i), vector (j) and subset (m).
    """
    p = len(z)
    points = z[:, subsets]
    vectors = np.empty_like(points, order="C")
    vectors[:, :-1] = points[:, 1:] - points[:, :1]
    # Any vector outside the hyperplane will do, and rounded data can't line up with this one.
    vectors[:, -1] = np.cos(np.arange(1, p + 1))[:, None]

    negligible_squares = NEGLIGIBLE**2 * np.einsum("ijm,ijm->jm", vectors, vectors)
    independent = np.ones(subsets.shape[1], dtype=bool)
    for j in range(p):
        current, later = vectors[:, j], vectors[:, j + 1 :]
        squared_length = np.einsum("im,im->m", current, current)
        independent &= squared_length > negligible_squares[j]
        current /= np.sqrt(np.where(independent, squared_length, np.inf))
        later -= current[:, None] * np.einsum("im,ijm->jm", current, later)
    return vectors[:, -1, independent].T
