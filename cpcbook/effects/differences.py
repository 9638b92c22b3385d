"""Effect sizes and tests for the difference between each pair of groups."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from cpcbook.algebra import relative
from cpcbook.algebra.matrices import spectrum
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.effects.jackknife import LogVolume, corrected, interval, quote_ratio
from cpcbook.effects.pairs import Pairs, PairScatter, chance_limit
from cpcbook.errors import InputError, check_count, check_probability
from cpcbook.inputs.groups import Groups, dimensions
from cpcbook.notes import caution
from cpcbook.progress import progress_bar
from cpcbook.resampling.familywise import holm
from cpcbook.results import Result, record
from cpcbook.tables import pairs_index, rounded
from cpcbook.text import counted

# The columns of the volume ratio and its confidence interval.
VOLUME = ["volume_ratio", "volume_low", "volume_high"]
# The quantile of the null distribution that a distance is compared with. Only a large distance is
# evidence of a difference, so the limit is one-sided.
NULL_QUANTILE = 0.95
# The fewest resamples by default. They give a p-value near 0.05 a standard error of 0.007.
DEFAULT_RESAMPLES = 999


@record
class Differences(Result):
    """The result of `differences`: effect sizes and a test for each pair of groups.

    Attributes
    ----------
    table : DataFrame
        One row for each pair, indexed by `first` and `second`. Let A and B be the covariance
        matrices of these two groups, and λ the eigenvalues of B⁻¹A. The columns are:

        - `distance`, the Riemannian distance √Σ(ln λ)². It is well above 0 even for samples from
          equal populations, so compare it with the next two columns.
        - `chance` and `chance_high`, the mean and the 95th percentile of the null distribution of
          the distance, that is, of its distribution when the population matrices are equal.
        - `volume_ratio`, the geometric mean of λ, which is (det A / det B)^(1/p).
        - `volume_low` and `volume_high`, the limits of its 95% confidence interval. The interval is
          corrected for bias and the ratio is not. With unequal group sizes and many variables the
          ratio can therefore lie far from the centre of the interval, or even outside it. The
          conclusion then quotes the bias-corrected ratio.
        - `total_variance_ratio`, only for groups that were reduced to principal components. It is
          the ratio of the sums of the variances of all the original variables, which
          morphometricians call disparity.
        - `angle`, the angle between the first principal axes, in degrees.
        - `skewers`, the random skewers similarity: the mean cosine of the angle between Aβ and Bβ,
          over all directions β.
        - `krzanowski`, Krzanowski's similarity of the subspaces of the leading principal axes. It
          is 0 if they are orthogonal, and 1 if they coincide.
        - `pvalue`, from the permutation test of A = B, and `adjusted_pvalue`, the same after Holm's
          correction for the number of pairs.
    volumes : DataFrame
        Each group's bias-corrected `volume`, the geometric mean of its eigenvalues, with the limits
        `low` and `high` of its 95% confidence interval.
    coordinates : DataFrame
        A map of the groups, from classical multidimensional scaling of the distances.
    alpha : float
        The familywise error rate of the tests.
    n_resamples : int
        The largest number of resamples for one pair.
    ignored : tuple
        The labels of the observations that were left out as outliers, by the reweighted scatter or
        by `analyze`.

    Examples
    --------
    >>> cb.differences(iris).table["distance"].round(2).tolist()
    [2.53, 3.33, 1.82]
    """

    volumes: pd.DataFrame
    coordinates: pd.DataFrame
    alpha: float
    n_resamples: int
    ignored: tuple[Hashable, ...] = ()
    # The smallest p-value that the clusters allow for any pair; 0 for independent observations.
    _least_pvalue: float = 0

    @property
    def _pvalues(self) -> Array:
        return self.table["pvalue"].to_numpy()

    def _with_pvalues(self, pvalues: Array) -> "Differences":
        """Return the same effect sizes with other p-values, and the conclusion that follows."""
        table = self.table.assign(pvalue=pvalues, adjusted_pvalue=holm(pvalues))
        conclusion = _conclusion(table, self.alpha, self.n_resamples, self._least_pvalue)
        return replace(self, table=table, conclusion=conclusion)


def differences(
    groups: Groups,
    *,
    alpha: float = 0.05,
    scatter: PairScatter = "sample",
    n_resamples: int | None = None,
    n_axes: int | None = None,
    rng: Seed = 0,
) -> Differences:
    """Measure and test the difference between the covariance matrices of each pair of groups.

    All measures use the unbiased covariance matrices. The tests, the null distributions and the
    confidence intervals allow for clustered observations. If the groups hold only matrices, all
    three assume normal data, and a parametric bootstrap takes the place of the permutations.

    Parameters
    ----------
    groups : Groups
        The groups to compare.
    alpha : float
        The familywise error rate: the probability of declaring any pair of equal matrices
        different. The confidence intervals have the level 95% whatever `alpha` is.
    scatter : {"sample", "reweighted"}
        The estimator of each covariance matrix. "reweighted" leaves out outliers, and lists them
        in the result.
    n_resamples : int, optional
        The largest number of permutations for one pair. The default is 999, or more if there are so
        many pairs that Holm's correction needs smaller p-values.
    n_axes : int, optional
        The number of leading principal axes that `krzanowski` compares. The default is ⌊p/2⌋ for p
        variables, because any two larger subspaces share a direction.
    rng : int or Generator
        The seed of the permutations and of the random skewers.

    Returns
    -------
    Differences
        The effect sizes and p-values of all pairs, each group's volume, and a map of the groups.

    Notes
    -----
    The Riemannian distance (Mitteroecker and Bookstein 2009), random skewers (Cheverud and Marroig
    2007), the similarity of subspaces (Krzanowski 1979) and the correction of the p-values (Holm
    1979) are established methods.

    Two methods are our own, and their error rates rest on simulation. One is the studentised
    permutation test, which `closed_test` describes. The other is the confidence interval of a
    volume. It starts from the exact bias and variance of log det S for normal data, and adjusts
    both by the jackknife, which deletes whole clusters if there are any. The confidence intervals
    are not adjusted for the number of pairs.

    References
    ----------
    Cheverud, J. M. and Marroig, G. (2007). Comparing covariance matrices: random skewers method
    compared to the common principal components model. *Genetics and Molecular Biology* 30, 461–469.

    Holm, S. (1979). A simple sequentially rejective multiple test procedure. *Scandinavian Journal
    of Statistics* 6, 65–70.

    Krzanowski, W. J. (1979). Between-groups comparison of principal components. *Journal of the
    American Statistical Association* 74, 703–707.

    Mitteroecker, P. and Bookstein, F. (2009). The ontogenetic trajectory of the phenotypic
    covariance matrix, with examples from craniofacial shape in rats and humans. *Evolution* 63,
    727–737.

    Examples
    --------
    >>> print(cb.differences(iris).conclusion)
    All 3 pairs differ (alpha = 0.05). The groups that differ most are setosa and virginica: the
    Riemannian distance between their covariance matrices is 3.3. Samples from equal populations
    would give less than ... in 95% of cases. The volume ratio of virginica to setosa is 2.8
    (95% confidence interval ... to ...).
    """
    k, p = dimensions(groups)
    check_probability("alpha", alpha)
    seed = integer_seed(rng)
    all_pairs = list(itertools.combinations(range(k), 2))
    n_pairs = len(all_pairs)
    if n_resamples is None:
        n_resamples = resamples_needed(n_pairs, alpha)
    check_count("n_resamples", n_resamples)
    if n_axes is None:
        n_axes = p // 2
    check_count("n_axes", n_axes)
    if n_axes >= p:
        raise InputError(
            f"n_axes must be below the {p} variables, because all {p} axes span the same space in "
            "every group."
        )

    pairs = Pairs(groups, scatter, seed)
    log_volumes = [pairs.log_volume(group) for group in range(k)]
    _, axes = spectrum(pairs.matrices)
    skewers = relative.skewers(pairs.matrices, seed)
    # Holm's correction compares the smallest p-value with this level. A test can stop early once
    # its p-value is clearly above it.
    strictest_level = alpha / n_pairs

    rows = []
    null_limits = []
    distances = np.zeros((k, k))
    with progress_bar(n_pairs * n_resamples, "resample") as bar:
        for first, second in all_pairs:
            pair = [first, second]
            pair_rng = np.random.default_rng([seed, first, second])
            ratios = relative.relative_eigenvalues(pairs.matrices[first], pairs.matrices[second])
            distances[first, second] = distances[second, first] = relative.distance(ratios)
            null_distances = relative.distance(pairs.chance_ratios(pair, pair_rng))
            null_limits.append(chance_limit(null_distances, NULL_QUANTILE))
            volume_ratio, low, high = interval(log_volumes[first], log_volumes[second])
            pvalue = pairs.pvalue(pair, n_resamples, strictest_level, pair_rng, bar.update)
            rows.append(
                {
                    "distance": distances[first, second],
                    "chance": null_distances.mean(),
                    "volume_ratio": volume_ratio,
                    "volume_low": low,
                    "volume_high": high,
                    "angle": relative.angle(axes[first, :, 0], axes[second, :, 0]),
                    "skewers": skewers[first, second],
                    "krzanowski": _subspace_similarity(axes[first], axes[second], n_axes),
                    "pvalue": pvalue,
                }
            )
    table = pd.DataFrame(rows, pairs_index(groups.names))
    table["adjusted_pvalue"] = holm(table["pvalue"].to_numpy())
    table["chance_high"] = null_limits
    if groups.reduction is not None:
        totals = [np.trace(group.covariance[0]) for group in pairs.unreduced]
        table["total_variance_ratio"] = [
            totals[first] / totals[second] for first, second in all_pairs
        ]

    notes = list(pairs.notes)
    if _too_few_resamples(n_resamples, n_pairs, alpha):
        notes.append(
            caution(
                f"With {counted(n_resamples, 'resample')} for {counted(n_pairs, 'pair')}, no "
                f"adjusted p-value can be as small as alpha = {alpha:g}. Compare each distance "
                "with its null distribution instead, or compare fewer groups."
            )
        )
    least_pvalue = 0.0
    if groups.clusters:
        least_pvalue = min(pairs.least_pvalue(list(pair)) for pair in all_pairs)
    coordinates = relative.classical_scaling(distances)
    return Differences(
        conclusion=_conclusion(table, alpha, n_resamples, least_pvalue),
        table=table,
        notes=tuple(notes),
        volumes=_volume_table(log_volumes, groups.table.index),
        coordinates=pd.DataFrame(
            coordinates, index=groups.table.index, columns=range(1, coordinates.shape[1] + 1)
        ),
        alpha=alpha,
        n_resamples=n_resamples,
        ignored=pairs.ignored,
        _least_pvalue=least_pvalue,
    )


def resamples_needed(n_pairs: int, alpha: float) -> int:
    """Return the default number of resamples B, with which an adjusted p-value can reach alpha / 2.

    The smallest p-value is 1 / (B + 1), and Holm's correction multiplies it by `n_pairs`. Aiming at
    half of alpha lets a pair be rejected even if one resample exceeds its observed statistic.
    """
    return max(DEFAULT_RESAMPLES, math.ceil(2 * n_pairs / alpha) - 1)


def _too_few_resamples(n_resamples: int, n_pairs: int, alpha: float) -> bool:
    """Tell whether even the smallest possible p-value exceeds alpha after Holm's correction."""
    return n_pairs / (n_resamples + 1) > alpha


