"""What a result says of related rows."""

from dataclasses import replace
from typing import TypeVar

from cpcbook.inputs.access import cluster_codes
from cpcbook.inputs.groups import Groups
from cpcbook.notes import caution
from cpcbook.resampling.cells import Cells
from cpcbook.results import Result
from cpcbook.text import listed

R = TypeVar("R", bound=Result)
INDEPENDENT = "These p-values assume independent rows."


def ignoring_clusters(result: R, groups: Groups) -> R:
    """Make a test that can't respect clusters say so first, if there are any."""
    if not groups._clustered_by:
        return result
    note = caution(
        f"This test assumes independent rows, but those that share their "
        f"{listed(groups._clustered_by)} are related. The closed test can allow for that",
        method="permutation",
    )
    conclusion = f"{INDEPENDENT} {result.conclusion}"
    return replace(result, conclusion=conclusion, notes=(note, *result.notes))


def clusters_read(groups: Groups) -> str:
    """Say how many clusters there are, and whether they lie within groups or span them."""
    cells = Cells(cluster_codes(groups))
    count, spanning = cells.n_clusters, cells.n_spanning
    where = f"{spanning:,} of which span groups while the others lie within one"
    if spanning in (0, count):
        where = "which all span groups" if spanning else "each within one group"
    return f"{count:,} clusters by {' and '.join(groups._clustered_by)}, {where}"


def too_few(least_pvalue: float, alpha: float, what: str = "groups") -> str:
    """Return the sentence that stands in for a verdict if no deal could reject."""
    return (
        f"The clusters are too few for any p-value to reach alpha = {alpha:g}: the smallest "
        f"possible is {least_pvalue:.2g}. So the test can't tell whether the {what} differ."
    )
