"""How much each pair of groups differs."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from cpcbook.algebra import relative
from cpcbook.algebra.matrices import spectrum
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.effects.jackknife import corrected, interval, ratio_clause
from cpcbook.effects.pairs import Pairs, PairScatter, chance_limit
from cpcbook.errors import InputError, check_count, check_probability
from cpcbook.inputs.groups import Groups, dimensions
from cpcbook.notes import caution
from cpcbook.progress import progress_bar
from cpcbook.resampling.familywise import holm
from cpcbook.results import Result, record
from cpcbook.tables import pairs_index, rounded

VOLUME = ["volume_ratio", "volume_low", "volume_high"]


@record
class Differences(Result):
    """The outcome of `differences`.

    Attributes
    ----------
    table : DataFrame
        One row to a pair, indexed by `first` and `second`. With λ the eigenvalues of the first
        matrix relative to the second:

        - `distance` is √Σ(ln λ)², and `chance` its mean for groups that don't differ. Such groups
          stay under `chance_high` 95% of the time.
        - `volume_ratio` is the geometric mean of λ. Its 95% interval, `volume_low` to
          `volume_high`, is corrected for bias. In unequal groups with many variables it can
          miss the plain ratio, and the conclusion then quotes its middle.
        - `total_variance_ratio`, after a reduction to components, is that of the sums of all the
          original variables' variances, which morphometricians call disparity.
        - `angle` lies between the first principal axes, in degrees.
        - `skewers` is the mean cosine between the two responses to a random direction.
        - `krzanowski` is the overlap of the leading axes, from 0 to 1.
        - `pvalue` tests equal matrices, and `adjusted_pvalue` has Holm's correction.
    volumes : DataFrame
        Each group's `volume`, corrected for bias, with its 95% interval `low`, `high`.
    coordinates : DataFrame
        A map of the groups, by classical scaling of the distances.
    ignored : tuple
        The labels of the rows that the reweighted scatter ignored, or `analyze` set aside.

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
    _least_pvalue: float = 0  # that the clusters of any pair allow

    @property
    def _pvalues(self) -> Array:
        return self.table["pvalue"].to_numpy()

    def _with_pvalues(self, pvalues: Array) -> "Differences":
        """Return the same effect sizes with other p-values, and the conclusion that follows."""
        table = self.table.assign(pvalue=pvalues, adjusted_pvalue=holm(pvalues))
        conclusion = _finding(table, self.alpha, self.n_resamples, self._least_pvalue)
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
    """Measure and test the difference between every two groups. Covariances are unbiased.

    The tests, the chance levels and the intervals all respect clusters.

    Parameters
    ----------
    alpha : float
        Bounds the chance of declaring any equal pair different.
    scatter : {"sample", "reweighted"}
        "reweighted" ignores far rows, and names them.
    n_resamples : int, optional
        The most permutations of one pair. By default 999, or more if there are so many pairs that
        Holm's correction needs smaller p-values.
    n_axes : int, optional
        For `krzanowski`. By default ⌊p/2⌋, since any two larger subspaces overlap.

    Examples
    --------
    >>> print(cb.differences(iris).conclusion)
    All 3 pairs differ (alpha = 0.05). Furthest apart are setosa and virginica: a distance of 3.3,
    where 95% of equal pairs stay under .... At the widest gap in volume, virginica
    varies 2.8 times as much as setosa (... to ...).
    """
    k, p = dimensions(groups)
    check_probability("alpha", alpha)
    seed, count = integer_seed(rng), k * (k - 1) // 2
    most = resamples_needed(count, alpha) if n_resamples is None else n_resamples
    check_count("n_resamples", most)
    q = p // 2 if n_axes is None else n_axes
    check_count("n_axes", q)
    if q >= p:
        raise InputError(f"n_axes must be below the {p} variables, whose axes all overlap.")
    pairs = Pairs(groups, scatter, seed)
    logs = [pairs.log_volume(h) for h in range(k)]
    _, axes = spectrum(pairs.matrices)
    skewers = relative.skewers(pairs.matrices, seed)

    rows, limits, distances = {}, [], np.zeros((k, k))
    with progress_bar(count * most, "resample") as bar:
        for a, b in itertools.combinations(range(k), 2):
            stream = np.random.default_rng([seed, a, b])
            ratios = relative.relative_eigenvalues(pairs.matrices[a], pairs.matrices[b])
            distances[a, b] = distances[b, a] = relative.distance(ratios)
            volume = interval(logs[a], logs[b])
            chance = relative.distance(pairs.chance_ratios([a, b], stream))
            limits.append(chance_limit(chance, 0.95))
            rows[groups.names[a], groups.names[b]] = {
                "distance": distances[a, b],
                "chance": chance.mean(),
                **dict(zip(VOLUME, volume)),
                "angle": relative.angle(axes[a, :, 0], axes[b, :, 0]),
                "skewers": skewers[a, b],
                "krzanowski": np.sum((axes[a, :, :q].T @ axes[b, :, :q]) ** 2) / q,
                # Only p-values below about alpha / count need all the resamples.
                "pvalue": pairs.pvalue([a, b], most, alpha / count, stream, bar.update),
            }
    table = pd.DataFrame(rows.values(), pairs_index(groups.names))
    table["adjusted_pvalue"] = holm(table["pvalue"].to_numpy())
    table["chance_high"] = limits
    if groups.reduction is not None:
        totals = [np.trace(group.covariance[0]) for group in pairs.unreduced]
        table["total_variance_ratio"] = [a / b for a, b in itertools.combinations(totals, 2)]

    notes = list(pairs.notes)
    if count / (most + 1) > alpha:
        note = (
            f"With {most} resamples for {count} pairs, no adjusted p-value can reach alpha. Go by "
            "the distances, or compare fewer groups."
        )
        notes.append(caution(note))
    least = (
        min(map(pairs.least_pvalue, map(list, itertools.combinations(range(k), 2))))
        if groups.clusters
        else 0
    )
    places = relative.classical_scaling(distances)
    volumes = pd.DataFrame(map(interval, logs), groups.table.index, ["volume", "low", "high"])
    return Differences(
        conclusion=_finding(table, alpha, most, least),
        table=table,
        notes=tuple(notes),
        volumes=volumes.assign(volume=np.sqrt(volumes["low"] * volumes["high"])),
        coordinates=pd.DataFrame(places, groups.table.index, range(1, places.shape[1] + 1)),
        alpha=alpha,
        n_resamples=most,
        ignored=pairs.ignored,
        _least_pvalue=least,
    )


