"""Estimate how much the sampling variances of covariance features exceed those of normal data.

A *variance ratio* is the sampling variance of an estimate of volume, shape or orientation, divided
by what it would be for independent normal observations. It is 1 for such data, and larger with
heavy tails or with clusters inside the groups. A likelihood ratio grows in proportion to it, so
dividing by it studentises the ratio.

These estimators are our own combination of standard ideas: fourth moments, the jackknife and the
sandwich estimator. The error rates of the tests that use them rest on simulation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cpcbook.algebra.matrices import squared_distances
from cpcbook.algebra.residuals import KEPT_SHARE, Residuals
from cpcbook.arrays import Array
from cpcbook.resampling.cells import Allocation

# In a group of p + 1 observations, all have the same Mahalanobis distance, so that the estimated
# ratio for volume is zero. This floor keeps the studentised statistic finite.
LEAST_RATIO = 1e-3
# A permuted group can be constant. This divisor replaces zero, and its square doesn't underflow.
LEAST_SCALE = 1e-150
# An observation that alone spans a direction has the leverage e′S⁻¹e/df = 1, and the logarithm of
# one minus that must be finite.
LARGEST_LEVERAGE = 1 - 1e-9
# The density of the squared distances at the trimming cutoff is estimated from those within 20%
# of it. Few observations lie that far out, so a narrower window would often be empty.
DENSITY_WINDOW = 0.2
# A random excess in that window could make the estimated slope zero or negative. This floor lets
# trimming multiply a variance by at most 25.
LEAST_SLOPE = 0.2
# With clusters, the ratio for orientation is a mean over pairs of axes. These are all the pairs of
# ten variables. More would add much time and little precision.
MAX_AXIS_PAIRS = 45


class VarianceRatios(NamedTuple):
    """The variance ratio (b,) of each feature."""

    volume: Array
    shape: Array
    orientation: Array

    def of_shape_and_orientation(self, model: str, p: int) -> Array:
        """Average the ratios of those of the two features that the model holds equal.

        They are weighted by their numbers of parameters, p − 1 and p(p − 1)/2.
        """
        shape_weight = p - 1 if model[1] == "E" else 0
        orientation_weight = p * (p - 1) / 2 if model[2] == "E" else 0
        total = shape_weight * self.shape + orientation_weight * self.orientation
        return total / (shape_weight + orientation_weight)


def average_over_groups(
    ratios: Sequence[Array] | Array, groups: Sequence[Residuals], df: Array
) -> Array:
    """Combine the k groups' ratios γ_h (..., b) into the ratio for their differences.

        γ = Σ_h w_h γ_h m_h / m′_h,   where   w_h = (1 − m_h/Σm) / (k − 1)

    The weights sum to 1, and favour small groups, which contribute most to the variance of a
    difference. The likelihood ratio credits group h with m_h degrees of freedom (`df`). If it has
    only m′_h, after trimming or a permutation of clusters, its variance is larger by m_h/m′_h.
    """
    adjusted = [ratio * m / group.df for ratio, m, group in zip(ratios, df, groups)]
    return np.maximum(np.average(adjusted, axis=0, weights=df.sum() - df), LEAST_RATIO)


def moment_ratios(white: Array, group: Residuals) -> VarianceRatios:
    """Estimate a group's ratios from the fourth moments of its independent observations.

    `white` (b, n, p) holds the kept residuals in the principal coordinates of the null fit. Scale
    them to z, whose entries have a mean square of 1. With c = (df + 2)/df, let

        K = c · mean |z|⁴     and     D = c · mean Σ_j z_j⁴.

    The ratios are then

        volume        (K − p²) / (2p)             from the variance of |z|²
        shape         (D − K/p) / (2(p − 1))      from those of z_j² − |z|²/p
        orientation   (K − D) / (p(p − 1))        from those of z_j z_l, for j < l

    Normal data have K = p(p + 2) and D = 3p, which makes all three equal to 1. Standardising by
    the sample itself shrinks fourth moments by df/(df + 2), which the factor c undoes.
    """
    p = white.shape[-1]
    squares = white**2
    squared_lengths = squares @ np.ones(p)
    factor = _fourth_moment_factor(squared_lengths, group)
    radial = factor * np.vecdot(squared_lengths, squared_lengths)  # K
    axial = factor * np.einsum("bij,bij->b", squares, squares)  # D
    return VarianceRatios(
        volume=(radial - p**2) / (2 * p),
        shape=(axial - radial / p) / (2 * (p - 1)),
        orientation=(radial - axial) / (p * (p - 1)),
    )


def radial_moment_ratios(squared_lengths: Array, group: Residuals) -> tuple[Array, Array]:
    """Return a group's ratio for volume, and that for shape and orientation together.

    In the weighted mean of those two ratios of `moment_ratios`, D cancels, which leaves
    K/(p(p + 2)). So the squared lengths (b, n) of the whitened residuals suffice.
    """
    p = group.values.shape[-1]
    factor = _fourth_moment_factor(squared_lengths, group)
    radial = factor * np.vecdot(squared_lengths, squared_lengths)  # K
    return (radial - p**2) / (2 * p), radial / (p * (p + 2))


def _fourth_moment_factor(squared_lengths: Array, group: Residuals) -> Array:
    """Return c/(n s⁴), where s² is the entries' mean square. It turns sums into K and D."""
    p = group.values.shape[-1]
    # Dividing by the group's own scale keeps a larger volume from passing for heavier tails.
    mean_square = np.maximum(squared_lengths.sum(axis=1) / (group.size * p), LEAST_SCALE)
    small_sample_correction = (group.df + 2) / group.df
    return small_sample_correction / (group.size * mean_square**2)


