"""Which closed test suits some groups, and how much of it they can afford."""

import math
from typing import Any, NamedTuple

from cpcbook.analysis import costs
from cpcbook.errors import InputError, check_choice
from cpcbook.estimate.scatter import SCATTERS, resolve
from cpcbook.inference.local import METHODS, check_options
from cpcbook.inputs.access import raw_data
from cpcbook.inputs.groups import Groups

USUAL = 999
LARGE = 10  # rows of the smallest group for each variable, and for at least ten of them


class Plan(NamedTuple):
    """The options of a closed test, and a `note` if they fall short of the usual.

    `twice` asks for two looks.
    """

    method: Any
    scatter: Any
    n_resamples: int
    note: str = ""
    twice: bool = False

    @property
    def name(self) -> str:
        """Name the test in a few words."""
        name = f"the {METHODS[self.method].label} test"
        if self.scatter == "sample":
            return name
        return f"{name} with the {SCATTERS[self.scatter].label} scatter"


PUBLISHED = Plan("chi2", "sample", USUAL)


def affordable(groups: Groups, alpha: float) -> Plan:
    """Choose the permutation test; if that is too slow and the groups allow, its χ² form."""
    usual, fewest = _usual(alpha), math.ceil(5 / alpha) - 1
    counts = [usual, *(count for count in (499, 199) if count > fewest), fewest]
    before = costs.closed_test(groups, "permutation", "sample", 0)
    for count in counts:
        if costs.closed_test(groups, "permutation", "sample", count) - before <= costs.LEADING:
            break
    else:
        if groups.df.min() >= LARGE * max(10, len(groups.variables)):
            note = (
                "Permuting these data would take too long. The groups are large enough to refer "
                "the same statistic to chi-square, corrected for their tails and their size."
            )
            return Plan("large_sample", "sample", 0, note)
    note = (
        f"To save time on data of this size, the test drew {count} resamples instead of {usual}. "
        f"It is as valid, but no p-value is below {1 / (count + 1):.2g}."
    )
    return Plan("permutation", "sample", count, note if count < usual else "")


def requested(groups: Groups, method: str | None, scatter: str | None, alpha: float) -> Plan:
    """Return the test that the user names, with the published one's value for an open option."""
    plan = Plan(
        "chi2" if method is None else method, "sample" if scatter is None else scatter, USUAL
    )
    check_choice("method", plan.method, METHODS)
    check_choice("scatter", plan.scatter, SCATTERS)
    if plan.method == "permutation" or (plan.method == "bootstrap" and alpha < 1 / (USUAL + 1)):
        plan = plan._replace(n_resamples=_usual(alpha))
    check_options(plan.method, resolve(plan.scatter, 0), alpha, plan.n_resamples)
    if METHODS[plan.method].needs_rows:
        raw_data(groups, f"The {plan.method} method")
    seconds = costs.closed_test(groups, plan.method, plan.scatter, plan.n_resamples)
    if seconds > costs.REQUESTED and plan != PUBLISHED:
        raise InputError(
            f"This test would take about {seconds / 60:.0f} minutes on these data. Name no method "
            "or scatter to get one that suits their size, or call cpcbook.closed_test in Python."
        )
    return plan


def _usual(alpha: float) -> int:
    return max(USUAL, math.ceil(5 / alpha) - 1)
