"""What a reader must know before trusting a result. Each caveat is worded here, once."""

from typing import NamedTuple

import numpy as np

from cpcbook.analysis.advice import Plan
from cpcbook.analysis.by_group import (
    cluster_codes,
    measured,
    original,
)
from cpcbook.inference.closed import ClosedTest
from cpcbook.inputs.groups import Groups
from cpcbook.notes import Note, caution, of_kind
from cpcbook.resampling.cells import Cells

UNITS_RATIO = 30  # of two variables' standard deviations
FEW_ROWS = 15
FEW_CLUSTERS = 8
DOMINANT = 1 / 3  # of a group's rows in one cluster


class Dominance(NamedTuple):
    """The variable with the largest spread, one with a small spread, and their ratio."""

    wide: str
    narrow: str
    ratio: float


def dominance(groups: Groups) -> Dominance | None:
    """Find a variable whose units decide the axes."""
    variables, data = original(groups)
    if data:
        spreads = [_bulk_spread(rows) for rows in data]
    else:
        spreads = list(np.sqrt(np.diagonal(groups.covariances, axis1=1, axis2=2)))
    spread = np.average(spreads, axis=0, weights=groups.sizes)
    # Among coordinates or spectra, some variable always hardly moves.
    rank = 0 if groups.reduction is None else len(spread) // 2
    narrow, wide = np.argsort(spread)[[rank, -1]]
    if not 0 < UNITS_RATIO * spread[narrow] <= spread[wide]:
        return None
    return Dominance(variables[wide], variables[narrow], float(spread[wide] / spread[narrow]))


def on_units(groups: Groups) -> str:
    """Say if one variable's units decide the axes, and what would help."""
    if (found := dominance(groups)) is None:
        return ""
    remedy = Note("Rescale it.")
    if groups.data and not groups.log and all((x > 0).all() for x in measured(groups)):
        remedy = Note("Consider logarithms", log=True)
    return caution(
        f"The units differ greatly: the standard deviation of {found.wide!r} is "
        f"{found.ratio:,.0f} times that of {found.narrow!r}, so it "
        "dominates the axes. Verdicts on shape and orientation depend on the units, but that on "
        "the correlations doesn't. ",
        remedy,
    )


def _bulk_spread(rows: np.ndarray) -> np.ndarray:
    """Return standard deviations that one mistyped value can't inflate."""
    spread = rows.std(axis=0)
    if len(rows) < 6:
        return spread
    trimmed = np.sort(rows, axis=0)[1 + len(rows) // 20 : -1 - len(rows) // 20].std(axis=0)
    return np.where((trimmed > 0) & (spread > 3 * trimmed), trimmed, spread)


def on_the_test(groups: Groups, plan: Plan, test: ClosedTest) -> list[str]:
    """Return the cautions among a test's notes, and those on the plan and the groups."""
    caveats: list[str] = [caution(plan.note)] if plan.note else []
    if test.selected[2] == "V" and of_kind("lone optimum", test.notes):
        caveats.append(
            caution(
                "The search for common axes may have missed the best fit, which would overstate "
                "the difference in orientation. See whether another seed agrees",
                rng=...,
            )
        )
    caveats += of_kind("caution", test.notes)
    caveats += _on_clusters(groups, test) if groups.clusters else []
    if "E" in test.selected and groups.df.min() < max(FEW_ROWS, 2 * len(groups.variables)):
        caveats.append(
            caution(
                f"The smallest group has {groups.sizes.min()} rows for {len(groups.variables)} "
                "variables, so even a sizeable difference could go unfound."
            )
        )
    return caveats


def _on_clusters(groups: Groups, test: ClosedTest) -> list[Note]:
    cells, notes = Cells(cluster_codes(groups)), []
    counts = np.bincount(cells.groups)
    if test.method != "permutation":
        notes.append(
            Note(f"The pairs and the intervals respect the {groups._clusters.describe()}.")
        )
    if cells.n_spanning:
        text = (
            "A label that occurs in several groups is read as one cluster, such as one subject. "
            "If the labels merely restart in each group, cross them with the groups' column"
        )
        notes.append(Note(text, cluster=...))
    largest = np.max(cells.sizes / groups.sizes[cells.groups])
    if counts.min() < FEW_CLUSTERS:
        text = f"A group has only {counts.min()} clusters, so even a sizeable difference could go"
        notes.append(caution(f"{text} unfound, and the intervals are rough."))
    elif largest > DOMINANT:
        text = f"One cluster holds {largest:.0%} of its group's rows, so the p-values are rough."
        notes.append(caution(text))
    return notes