def volume_jackknife(
    groups: Sequence[Residuals], matrices: Array, definite: Array
) -> tuple[Array, list[Array]]:
    """Estimate the bias of each group's log det S, and its ratio for volume, by the jackknife.

    Under EEV and EVV a group's axes are fitted to that group alone. They then hide its tails from
    the fourth moments, and heavy tails bias its determinant downward.

    With the mean held fixed, leaving out the residual e multiplies the determinant of the sums of
    squares and products by 1 − e′S⁻¹e/df. Let g = −n log(1 − e′S⁻¹e/df). Then

        bias of log det S   =   p − mean g
        variance ratio      =   var g · (1 − p/n) / (2p)

    In large normal groups g is χ² on p degrees of freedom, so that these are 0 and 1. The factor
    1 − p/n offsets the jackknife's overestimate of a variance in small groups.

    Parameters
    ----------
    groups : list of Residuals
    matrices : (b, k, p, p) array
        The groups' matrices S, with the identity in the data sets where one is singular.
    definite : (b,) array
        False for those data sets, whose results are finite but meaningless.

    Returns
    -------
    biases : (b, k) array
    ratios : list of k arrays (b,)
    """
    p = matrices.shape[-1]
    biases, ratios = [], []
    for h, group in enumerate(groups):
        n = group.size
        shares = squared_distances(group.counted, matrices[:, h]) / group.df[:, None]
        shares[~definite] = 0
        g = -n[:, None] * np.log1p(-np.minimum(shares, LARGEST_LEVERAGE))
        # Observations that aren't kept have g = 0, and so add nothing to these sums.
        mean = g.sum(axis=1) / n
        variance = np.vecdot(g, g) / n - mean**2
        biases.append(p - mean)
        ratios.append(variance * (1 - p / n) / (2 * p))
    return np.column_stack(biases), ratios


def trimming_ratios(groups: Sequence[Residuals]) -> VarianceRatios:
    """Return the factors by which trimming outliers inflates the variances in large groups.

    An estimate that is too large keeps more observations, which enlarges it further. This feedback
    flattens the estimating equations. If the squared distances have the density f at the cutoff c,
    the equations' slopes are multiplied by

        1 − f c (c − p) / p          for volume,
        1 − 2 f c² / (p(p + 2))      for shape and orientation.

    As in any sandwich estimator, the variance is divided by the square of the slope.
    """
    b, _, p = groups[0].values.shape
    cutoff = special.chdtri(p, 1 - KEPT_SHARE)
    n_near_cutoff = np.zeros(b)
    for group in groups:
        distances = squared_distances(group.values, group.covariance)
        n_near_cutoff += np.sum(np.abs(distances / cutoff - 1) < DENSITY_WINDOW, axis=1)
    window_width = 2 * DENSITY_WINDOW * cutoff
    density = n_near_cutoff / (window_width * sum(group.size for group in groups))

    volume_slope = 1 - density * cutoff * (cutoff - p) / p
    other_slope = 1 - 2 * density * cutoff**2 / (p * (p + 2))
    volume_factor = np.maximum(volume_slope, LEAST_SLOPE) ** -2
    other_factor = np.maximum(other_slope, LEAST_SLOPE) ** -2
    return VarianceRatios(volume=volume_factor, shape=other_factor, orientation=other_factor)


