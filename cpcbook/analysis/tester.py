"""Run the closed tests of one analysis, each when it is first needed and only once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cpcbook.analysis.advice import Plan, affordable
from cpcbook.analysis.far_rows import dropped
from cpcbook.analysis.looks import Look, Looks, look_twice, whole, without_lone_errors
from cpcbook.analysis.outlying import Outlying, gross_outliers
from cpcbook.analysis.sizes import thinned
from cpcbook.analysis.steps import quietly
from cpcbook.estimate.models import Family
from cpcbook.inference.closed import ClosedTest, run_closed_test
from cpcbook.inputs.groups import Groups, effective_sizes


class Tester:
    """Some groups, their far rows, and the tests that were run on them."""

    def __init__(self, groups: Groups, alpha: float, seed: int) -> None:
        self.groups, self.alpha, self.seed = groups, alpha, seed
        self._families: dict[Groups, Family] = {}
        self._tests: dict[tuple[Groups, str, str, int], ClosedTest] = {}
        self._merged: dict[Plan, ClosedTest] = {}

    @cached_property
    def outlying(self) -> Outlying:
        return gross_outliers(self.groups, self.seed)

    @cached_property
    def suited(self) -> Plan:
        """The test that suits the data."""
        twice = not self.outlying.table.empty
        count = len(self.two_looks.distinct) if twice else 1
        return affordable(self.groups, self.alpha, count)._replace(twice=twice)

    @cached_property
    def first_look(self) -> Look:
        return without_lone_errors(whole(self.groups))

    @cached_property
    def two_looks(self) -> Looks:
        return look_twice(self.first_look, self.outlying, self.seed)

    def looks(self, plan: Plan) -> list[Look]:
        """Return the one or two sets of rows on which a plan is run."""
        return self.two_looks.distinct if plan.twice else [whole(self.groups)]

    def each(self, plan: Plan) -> list[ClosedTest]:
        """Return the test of each look."""
        return [self._test(look, plan) for look in self.looks(plan)]

    def sizing(self, plan: Plan) -> int:
        """Return the position of the look that gives the sizes: the one that finds less."""
        if len(self.looks(plan)) == 1:
            return 0
        return int(np.argmax([test.table.loc["EEE", "pvalue"] for test in self.each(plan)]))

    def run(self, plan: Plan) -> ClosedTest:
        """Return the test. With two looks, each model has the larger of its p-values."""
        tests = self.each(plan)
        if len(tests) == 1:
            return tests[0]
        if plan not in self._merged:
            larger = np.max([test.table["pvalue"] for test in tests], axis=0)
            least = max(test.least_pvalue for test in tests)
            self._merged[plan] = replace(
                tests[self.sizing(plan)], least_pvalue=least
            )._with_pvalues(larger)
        return self._merged[plan]

    def _test(self, look: Look, plan: Plan) -> ClosedTest:
        method, scatter, count = plan.method, plan.scatter, plan.n_resamples
        if (key := (look.groups, method, scatter, count)) not in self._tests:
            groups = thinned(look.groups, self.seed)[0] if plan.thin else look.groups
            family = Family(groups.covariances[None], effective_sizes(groups), self.seed)
            shared = self._families.setdefault(groups, family) if scatter == "sample" else None
            test = quietly(
                lambda: run_closed_test(
                    groups, self.alpha, method, scatter, count, self.seed, shared
                )
            )
            self._tests[key] = replace(test, ignored=test.ignored or dropped(self.groups, look))
        return self._tests[key]