def _subspace_similarity(first_axes: Array, second_axes: Array, n_axes: int) -> float:
    """Return Krzanowski's similarity ‖U′V‖² / q, for the first q columns U and V of each matrix."""
    cosines = first_axes[:, :n_axes].T @ second_axes[:, :n_axes]
    return float(np.sum(cosines**2) / n_axes)


def _volume_table(log_volumes: list[LogVolume], index: pd.Index) -> pd.DataFrame:
    """Tabulate each group's confidence interval, and the bias-corrected volume at its centre."""
    intervals = [interval(log_volume) for log_volume in log_volumes]
    table = pd.DataFrame(intervals, index, ["volume", "low", "high"])
    return table.assign(volume=np.sqrt(table["low"] * table["high"]))


def _candidates(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return the pairs that a conclusion may single out: those that differ, or all if none does."""
    differing = table[table["adjusted_pvalue"] <= alpha]
    return differing if len(differing) else table


def widest_pair(table: pd.DataFrame, alpha: float) -> tuple[str, str]:
    """Return the pair whose bias-corrected volume ratio is furthest from 1, on the log scale.

    If any pairs differ at the level `alpha`, only those are considered.
    """
    candidates = _candidates(table, alpha)
    log_ratios = np.log(candidates["volume_low"] * candidates["volume_high"]) / 2
    first, second = log_ratios.abs().idxmax()
    return first, second


def furthest_pair(table: pd.DataFrame, alpha: float) -> tuple[str, str]:
    """Return the pair whose squared distance most exceeds the square of its null mean.

    Sampling error adds to the squared distance, and adds more in small groups, so the plain
    distance would favour those. If any pairs differ at the level `alpha`, only they are considered.
    """
    candidates = _candidates(table, alpha)
    excess = candidates["distance"] ** 2 - candidates["chance"] ** 2
    first, second = excess.idxmax()
    return first, second


def _conclusion(table: pd.DataFrame, alpha: float, n_resamples: int, least_pvalue: float) -> str:
    """Say how many pairs differ, and give the distance and volume ratio of the extreme pairs."""
    n_pairs = len(table)
    n_differing = int((table["adjusted_pvalue"] <= alpha).sum())
    if n_pairs * least_pvalue > alpha:
        outcome = "The clusters are too few for any pair to be found different"
    elif _too_few_resamples(n_resamples, n_pairs, alpha):
        outcome = "The resamples are too few for any pair to be found different"
    else:
        outcome = _how_many_differ(n_differing, n_pairs)

    furthest = furthest_pair(table, alpha)
    widest = widest_pair(table, alpha)
    among = "Among the pairs that differ, the" if 0 < n_differing < n_pairs else "The"
    distance, null_limit = table.loc[furthest, ["distance", "chance_high"]]
    volume_ratio, low, high = table.loc[widest, VOLUME]
    quoted = quote_ratio(widest, volume_ratio, low, high)
    if widest == furthest:
        volume_subject = f"The volume ratio of {quoted.larger} to {quoted.smaller}"
    else:
        volume_subject = (
            f"{among} largest volume ratio, that of {quoted.larger} to {quoted.smaller},"
        )

    sentences = [
        f"{outcome} (alpha = {alpha:g}).",
        f"{_distance_subject(furthest, n_differing, n_pairs)} is {rounded(distance)}.",
        f"Samples from equal populations would give less than {rounded(null_limit)} in "
        f"{NULL_QUANTILE:.0%} of cases.",
        f"{volume_subject} is {quoted.ratio} ({quoted.interval}).",
    ]
    if "total_variance_ratio" in table:
        total_ratio = table.loc[widest, "total_variance_ratio"]
        if corrected(volume_ratio, low, high) < 1:
            # The sentence on the volume named the second group first.
            total_ratio = 1 / total_ratio
        sentences.append(
            "The ratio of their total variances, summed over all the original variables, is "
            f"{total_ratio:.2f}."
        )
    return " ".join(sentences)


def _how_many_differ(n_differing: int, n_pairs: int) -> str:
    if n_pairs == 1:
        if n_differing:
            return "The two groups differ"
        return "No difference was found between the two groups"
    if n_differing == 0:
        return f"None of the {n_pairs} pairs was found to differ"
    if n_differing == n_pairs:
        return f"All {n_pairs} pairs differ"
    verb = "differs" if n_differing == 1 else "differ"
    return f"{n_differing} of {n_pairs} pairs {verb}"


def _distance_subject(pair: tuple[str, str], n_differing: int, n_pairs: int) -> str:
    """Begin the sentence on a pair's distance, by saying why that pair is singled out."""
    if n_pairs == 1:
        return "The Riemannian distance between their covariance matrices"
    if n_differing == 0:
        introduction = "The groups that lie furthest apart are"
    elif n_differing == 1:
        introduction = "The groups that differ are"
    else:
        introduction = "The groups that differ most are"
    first, second = pair
    return (
        f"{introduction} {first} and {second}: the Riemannian distance between their covariance "
        "matrices"
    )
