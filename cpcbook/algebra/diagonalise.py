"""Criteria for common axes, which diagonalise several covariance matrices as well as possible.

The two losses are profile likelihoods: for given axes Q, the best eigenvalues have a closed form,
and −2/N times the normal log-likelihood is then the loss plus a constant. Both have the form that
`descent.Loss` describes. Below, D_h = Q′S_hQ is the matrix of group h on the axes Q, and the
weights w_h sum to 1.
"""

from dataclasses import dataclass

import numpy as np

from cpcbook.algebra.descent import TINY_ORDER, product
from cpcbook.algebra.matrices import diagonal, geometric_mean, spectrum
from cpcbook.arrays import Array

# Power iterations converge only linearly, and very slowly where two variances are close.
MAX_POWER_STEPS = 50_000
# They stop when no entry of the unit vector changes by more. The limit is strict because, with
# slow convergence, the remaining error is many times the last change.
POWER_TOLERANCE = 1e-10
# Up to this length, the min–max formula is the faster way to an isotonic regression.
SHORT_SEQUENCE = 10


@dataclass(frozen=True)
class DiagonalLoss:
    """The loss of the models in which all axes are common: CPC, VVE and EVE.

    Let λ_h be the diagonal of D_h or, if the eigenvalues are `ordered`, its decreasing isotonic
    regression. The loss is

        Σ_h w_h Σ_j log λ_hj,    or with `equal_volume`,    p log Σ_h w_h v_h,

    where v_h is the geometric mean of λ_h. The matrices for the gradient and the curvature are

        G_jl = Σ_h u_h D_hjl / λ_hj    and    C_jl = Σ_h u_h λ_hl / λ_hj − 1,

    where u_h = w_h, or with `equal_volume`, u_h = w_h v_h / Σ_g w_g v_g.

    Forming each D_h would double the work. Its diagonal is q_j′S_hq_j, and row j of G is
    (Σ_h u_h S_h q_j / λ_hj)′Q, so that one product with Q serves all groups.
    """

    weights: Array
    ordered: bool = False
    equal_volume: bool = False

    def __call__(self, axes: Array, images: Array) -> tuple[Array, Array, Array]:
        p = axes.shape[-1]
        tiny = p <= TINY_ORDER
        variances = np.einsum("bij,bhij->bhj", axes, images)
        if self.ordered:
            variances = decreasing(variances)
        if self.equal_volume:
            weighted_volumes = geometric_mean(variances) * self.weights
            common_volume = np.einsum("bh->b", weighted_volumes)
            value = p * np.log(common_volume)
            weights = weighted_volumes / common_volume[:, None]
        else:
            value = np.einsum("bhj,h->b", np.log(variances), self.weights)
            weights = self.weights
        precisions = weights[..., None] / variances
        weighted_images = np.einsum("bhj,bhij->bij", precisions, images)
        G = product(weighted_images.mT, axes, tiny=tiny)
        C = product(precisions.mT, variances, tiny=tiny) - 1
        return value, G, C


@dataclass(frozen=True)
class PartialLoss:
    """The loss of Flury's partial CPC model, in which only the first `common` axes are shared.

    Let B_h be D_h with zeros for all covariances of the common axes. The loss is

        Σ_h w_h log det B_h,

    with G = Σ_h w_h B_h⁻¹ D_h and C_jl = Σ_h w_h (B_h⁻¹)_jj D_hll − 1.
    """

    weights: Array
    common: int

    def __call__(self, axes: Array, images: Array) -> tuple[Array, Array, Array]:
        rotated = product(axes[:, None].mT, images, tiny=axes.shape[-1] <= TINY_ORDER)
        specific = slice(self.common, None)
        blocks = rotated * np.eye(rotated.shape[-1])
        blocks[..., specific, specific] = rotated[..., specific, specific]
        value = np.linalg.slogdet(blocks).logabsdet @ self.weights

        precisions = self.weights[:, None, None] * np.linalg.inv(blocks)
        G = (precisions @ rotated).sum(axis=1)
        # A rotation among the axes that aren't common doesn't change the loss.
        G[:, specific, specific] = 0
        C = diagonal(precisions).mT @ diagonal(rotated) - 1
        return value, G, C


