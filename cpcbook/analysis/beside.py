"""The answers that stand beside the closed test: on correlations, and on means."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cpcbook import costs
from cpcbook.analysis.advice import resample_counts
from cpcbook.analysis.by_group import (
    work,
)
from cpcbook.analysis.far_rows import dropped
from cpcbook.analysis.sizes import thinned
from cpcbook.analysis.steps import LeftOut, optional
from cpcbook.analysis.tester import Tester
from cpcbook.inference.correlations import Correlations, compare_correlations
from cpcbook.inference.families import Comparison
from cpcbook.inference.means import Means, compare_means
from cpcbook.inputs.groups import Groups
from cpcbook.notes import caution

C = TypeVar("C", bound=Comparison)


def correlations(tester: Tester) -> Correlations | LeftOut:
    """Compare the correlations, on no more rows than the pairs take."""
    looks = [thinned(look.groups, tester.seed)[0] for look in tester.looks(tester.suited)]
    return _in_each_look(
        "correlations",
        compare_correlations,
        lambda g: costs.correlations_resample(work(g, True)),
        looks,
        tester,
    )


def means(tester: Tester) -> Means | LeftOut:
    """Compare the means."""
    looks = [look.groups for look in tester.looks(tester.suited)]
    return _in_each_look(
        "means", compare_means, lambda g: costs.means_resample(work(g, True)), looks, tester
    )


def _in_each_look(
    what: str,
    compare: Callable[..., C],
    cost: Callable[[Groups], float],
    looks: list[Groups],
    tester: Tester,
) -> C | LeftOut:
    counts, each = resample_counts(tester.alpha), sum(map(cost, looks))
    count = next(
        (count for count in counts if count * each <= costs.FURTHER_TEST_BUDGET), counts[-1]
    )

    def run() -> C:
        found = [
            compare(look, alpha=tester.alpha, n_resamples=count, rng=tester.seed) for look in looks
        ]
        return _merged(what, found, tester)

    return optional(f"The comparison of {what}", count * each, run, most=costs.MAIN_TEST_BUDGET)


def _merged(what: str, found: list[C], tester: Tester) -> C:
    """Keep each test's larger p-value, and the estimates of the look that finds less."""
    chosen = int(np.argmax([one.pvalue for one in found]))
    look = tester.looks(tester.suited)[chosen]
    changes: dict[str, Any] = {"ignored": dropped(tester.groups, look)}
    for name in "table", "spreads":
        if tables := [getattr(one, name) for one in found if hasattr(one, name)]:
            larger = np.max([table["adjusted_pvalue"] for table in tables], axis=0)
            changes[name] = tables[chosen].assign(adjusted_pvalue=larger)
    if len({one.pvalue <= tester.alpha for one in found}) > 1:
        note = caution(f"The {what} differ only {'with' if chosen else 'without'} the far rows.")
        changes["notes"] = (note, *found[chosen].notes)
    return replace(found[chosen], **changes)
