"""Which closed test suits some groups, and how much of it they can afford."""

import math
from typing import Any, NamedTuple

from cpcbook import costs
from cpcbook.analysis.by_group import (
    test_seconds,
)
from cpcbook.analysis.sizes import thinned
from cpcbook.errors import InputError, check_choice
from cpcbook.estimate.scatter import SCATTERS, resolve
from cpcbook.inference.local import METHODS, check_options
from cpcbook.inputs.groups import Groups, raw_data

USUAL = 999
LARGE = 10  # rows of the smallest group for each variable, and for at least ten of them


class Plan(NamedTuple):
    """The options of a closed test, and a `note` if they fall short of the usual.

    `twice` asks for two looks, and `thin` for a random part of the clusters.
    """

    method: Any
    scatter: Any
    n_resamples: int
    note: str = ""
    twice: bool = False
    thin: bool = False

    @property
    def name(self) -> str:
        """Name the test in a few words."""
        name = f"the {METHODS[self.method].label} test"
        if self.scatter == "sample":
            return name
        return f"{name} with the {SCATTERS[self.scatter].label} scatter"


PUBLISHED = Plan("chi2", "sample", USUAL)


def affordable(groups: Groups, alpha: float, n_looks: int) -> Plan:
    """Choose the permutation test, with as many resamples as there is time for.

    If even the fewest are too slow, large groups get its χ² form, or are thinned by clusters.
    """
    usual, count = _usual(alpha), _most_resamples(groups, alpha, n_looks)
    thin = ""
    if count is None and groups._clusters and (fewer := thinned(groups, 0)[0]) is not groups:
        count = _most_resamples(fewer, alpha, n_looks)
        thin = "The test rests on a random part of the clusters, as the sizes do. "
    large = groups.df.min() >= LARGE * max(10, len(groups.variables))
    if count is None and large and not groups._clusters:
        note = (
            "Permuting these data would take too long. The groups are large enough to refer "
            "the same statistic to chi-square, corrected for their tails and their size."
        )
        return Plan("large_sample", "sample", 0, note)
    count = count or _fewest(alpha)
    note = (
        f"To save time on data of this size, the test drew {count} resamples instead of {usual}. "
        f"It is as valid, but no p-value is below {1 / (count + 1):.2g}."
    )
    return Plan(
        "permutation",
        "sample",
        count,
        (thin + (note if count < usual else "")).strip(),
        thin=bool(thin),
    )


def resample_counts(alpha: float) -> list[int]:
    """Return the usual number of resamples, then the smaller ones that will do."""
    fewer = [count for count in (499, 199) if _fewest(alpha) < count < _usual(alpha)]
    return [_usual(alpha), *fewer, _fewest(alpha)]


def _most_resamples(groups: Groups, alpha: float, n_looks: int) -> int | None:
    before = test_seconds(groups, "permutation", "sample", 0)
    for count in resample_counts(alpha):
        seconds = test_seconds(groups, "permutation", "sample", count) - before
        if n_looks * seconds <= costs.MAIN_TEST_BUDGET:
            return count
    return None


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
    seconds = test_seconds(groups, plan.method, plan.scatter, plan.n_resamples)
    if seconds > costs.NAMED_TEST_BUDGET and plan != PUBLISHED:
        raise InputError(
            f"This test would take about {seconds / 60:.0f} minutes on these data. Name no method "
            "or scatter to get one that suits their size, or call cpcbook.closed_test in Python."
        )
    return plan


def _usual(alpha: float) -> int:
    return max(USUAL, _fewest(alpha))


def _fewest(alpha: float) -> int:
    return math.ceil(5 / alpha) - 1
