"""`analyze`: the answer for one data set, on one screen."""

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from cpcbook import costs
from cpcbook.analysis import beside, caveats, far_rows
from cpcbook.analysis.advice import PUBLISHED, Plan, requested
from cpcbook.analysis.by_group import (
    work,
)
from cpcbook.analysis.looks import Look
from cpcbook.analysis.reconcile import reconcile
from cpcbook.analysis.screen import (
    OWN_FAMILIES,
    Screen,
    columns_used,
    filled,
    findings,
    group_sizes,
    how_tested,
    other_tests,
)
from cpcbook.analysis.sizes import affordable_differences, thinned
from cpcbook.analysis.steps import LeftOut, optional
from cpcbook.analysis.tester import Tester
from cpcbook.arrays import Seed, integer_seed
from cpcbook.effects.differences import Differences, furthest_pair
from cpcbook.effects.pairs import PairScatter
from cpcbook.effects.relative import RelativeComponents, relative_components
from cpcbook.errors import check_probability
from cpcbook.estimate.models import FEATURES
from cpcbook.estimate.scatter import ScatterName
from cpcbook.inference.box import BoxTest, box_m
from cpcbook.inference.closed import ClosedTest
from cpcbook.inference.closure import ELEMENTARY
from cpcbook.inference.correlations import Correlations
from cpcbook.inference.hierarchy import Hierarchy, flury_hierarchy
from cpcbook.inference.local import MethodName
from cpcbook.inference.means import Means
from cpcbook.inference.normality import MardiaTest, mardia_test
from cpcbook.inputs.groups import Groups, dimensions
from cpcbook.notes import Note, caution, of_kind
from cpcbook.results import Result
from cpcbook.screening.dependence import on_dependence

Sizes = TypeVar("Sizes", Differences | LeftOut, RelativeComponents | LeftOut)