def cluster_ratios(
    model: str,
    white: Sequence[Array],
    allocation: Allocation,
    df: Array,
    eigenvalues: Array | None = None,
) -> VarianceRatios:
    """Estimate the ratios for clustered observations, by a sandwich estimator.

    Scale each group's whitened residuals to z, whose entries have a mean square of 1. Each
    observation then has the scores

        volume        √p · |z|²/p            one score
        shape         z_j² − |z|²/p          p scores, of which p − 1 are free
        orientation   √2 · z_j z_l           one for each pair of axes j < l

    For normal data, each free score has the variance 2. A feature's ratio is therefore the sum of
    its scores' `cluster_variance`, divided by twice the number of free scores.

    Parameters
    ----------
    model : str
        The null model. A feature that it lets differ is not tested, and gets the ratio 1.
    white : list of arrays (b, n, p)
        Each group's kept residuals, whitened by the null fit.
    allocation : Allocation
    df : (k,) array
        The groups' weights in the likelihood ratio.
    eigenvalues : (b, k, p) array
        Those of the null fit. Only EVE and VVE need them, and with them principal coordinates.
    """
    b, _, p = white[0].shape
    scaled = []
    for values, kept in zip(white, allocation.kept):
        mean_square = np.einsum("bij,bij->b", values, values) / (kept.sum(axis=1) * p)
        scaled.append(values / np.maximum(np.sqrt(mean_square), LEAST_SCALE)[:, None, None])
    z = allocation.by_observation(scaled)  # (N, b, p)
    squares = allocation.cells.cell_sums(z**2)  # (n_cells, b, p)
    mean_squares = squares @ np.full((p, 1), 1 / p)  # (n_cells, b, 1)

    volume = shape = orientation = np.ones(b)
    if model[0] == "E":
        volume = p * cluster_variance(mean_squares, allocation, df)[:, 0] / 2
    if model[1] == "E":
        shape = cluster_variance(squares - mean_squares, allocation, df).sum(axis=1) / (2 * (p - 1))
    if model[2] == "E":
        first, second = _axis_pairs(p)
        sensitivities = None
        if model[1] == "V" and eigenvalues is not None:
            # Rotating the common axes j and l moves a group's score by (λ_j − λ_l)/√(λ_j λ_l),
            # which differs between the groups if their shapes do.
            axis_ratios = np.sqrt(eigenvalues[..., first] / eigenvalues[..., second])
            sensitivities = axis_ratios - 1 / axis_ratios
        products = allocation.cells.cell_sums(z.take(first, axis=-1) * z.take(second, axis=-1))
        # The square of the scores' factor √2 cancels the normal variance 2.
        orientation = cluster_variance(products, allocation, df, sensitivities).mean(axis=1)
    return VarianceRatios(*np.maximum([volume, shape, orientation], LEAST_RATIO))


def cluster_variance(
    cell_scores: Array, allocation: Allocation, weights: Array, sensitivities: Array | None = None
) -> Array:
    """Estimate the variance of q scores, as it affects their differences between the groups.

    1. Centre the scores within each group, and multiply them by √m_h/n_h, where m_h is the group's
       weight and n_h its present number of kept observations.
    2. Let u_c be the vector of cluster c's k sums, with zeros for the groups that it is not in.
    3. The null model fits one common parameter, which absorbs the component of u_c along the
       vector with the entries √m_h · s_h. Let a be that vector, scaled to length 1.
    4. The estimate is Σ_c (|u_c|² − (a′u_c)²) / (k − 1).

    For independent observations this estimates the variance of one observation's score. It is
    larger if a group's observations are correlated, and smaller if the groups are paired.

    Parameters
    ----------
    cell_scores : (n_cells, b, q) array
        The sums of the observations' scores within each cell.
    allocation : Allocation
    weights : (k,) array
        The weights m_h.
    sensitivities : (b, k, q) array, optional
        The rates s_h at which the common parameter moves each group's scores. By default all are 1.

    Returns
    -------
    (b, q) array
    """
    # With the cells on the last axis, which is the longest, every step below is fast.
    scores = np.ascontiguousarray(cell_scores.transpose(1, 2, 0))  # (b, q, n_cells)
    cell_sizes = np.ascontiguousarray(allocation.kept_per_cell.transpose(1, 2, 0))

    def sum_by_group(of_cells: Array) -> Array:
        return of_cells @ allocation.membership.mT

    def for_each_cell(of_groups: Array) -> Array:
        return of_groups @ allocation.membership

    group_sizes = sum_by_group(cell_sizes)  # (b, 1, k)
    group_means = sum_by_group(scores) / group_sizes  # (b, q, k)
    u = scores - cell_sizes * for_each_cell(group_means)
    u *= for_each_cell(np.sqrt(weights) / group_sizes)

    direction = np.sqrt(weights)[None, None, :]
    if sensitivities is not None:
        direction = direction * sensitivities.mT
    length = np.linalg.norm(direction, axis=-1, keepdims=True)
    a = direction / np.maximum(length, LEAST_SCALE)
    absorbed = allocation.cells.cluster_sums(u * for_each_cell(a))  # (b, q, n_clusters)
    return (np.vecdot(u, u) - np.vecdot(absorbed, absorbed)) / (len(weights) - 1)


def _axis_pairs(p: int) -> tuple[Array, Array]:
    """Return all pairs of axes j < l, or an evenly spaced selection if there are too many."""
    first, second = np.triu_indices(p, 1)
    count = min(len(first), MAX_AXIS_PAIRS)
    chosen = np.linspace(0, len(first) - 1, count).round().astype(int)
    return first[chosen], second[chosen]
