"""The differences between pairs, as far as data of their size allow."""

import math
from collections.abc import Sequence

import numpy as np

from cpcbook import costs
from cpcbook.analysis.by_group import (
    cluster_codes,
    some_rows,
    work,
)
from cpcbook.analysis.steps import LeftOut, left_out, optional
from cpcbook.arrays import Array
from cpcbook.effects.differences import Differences, differences, resamples_needed
from cpcbook.effects.pairs import PairScatter
from cpcbook.errors import InputError
from cpcbook.inputs.groups import Groups
from cpcbook.notes import Note

ENOUGH_ROWS = 5000  # in a group; they give a volume ratio to a few per cent
ENOUGH_CLUSTERS = 30


def thinned(groups: Groups, seed: int) -> tuple[Groups, list[str]]:
    """Return at most some thousands of random rows of each group, and a note if any are missing."""
    if groups.data is None or groups.sizes.max() <= 2 * ENOUGH_ROWS:
        return groups, []
    rng = np.random.default_rng(seed)
    if codes := cluster_codes(groups):
        kept, rows = (
            _whole_clusters(codes, rng),
            f"random clusters, with about {ENOUGH_ROWS:,} rows",
        )
    else:
        kept = [rng.permutation(n) < ENOUGH_ROWS for n in groups.sizes]
        rows = f"at most {ENOUGH_ROWS:,} random rows"
    if all(map(np.all, kept)):
        return groups, []
    note = Note(f"The sizes of the differences rest on {rows} of each group.")
    try:
        return some_rows(groups, kept), [note]
    except InputError:  # a rare value may be missing from so few
        return groups, []


def _whole_clusters(codes: Sequence[Array], rng: np.random.Generator) -> list[Array]:
    """Take clusters in a random order, as long as some group that they lie in lacks rows."""
    places = rng.permutation(max(own.max() for own in codes) + 1)
    taken = np.zeros(len(places), dtype=bool)
    for own in codes:
        present, sizes = np.unique(places[own], return_counts=True)
        taken[present[: max(ENOUGH_CLUSTERS, np.sum(sizes.cumsum() <= ENOUGH_ROWS))]] = True
    return [taken[places[own]] for own in codes]


def affordable_differences(
    looks: Sequence[Groups], sizing: int, scatter: PairScatter, alpha: float, seed: int
) -> Differences | LeftOut:
    """Compare all pairs, with the most resamples that there is time for.

    The sizes come from one look, and each pair has the larger of the looks' p-values.
    """
    groups = looks[sizing]
    pairs = math.comb(len(groups.names), 2)
    # The second is the fewest with which Holm's correction can reject.
    for count in resamples_needed(pairs, alpha), max(199, math.ceil(pairs / alpha)), 99:
        if (
            seconds := len(looks) * costs.differences(work(groups), scatter, count)
        ) <= costs.OPTIONAL_STEP_BUDGET:
            break
    else:
        return left_out(
            Note(
                f"The {pairs:,} pairs are not compared: that would take about "
                f"{seconds / 60:.0f} min. Choose some groups (",
                {"groups": ...},
                "), or fewer variables.",
            )
        )

    def compare() -> Differences:
        each = [
            differences(look, alpha=alpha, scatter=scatter, n_resamples=count, rng=seed)
            for look in looks
        ]
        return each[sizing]._with_pvalues(np.max([one.table["pvalue"] for one in each], axis=0))

    return optional("The comparison of pairs", seconds, compare)
