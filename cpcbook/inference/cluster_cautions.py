"""What a result says of related rows."""

from dataclasses import replace
from typing import TypeVar

from cpcbook.inputs.groups import Groups
from cpcbook.notes import caution
from cpcbook.results import Result
from cpcbook.text import listed

R = TypeVar("R", bound=Result)
INDEPENDENT = "These p-values assume independent rows."


def ignoring_clusters(result: R, groups: Groups) -> R:
    """Make a test that can't respect clusters say so first, if there are any."""
    if groups._clusters is None:
        return result
    note = caution(
        f"This test assumes independent rows, but those that share their "
        f"{listed(groups._clusters.columns)} are related. The closed test can allow for that",
        method="permutation",
    )
    conclusion = f"{INDEPENDENT} {result.conclusion}"
    return replace(result, conclusion=conclusion, notes=(note, *result.notes))


def too_few(least_pvalue: float, alpha: float, what: str = "groups") -> str:
    """Return the sentence that stands in for a verdict if no deal could reject."""
    return (
        f"The clusters are too few for any p-value to reach alpha = {alpha:g}: the smallest "
        f"possible is {least_pvalue:.2g}. So the test can't tell whether the {what} differ."
    )
