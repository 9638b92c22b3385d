"""Which closed test suits some groups, and how many resamples each step can afford."""

import math
from collections.abc import Callable
from typing import NamedTuple

from cpcbook import costs
from cpcbook.analysis.subsets import Subset
from cpcbook.effects.differences import resamples_needed
from cpcbook.errors import InputError, check_choice
from cpcbook.estimate.scatter import SCATTERS, ScatterName, resolve
from cpcbook.inference.local import METHODS, check_options
from cpcbook.inputs.groups import Groups, observations_of, workload

USUAL_RESAMPLES = 999
# Large data get one of these instead, if the level allows it.
FEWER_RESAMPLES = (499, 199)
# The fewest resamples still leave this many values of the p-value at or below alpha. With fewer,
# a Monte Carlo test loses much of its power.
STEPS_BELOW_ALPHA = 5
# The χ² approximation needs so many observations for each variable, and for at least ten.
LARGE_SAMPLE = 10


class Plan(NamedTuple):
    """The options of a closed test.

    If `subsampled`, it runs on a random part of the clusters. The `note` tells the user where the
    plan falls short of the usual one.
    """

    method: str
    scatter: ScatterName
    n_resamples: int
    subsampled: bool = False
    note: str = ""

    @property
    def name(self) -> str:
        """The name of the test, in a few words."""
        name = f"the {METHODS[self.method].label} test"
        if self.scatter == "sample":
            return name
        return f"{name} with the {SCATTERS[self.scatter].label} scatter"

    def seconds(self, groups: Groups) -> float:
        """Estimate the time that the test takes on one subset."""
        work, method = workload(groups), METHODS[self.method]
        seconds = 2 * costs.search(work)
        seconds += costs.robust_fits(work, self.scatter, simulates_constants=method.constants)
        if method.resamples:
            each = costs.closed_test_resample(
                work, self.scatter, searches_again=method.searches_again
            )
            seconds += self.n_resamples * each
        return seconds


PUBLISHED = Plan("chi2", "sample", USUAL_RESAMPLES)


def default_plan(whole: Subset, n_subsets: int, alpha: float) -> Plan:
    """Choose the permutation test, with as many resamples as there is time for.

    If even the fewest are too slow, clustered data are subsampled, and large independent groups
    get the large-sample form of the test.
    """
    counts = _resample_counts(alpha)

    def affordable(groups: Groups) -> int | None:
        each = n_subsets * costs.closed_test_resample(workload(groups), "sample")
        return costs.affordable(counts, lambda count: count * each, costs.MAIN_TEST_BUDGET)

    groups, notes = whole.groups, []
    count = affordable(groups)
    clustered = groups._clusters is not None
    subsampled = count is None and clustered and whole.subsample is not whole
    if subsampled:
        count = affordable(whole.subsample.groups)
        notes.append("Like the effect sizes, the test uses only a random part of the clusters.")

    large = groups.df.min() >= LARGE_SAMPLE * max(10, len(groups.variables))
    if count is None and large and not clustered:
        note = (
            "Permuting these data would take too long. The groups are large enough to refer the "
            "same statistic to a chi-square distribution, corrected for kurtosis and sample size."
        )
        return Plan("large_sample", "sample", 0, note=note)

    count = count or counts[-1]
    if count < counts[0]:
        notes.append(
            f"To save time on data of this size, the test drew {count} resamples instead of "
            f"{counts[0]}. It is just as valid, but no p-value can be below {1 / (count + 1):.2g}."
        )
    return Plan("permutation", "sample", count, subsampled, " ".join(notes))


def named_plan(
    groups: Groups, method: str | None, scatter: ScatterName | None, alpha: float
) -> Plan:
    """Return the test that the user names. An option that is left open is the published test's."""
    method = PUBLISHED.method if method is None else method
    scatter = PUBLISHED.scatter if scatter is None else scatter
    check_choice("method", method, METHODS)
    check_choice("scatter", scatter, SCATTERS)
    count = USUAL_RESAMPLES
    # Each bootstrap resample repeats the whole search, so it gets more only if alpha requires it.
    if method == "permutation" or (method == "bootstrap" and alpha < 1 / (count + 1)):
        count = _resample_counts(alpha)[0]
    check_options(method, resolve(scatter, 0), alpha, count)
    if METHODS[method].needs_rows:
        observations_of(groups, f"The {method} method")

    plan = Plan(method, scatter, count)
    seconds = plan.seconds(groups)
    if seconds > costs.NAMED_TEST_BUDGET and plan != PUBLISHED:
        raise InputError(
            f"This test would take about {seconds / 60:.0f} minutes on these data. Name no method "
            "or scatter to get one that suits their size, or call cpcbook.closed_test in Python."
        )
    return plan


def resamples_for_a_further_test(seconds: Callable[[int], float], alpha: float) -> int:
    """Return the number of resamples for the correlations or the means."""
    counts = _resample_counts(alpha)
    return costs.affordable(counts, seconds, costs.FURTHER_TEST_BUDGET) or counts[-1]


def resamples_for_pairs(seconds: Callable[[int], float], n_pairs: int, alpha: float) -> int:
    """Return the number of resamples for each pair of groups."""
    # The second is the fewest with which Holm's correction can reject. The last still measures.
    counts = [resamples_needed(n_pairs, alpha), max(199, math.ceil(n_pairs / alpha)), 99]
    return costs.affordable(counts, seconds, costs.OPTIONAL_STEP_BUDGET) or counts[-1]


def _resample_counts(alpha: float) -> list[int]:
    """Return the usual number of resamples, then the smaller ones that will do at this level."""
    fewest = math.ceil(STEPS_BELOW_ALPHA / alpha) - 1
    usual = max(USUAL_RESAMPLES, fewest)
    return [usual, *(count for count in FEWER_RESAMPLES if fewest < count < usual), fewest]