def resamples_needed(count: int, alpha: float) -> int:
    """Return enough resamples that the smallest of `count` adjusted p-values is alpha / 2."""
    return max(999, math.ceil(2 * count / alpha) - 1)


def _quotable(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return the pairs that differ, or all if none does."""
    differing = table[table["adjusted_pvalue"] <= alpha]
    return differing if len(differing) else table


def widest_pair(table: pd.DataFrame, alpha: float) -> tuple[str, str]:
    """Return the pair with the widest gap in volume, among those that differ if any do."""
    among = _quotable(table, alpha)
    first, second = np.log(among["volume_low"] * among["volume_high"]).abs().idxmax()
    return first, second


def furthest_pair(table: pd.DataFrame, alpha: float) -> tuple[str, str]:
    """Return the pair that lies furthest beyond chance, among those that differ if any do."""
    among = _quotable(table, alpha)
    first, second = (among["distance"] ** 2 - among["chance"] ** 2).idxmax()
    return first, second


def _finding(table: pd.DataFrame, alpha: float, most: int, least: float) -> str:
    count, differing = len(table), table[table["adjusted_pvalue"] <= alpha]
    if count * least > alpha:
        verdict = "The clusters are too few for any pair to be found different"
    elif count / (most + 1) > alpha:
        verdict = f"The {count} pairs were measured, but not tested together"
    elif count == 1:
        verdict = "The two groups differ" if len(differing) else "No difference was found"
    elif len(differing) == count:
        verdict = f"All {count} pairs differ"
    elif len(differing):
        verdict = f"{len(differing)} of {count} pairs differ{'s' if len(differing) == 1 else ''}"
    else:
        verdict = f"None of the {count} pairs was found to differ"
    far, wide = furthest_pair(table, alpha), widest_pair(table, alpha)
    who, where = "They lie at", "In volume"
    if count > 1:
        among = "Of those, furthest" if 1 < len(differing) < count else "Furthest"
        who, where = f"{among} apart are {far[0]} and {far[1]}:", "At the widest gap in volume"
    if count > 1 == len(differing):
        who, where = f"It is {far[0]} and {far[1]}:", "In volume"
    distance, limit = map(rounded, table.loc[far, ["distance", "chance_high"]])
    ratio, low, high = table.loc[wide, VOLUME]
    finding = (
        f"{verdict} (alpha = {alpha:g}). {who} a distance of {distance}, where 95% of equal "
        f"pairs stay under {limit}. {where}, {ratio_clause(wide, ratio, low, high)}."
    )
    if "total_variance_ratio" in table:
        total = table.loc[wide, "total_variance_ratio"]
        total = total if corrected(ratio, low, high) >= 1 else 1 / total
        finding += (
            f" Their total variances, in all the original variables, have a ratio of {total:.2f}."
        )
    return finding
