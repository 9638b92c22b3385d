"""`analyze`: the answer for one data set, on one screen."""

from functools import cached_property

import numpy as np
import pandas as pd

from cpcbook.analysis import caveats, costs
from cpcbook.analysis.advice import PUBLISHED, Plan, Tester, requested
from cpcbook.analysis.screen import (
    Screen,
    columns_used,
    filled,
    group_sizes,
    how_tested,
    other_tests,
)
from cpcbook.analysis.sizes import affordable_differences, thinned
from cpcbook.analysis.steps import LeftOut, optional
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
from cpcbook.inference.hierarchy import Hierarchy, flury_hierarchy
from cpcbook.inference.local import MethodName
from cpcbook.inference.normality import MardiaTest, mardia_test
from cpcbook.inputs.access import dimensions
from cpcbook.inputs.groups import Groups
from cpcbook.notes import caution, of_kind
from cpcbook.results import Result


class Summary(Result):
    """The outcome of `analyze`. It prints as the command does.

    Each part is computed when it is first asked for, and only once.

    Attributes
    ----------
    advised : ClosedTest
        The test behind the `conclusion`.
    table : DataFrame
        What that test found for each feature, and the `adjusted_pvalue`.
    differences : Differences
        False, with a conclusion that says why, if there were too many pairs to compare.
    traits : RelativeComponents
        For the pair that lies furthest apart; false likewise.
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
    def published(self) -> ClosedTest:
        return self._tester.run(PUBLISHED)

    @property
    def conclusion(self) -> str:
        return self.advised.conclusion

    @cached_property
    def table(self) -> pd.DataFrame:
        adjusted = self.advised.table.loc[list(ELEMENTARY), "adjusted_pvalue"].to_numpy()
        findings = np.where(adjusted <= self._tester.alpha, "differs", "no difference found")
        return pd.DataFrame({"finding": findings, "adjusted_pvalue": adjusted}, list(FEATURES))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        _, on_thinning = self._thinned
        pairs = self.differences
        notes = [
            caveats.on_outliers(self.outliers, self._plan.scatter),
            *self.groups.notes,
            caveats.on_units(self.groups),
            *caveats.on_the_test(self.groups, self._plan, self.advised),
            *(
                [*on_thinning, *of_kind("caution", pairs.notes)]
                if pairs
                else [caution(pairs.conclusion)]
            ),
        ]
        return tuple(filter(None, notes))

    @property
    def outliers(self) -> pd.DataFrame:
        return self._tester.outlying.table

    @cached_property
    def differences(self) -> Differences | LeftOut:
        (groups, _), tester = self._thinned, self._tester
        return affordable_differences(groups, self._pair_scatter, tester.alpha, tester.seed)

    @cached_property
    def traits(self) -> RelativeComponents | LeftOut:
        if isinstance(self.differences, LeftOut):
            return self.differences
        (groups, _), seed = self._thinned, self._tester.seed
        pair = furthest_pair(self.differences.table, self._tester.alpha)
        return optional(
            "The comparison of traits",
            0,
            lambda: relative_components(groups, *pair, scatter=self._pair_scatter, rng=seed),
        )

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
            costs.hierarchy(self.groups),
            lambda: flury_hierarchy(self.groups, alpha=self._tester.alpha, rng=self._tester.seed),
        )

    @property
    def _plan(self) -> Plan:
        """The test that leads: the one that the user names, or else the one that suits the data."""
        return self._named or self._tester.suited

    @property
    def _pair_scatter(self) -> PairScatter:
        return "sample" if self._plan.scatter == "sample" else "reweighted"

    @cached_property
    def _thinned(self) -> tuple[Groups, list[str]]:
        return thinned(self.groups, self._tester.seed)

    @property
    def _screen(self) -> Screen:
        paragraphs = [
            [self.differences.conclusion] if self.differences else [],
            other_tests(self.advised, self.published, self.box_m),
            [group_sizes(self.groups), columns_used(self.groups, 14)],
        ]
        return Screen(
            self.conclusion, self.table, how_tested(self._plan, self.groups), paragraphs, self.notes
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

    That is the permutation test, with the reweighted scatter if there are gross outliers. Large
    data get fewer resamples or the large-sample test, with a note. If you name a `method` or a
    `scatter`, that test is used instead, with `closed_test`'s default for the other.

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
