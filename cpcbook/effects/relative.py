"""Which traits, and which combinations of them, vary more in one group than in another."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import fix_signs
from cpcbook.algebra.relative import relative_eigenvectors
from cpcbook.algebra.residuals import residuals
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.effects.jackknife import (
    LogVolume,
    interval,
    log_volume,
    normal_log_volume,
    ratio_clause,
)
from cpcbook.effects.pairs import Pairs, PairScatter, chance_limit
from cpcbook.errors import InputError
from cpcbook.inputs.checks import positions
from cpcbook.inputs.groups import Groups, dimensions, in_original
from cpcbook.results import Result, record
from cpcbook.tables import rounded

SHOWN = 20  # rows of a table of traits


@record
class RelativeComponents(Result):
    """The outcome of `relative_components`. Components are named RC1, RC2, …

    Attributes
    ----------
    ratios : (p,) array
        Each component's variance in the first group over that in the second, decreasing.
    chance : (float, float)
        The mean of the largest and of the smallest ratio, for groups that don't differ.
    table : DataFrame
        Each `ratio` beside its mean for groups that don't differ, `chance`, and the band that holds
        it in 95% of such pairs, `chance_low` to `chance_high`.
    weights, loadings : DataFrame
        Variables by components, with columns of length 1. The weights compute a component's
        score. The loadings say how the traits move with that score, and are easier to interpret.
    original_weights, original_loadings : DataFrame
        The same in the original variables, for groups that were reduced to `components`.
    correlations : DataFrame
        Of each original variable with each component, in the second group. Unlike the loadings,
        they don't depend on the units.
    traits : DataFrame
        Each original variable's own variance `ratio`, with its 95% interval `low`, `high`.
    ignored : tuple
        The labels of the rows that the reweighted scatter ignored, or `analyze` set aside.

    Examples
    --------
    >>> cb.relative_components(iris, "setosa", "versicolor").ratios.round(2).tolist()
    [2.57, 1.02, 0.35, 0.12]
    """

    first: str
    second: str
    ratios: Array
    chance: tuple[float, float]
    weights: pd.DataFrame
    loadings: pd.DataFrame
    original_weights: pd.DataFrame
    original_loadings: pd.DataFrame
    correlations: pd.DataFrame
    traits: pd.DataFrame
    ignored: tuple[Hashable, ...] = ()

    def _tables(self) -> list[pd.DataFrame]:
        extremes = self.original_loadings.iloc[:, [0, -1]]
        traits = self.traits.join(extremes.add_suffix(" loading"))
        if len(traits) > SHOWN:
            traits = traits.loc[extremes.abs().max(axis=1).nlargest(SHOWN).index]
        return [self.table, traits]


def relative_components(
    groups: Groups, first: str, second: str, *, scatter: PairScatter = "sample", rng: Seed = 0
) -> RelativeComponents:
    """Find the combinations of traits whose variance differs most between two groups.

    They solve Av = λBv, for the unbiased covariances A of `first` and B of `second`. Even equal
    groups give a largest ratio well above 1 and a smallest well below, so read each against
    its band of chance. `scatter="reweighted"` ignores far rows.

    Examples
    --------
    >>> found = cb.relative_components(iris, "setosa", "versicolor")
    >>> found.loadings["RC1"].round(2).tolist()
    [0.58, 0.81, 0.01, -0.0]
    """
    _, p = dimensions(groups)
    if len(set(positions([first], groups.names) + positions([second], groups.names))) < 2:
        raise InputError(f"Name two different groups, not {first!r} twice.")
    two, seed = groups.select([first, second]), integer_seed(rng)
    pairs = Pairs(two, scatter, seed)
    ratios, vectors = relative_eigenvectors(*pairs.matrices)
    draws = pairs.chance_ratios([0, 1], np.random.default_rng(seed))
    chance, low, high = draws.mean(axis=0), chance_limit(draws, 0.025), chance_limit(draws, 0.975)
    names = pd.Index([f"RC{j + 1}" for j in range(p)], name="component")

    def labelled(columns: Array) -> pd.DataFrame:
        unit = columns / np.linalg.norm(columns, axis=0)
        return pd.DataFrame(unit, pd.Index(two.variables, name="variable"), list(names))

    vectors = fix_signs(vectors / np.linalg.norm(vectors, axis=0))
    weights, loadings = labelled(vectors), labelled(pairs.matrices[1] @ vectors)
    original_loadings = in_original(two, loadings)
    intervals = [
        interval(*logs)
        for logs in zip(_log_variances(two, pairs, 0), _log_variances(two, pairs, 1))
    ]
    traits = pd.DataFrame(intervals, original_loadings.index, ["ratio", "low", "high"])
    columns = {"ratio": ratios, "chance": chance, "chance_low": low, "chance_high": high}
    table = pd.DataFrame(columns, names)
    return RelativeComponents(
        conclusion=_finding(two.names, table, traits),
        table=table,
        notes=pairs.notes,
        first=two.names[0],
        second=two.names[1],
        ratios=ratios,
        chance=(float(chance[0]), float(chance[-1])),
        weights=weights,
        loadings=loadings,
        original_weights=in_original(two, weights),
        original_loadings=original_loadings,
        correlations=pd.DataFrame(_correlations(two, pairs, vectors), traits.index, list(names)),
        traits=traits,
        ignored=pairs.ignored,
    )


def _correlations(groups: Groups, pairs: Pairs, vectors: Array) -> Array:
    matrix = pairs.matrices[1]
    covariances, variances = matrix @ vectors, np.diag(matrix)
    if groups.reduction is not None:
        scores, traits = residuals(pairs.samples[1]), pairs.unreduced[1]
        covariances = traits.counted[0].T @ scores.counted[0] @ vectors / traits.df[0]
        variances = np.diag(traits.covariance[0])
    spreads = np.sqrt(np.outer(variances, np.sum(vectors * (matrix @ vectors), axis=0)))
    return covariances / np.where(spreads > 0, spreads, np.inf)


def _log_variances(groups: Groups, pairs: Pairs, h: int) -> list[LogVolume]:
    """A variance is the volume of one variable. One that is constant in the group has none."""
    if not pairs.samples:
        return [normal_log_volume(np.array([[v]]), pairs.df[h]) for v in np.diag(pairs.matrices[h])]
    rows = pairs.samples[h]
    values = rows.values[0] if groups.reduction is None else groups.reduction.data[h]
    undefined = LogVolume(np.nan, np.nan, np.nan, np.nan)
    return [
        log_volume(rows._replace(values=column[None, :, None])) if np.ptp(column) else undefined
        for column in values.T
    ]


def _finding(names: tuple[str, ...], table: pd.DataFrame, traits: pd.DataFrame) -> str:
    def clause(j: int) -> str:
        (more, less), (ratio, _, low, high) = names, table.iloc[j]
        if ratio < 1:
            more, less, ratio, low, high = less, more, 1 / ratio, 1 / high, 1 / low
        return (
            f"{more} varies {rounded(ratio)} times as much as {less} (by chance, {rounded(low)} "
            f"to {rounded(high)})"
        )

    trait = np.log(traits["ratio"]).abs().idxmax()
    return (
        f"Along RC1, {clause(0)}. Along RC{len(table)}, {clause(-1)}. Of single traits, the gap "
        f"is widest in {trait}, where {ratio_clause(names, *traits.loc[trait])}."
    )