def decreasing(values: Array) -> Array:
    """Return the non-increasing sequence that is closest to `values`, along the last axis.

    This is isotonic regression. SciPy's routine takes one vector at a time, which is too slow for
    a batch of short ones.
    """
    if values.shape[-1] <= SHORT_SEQUENCE:
        return _decreasing_by_min_max(values)
    return _decreasing_by_pooling(values)


def _decreasing_by_pooling(values: Array) -> Array:
    """Pool adjacent violators, in all sequences at once.

    Each entry begins as a block of its own. A block whose mean exceeds that of the block before it
    is merged with it, until the means decrease. The result doesn't depend on the order of the
    merges, so each round makes all that are due.
    """
    sums = values.ravel()
    lengths = np.ones(values.size, dtype=int)
    begins_sequence = np.arange(values.size) % values.shape[-1] == 0
    while True:
        means = sums / lengths
        begins_block = begins_sequence.copy()
        begins_block[1:] |= means[1:] <= means[:-1]
        if begins_block.all():
            return means.repeat(lengths).reshape(values.shape)
        starts = np.flatnonzero(begins_block)
        sums, lengths = np.add.reduceat(sums, starts), np.add.reduceat(lengths, starts)
        begins_sequence = begins_sequence[starts]


def _decreasing_by_min_max(values: Array) -> Array:
    """Apply the min–max formula, which takes p² operations for a sequence of length p.

    fitted[j] = min over s ≤ j of the max over t ≥ j of mean(values[s], …, values[t])
    """
    columns = np.ascontiguousarray(values.T).reshape(values.shape[-1], -1)
    p = len(columns)

    # means[t, s] is the mean of entries s to t. Each run has its own sum, because differences of
    # a cumulative sum would lose tiny entries that follow huge ones.
    means = np.empty((p, *columns.shape))
    sums = np.zeros_like(columns)
    for end in range(p):
        sums[: end + 1] += columns[end]
        means[end, : end + 1] = sums[: end + 1] / np.arange(end + 1, 0, -1)[:, None]

    fitted = np.empty_like(columns)
    largest_mean = np.full_like(columns, -np.inf)  # for each start s, over the ends t ≥ j
    for j in reversed(range(p)):
        largest_mean = np.maximum(largest_mean[: j + 1], means[j, : j + 1])
        fitted[j] = largest_mean.min(axis=0)
    return fitted.reshape(values.T.shape).T


def stepwise_axes(matrices: Array, weights: Array, count: int) -> tuple[Array, bool]:
    """Return the first `count` stepwise axes of matrices (k, p, p), and whether all converged.

    Each axis q maximises Σ_h w_h log q′S_hq among the unit vectors that are orthogonal to the
    earlier axes (Trendafilov 2010). The search starts from the pooled eigenvectors.
    """
    _, basis = spectrum(np.einsum("h,hij->ij", weights, matrices))
    all_converged = True
    for j in range(min(count, len(basis) - 1)):
        # In the coordinates of the remaining columns, no projection is needed to stay orthogonal
        # to the earlier axes, and so no rounding error builds up.
        complement = basis[:, j:]
        axis, converged = _leading_axis(complement.T @ matrices @ complement, weights)
        all_converged = all_converged and converged
        # A Householder reflection makes the new axis the first column of the complement.
        normal = np.eye(len(axis))[0] + axis * np.copysign(1, axis[0])
        basis[:, j:] = complement - 2 * np.outer(complement @ normal, normal) / (normal @ normal)
    return basis[:, :count], all_converged


def _leading_axis(matrices: Array, weights: Array) -> tuple[Array, bool]:
    """Repeat q ← Σ_h w_h S_h q / q′S_hq, scaled to unit length, from the first coordinate axis."""
    axis = np.eye(matrices.shape[-1])[0]
    for _ in range(MAX_POWER_STEPS):
        previous = axis
        images = matrices @ axis
        variances = images @ axis
        axis = (weights / variances) @ images
        axis /= np.linalg.norm(axis)
        if np.abs(axis - previous).max() < POWER_TOLERANCE:
            return axis, True
    return axis, False