class Summary(Result):
    """The outcome of `analyze`. It prints as the command does.

    Each part is computed when it is first asked for, and only once.

    Attributes
    ----------
    advised : ClosedTest
        The test behind the `conclusion`. After two looks, it has each model's larger p-value, and
        is otherwise the test of the look that gives the sizes.
    looks : tuple of ClosedTest
        With far rows, the test without lone errors and the test of the bulk; otherwise one test.
        Each names the rows that it `ignored`.
    table : DataFrame
        What that test found for each feature, and the `adjusted_pvalue`.
    differences : Differences
        False, with a conclusion that says why, if there were too many pairs to compare.
    traits : RelativeComponents
        For the pair that lies furthest apart; false likewise.
    correlations, means
        As `compare_correlations` and `compare_means` give them, after the same two looks; false,
        with the reason, if they can't be had. Each is a family of tests with its own `alpha`.
    outliers : DataFrame
        The gross outliers by row: their `group`, `column`, and `distance` from the bulk.
    published, box_m
        The closed test with χ² p-values, and Box's M, for comparison.
    normality, hierarchy
        Mardia's tests and Flury's hierarchy, which the report adds; false if they can't be had.
    groups : Groups

    Examples
    --------
    >>> cb.analyze(iris).advised.method
    'permutation'
    """

    def __init__(self, tester: Tester, named: Plan | None) -> None:
        self._tester, self._named = tester, named

    @property
    def groups(self) -> Groups:
        return self._tester.groups

    @property
    def advised(self) -> ClosedTest:
        return self._tester.run(self._plan)

    @property
    def looks(self) -> tuple[ClosedTest, ...]:
        tests = self._tester.each(self._plan)
        twice = self._plan.twice and not self._tester.two_looks.obstacle
        return (tests[0], tests[-1]) if twice else (tests[0],)

    @property
    def published(self) -> ClosedTest:
        return self._tester.run(PUBLISHED)

    @property
    def conclusion(self) -> str:
        return self.advised.conclusion

    @cached_property
    def table(self) -> pd.DataFrame:
        adjusted = self.advised.table.loc[list(ELEMENTARY), "adjusted_pvalue"].to_numpy()
        testable = self.advised.least_pvalue <= self._tester.alpha
        otherwise = "no difference found" if testable else "too few clusters"
        found = np.where(adjusted <= self._tester.alpha, "differs", otherwise)
        return pd.DataFrame({"finding": found, "adjusted_pvalue": adjusted}, list(FEATURES))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        _, on_thinning = self._thinned[self._sizing]
        pairs = self.differences
        notes = [
            *self._on_far_rows(),
            *(
                on_dependence(t.adjusted, t.group_codes, t.unused, self.groups.covariates)
                if (t := self.groups._analysed) and not t.clusters
                else []
            ),
            *self.groups.notes,
            caveats.on_units(self.groups),
            *caveats.on_the_test(self.groups, self._plan, self.advised),
            *(
                [*on_thinning, *of_kind("caution", pairs.notes)]
                if pairs
                else [caution(pairs.conclusion)]
            ),
            *of_kind("caution", [*self.correlations.notes, *self.means.notes]),
        ]
        return tuple(dict.fromkeys(filter(None, notes)))

    @property
    def outliers(self) -> pd.DataFrame:
        return self._tester.outlying.table

    @cached_property
    def differences(self) -> Differences | LeftOut:
        looks, tester = [groups for groups, _ in self._thinned], self._tester
        found = affordable_differences(
            looks, self._sizing, self._pair_scatter, tester.alpha, tester.seed
        )
        return self._naming_dropped_rows(found)

    @cached_property
    def traits(self) -> RelativeComponents | LeftOut:
        if isinstance(self.differences, LeftOut):
            return self.differences
        (groups, _), seed = self._thinned[self._sizing], self._tester.seed
        pair = furthest_pair(self.differences.table, self._tester.alpha)
        found = optional(
            "The comparison of traits",
            0,
            lambda: relative_components(groups, *pair, scatter=self._pair_scatter, rng=seed),
        )
        return self._naming_dropped_rows(found)

    @cached_property
    def correlations(self) -> Correlations | LeftOut:
        return beside.correlations(self._tester)

    @cached_property
    def means(self) -> Means | LeftOut:
        return beside.means(self._tester)

    @cached_property
    def box_m(self) -> BoxTest:
        return box_m(self.groups, alpha=self._tester.alpha)

    @cached_property
    def normality(self) -> MardiaTest | LeftOut:
        return optional("Mardia's test", 0, lambda: mardia_test(self.groups))

    @cached_property
    def hierarchy(self) -> Hierarchy | LeftOut:
        return optional(
            "Flury's hierarchy",
            costs.hierarchy(work(self.groups)),
            lambda: flury_hierarchy(self.groups, alpha=self._tester.alpha, rng=self._tester.seed),
        )

    @property
    def _plan(self) -> Plan:
        """The test that leads: the one that the user names, or else the one that suits the data."""
        return self._named or self._tester.suited

    @property
    def _pair_scatter(self) -> PairScatter:
        return "sample" if self._plan.scatter == "sample" else "reweighted"

    @property
    def _sizing(self) -> int:
        return self._tester.sizing(self._plan)

    @property
    def _look(self) -> Look:
        """The rows behind the sizes, the intervals and the pictures."""
        return self._tester.looks(self._plan)[self._sizing]

    @cached_property
    def _thinned(self) -> list[tuple[Groups, list[str]]]:
        return [thinned(look.groups, self._tester.seed) for look in self._tester.looks(self._plan)]

    def _naming_dropped_rows(self, found: Sizes) -> Sizes:
        if isinstance(found, LeftOut) or not self._look.n_dropped:
            return found
        return replace(found, ignored=far_rows.dropped(self.groups, self._look))

    def _on_far_rows(self) -> list[Note]:
        tester = self._tester
        if tester.outlying.table.empty:
            return []
        if self._plan.twice:
            return far_rows.on_looks(self.groups, tester.outlying, tester.two_looks, self.looks)
        return [
            far_rows.on_a_named_test(self.groups, tester.outlying, tester.first_look, self.advised)
        ]

    @property
    def _how(self) -> str:
        return how_tested(self._plan, self.groups, self._tester.looks(self._plan), self._sizing)

    @property
    def _on_sizes(self) -> list[str]:
        """The largest differences, and why they may seem to disagree with the verdict."""
        if isinstance(pairs := self.differences, LeftOut):
            return []
        twice = len(self._tester.looks(self._plan)) > 1
        return [" ".join([pairs.conclusion, *reconcile(self.advised, pairs, twice)])]

    @property
    def _screen(self) -> Screen:
        paragraphs = [
            self._on_sizes,
            [self.correlations.conclusion, self.means.conclusion, OWN_FAMILIES],
            other_tests(self.advised, self.published, self.box_m, self.groups),
            [group_sizes(self.groups), columns_used(self.groups, brief=True)],
        ]
        return Screen(
            self.conclusion, findings(self.table, self.advised), self._how, paragraphs, self.notes
        )

    def __repr__(self) -> str:
        screen = self._screen
        notes = "\n".join(filled(f"Note: {note}") for note in screen.later_notes)
        return f"{screen.text()}\n\n{notes}".rstrip()

    def _repr_html_(self) -> str:
        return self._screen.html()


def analyze(
    groups: Groups,
    *,
    alpha: float = 0.05,
    method: MethodName | None = None,
    scatter: ScatterName | None = None,
    rng: Seed = 0,
) -> Summary:
    """Say whether the groups differ, how, and how much, by the test that suits them.

    That is the permutation test. If rows lie far out, it is run twice: without lone errors, and
    without all far rows. Only what both looks find is reported. Large data get fewer resamples or
    the large-sample test, with a note. If you name a `method` or a `scatter`, that test is run once
    on all rows instead, with `closed_test`'s default for the other.

    Examples
    --------
    >>> print(cb.analyze(iris))
    The groups differ in volume and orientation. No difference in shape was found ...
    """
    dimensions(groups)
    check_probability("alpha", alpha)
    tester = Tester(groups, alpha, integer_seed(rng))
    if method is None and scatter is None:
        return Summary(tester, None)
    named = requested(groups, method, scatter, alpha)
    if named.scatter != "sample" or named.method == "bootstrap":
        # Only trying tells whether the rows allow these, and a refusal belongs at the call.
        tester.run(named)
    return Summary(tester, named)
