"""What a test says when the observations are clustered: that it ignores them, or has too few."""

from dataclasses import replace
from typing import TypeVar

from cpcbook.inputs.groups import Groups
from cpcbook.notes import caution
from cpcbook.results import Result
from cpcbook.text import listed

AnyResult = TypeVar("AnyResult", bound=Result)


def ignoring_clusters(result: AnyResult, groups: Groups) -> AnyResult:
    """Make the result of a test that assumes independence say so, if the groups have clusters."""
    if groups._clusters is None:
        return result
    note = caution(
        "This test assumes independent observations, but the observations are clustered by "
        f"{listed(groups._clusters.columns)}, so its p-values may be too small or too large. The "
        "closed permutation test allows for clusters",
        method="permutation",
    )
    conclusion = f"These p-values assume independent observations. {result.conclusion}"
    return replace(result, conclusion=conclusion, notes=(note, *result.notes))


def too_few(least_pvalue: float, alpha: float, what: str = "groups") -> str:
    """Return the conclusion of a test whose clusters allow too few permutations to reject."""
    return (
        f"The clusters are too few for any p-value to reach alpha = {alpha:g}: the smallest "
        f"possible is {least_pvalue:.2g}. The permutation test therefore cannot tell whether the "
        f"{what} differ."
    )
