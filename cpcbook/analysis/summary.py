"""`analyze`: the answer for one data set, on one screen."""

import textwrap
from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd

from cpcbook.analysis import caveats
from cpcbook.analysis.advice import PUBLISHED, Plan, Tester, requested
from cpcbook.analysis.sizes import affordable_differences, thinned
from cpcbook.analysis.steps import LeftOut, optional
from cpcbook.arrays import Seed, integer_seed
from cpcbook.effects.differences import Differences, furthest_pair
from cpcbook.effects.pairs import PairScatter
from cpcbook.effects.relative import RelativeComponents, relative_components
from cpcbook.estimate.models import FEATURES
from cpcbook.estimate.scatter import ScatterName
from cpcbook.inference.box import BoxTest, box_m
from cpcbook.inference.closed import ClosedTest
from cpcbook.inference.closure import ELEMENTARY
from cpcbook.inference.local import MethodName
from cpcbook.inputs.access import dimensions, original
from cpcbook.inputs.groups import Groups
from cpcbook.results import Caution, Result, record, sentence
from cpcbook.tables import VERBATIM, as_html, format_pvalue, readable

WIDTH = 100


@record
class Summary(Result):
    """The outcome of `analyze`. It prints as the command does.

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

    Examples
    --------
    >>> cb.analyze(iris).advised.method
    'permutation'
    """

    advised: ClosedTest
    differences: Differences | LeftOut
    traits: RelativeComponents | LeftOut
    outliers: pd.DataFrame
    published: ClosedTest
    box_m: BoxTest
    _groups: Groups
    _plan: Plan

    def _paragraphs(self) -> list[list[str]]:
        """Return what follows the table: the sizes, the other tests, and what was read."""
        return [
            [self.differences.conclusion] if self.differences else [],
            other_tests(self),
            [f"Groups: {_sizes(self._groups)}.", columns_used(self._groups, 14)],
        ]

    def _text(self) -> str:
        table = readable(self.table).rename(columns={"adjusted_pvalue": "adjusted p-value"})
        blocks = [self.conclusion, f"{table.to_string()}\n{_how(self._plan, self._groups)}"]
        for lines in filter(None, self._paragraphs()):
            blocks.append(
                "\n".join(textwrap.fill(line, WIDTH, break_on_hyphens=False) for line in lines)
            )
        return "\n\n".join(blocks)

    def __repr__(self) -> str:
        notes = "\n".join(textwrap.fill(f"Note: {note}", WIDTH) for note in self.notes)
        return f"{self._text()}\n\n{notes}".rstrip()

    def _repr_html_(self) -> str:
        lines = [_how(self._plan, self._groups), *map(" ".join, self._paragraphs())]
        body = "".join(f"<p>{escape(line)}</p>" for line in lines if line)
        notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in self.notes)
        head = f"<p><strong>{escape(self.conclusion)}</strong></p>{as_html(self.table)}"
        return f'<div class="{VERBATIM}">{head}{body}{notes}</div>'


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
    tester = Tester(groups, alpha, integer_seed(rng))
    named = method is not None or scatter is not None
    return summarise(tester, requested(groups, method, scatter, alpha) if named else tester.advised)


def summarise(tester: Tester, plan: Plan) -> Summary:
    """Put the planned test at the head of all that a reader needs beside it."""
    groups, alpha, seed, outlying = tester.groups, tester.alpha, tester.seed, tester.outlying
    test = tester.run(plan)

    for_pairs: PairScatter = "sample" if plan.scatter == "sample" else "reweighted"
    fewer, remarks = thinned(groups, seed)
    pairs = affordable_differences(fewer, for_pairs, alpha, seed)
    if isinstance(pairs, LeftOut):
        traits: RelativeComponents | LeftOut = pairs
        remarks = [pairs.conclusion]
    else:
        pair = furthest_pair(pairs.table, alpha)
        traits = optional(
            "The comparison of traits",
            0,
            lambda: relative_components(fewer, *pair, scatter=for_pairs, rng=seed),
        )
        remarks += [note for note in pairs.notes if isinstance(note, Caution)]

    adjusted = test.table.loc[list(ELEMENTARY), "adjusted_pvalue"].to_numpy()
    findings = np.where(adjusted <= alpha, "differs", "no difference found")
    notes = [
        caveats.on_outliers(outlying.table, plan.scatter),
        *groups.notes,
        caveats.on_units(groups),
        *caveats.on_the_test(groups, plan, test),
        *remarks,
    ]
    return Summary(
        conclusion=test.conclusion,
        table=pd.DataFrame({"finding": findings, "adjusted_pvalue": adjusted}, list(FEATURES)),
        notes=tuple(filter(None, notes)),
        advised=test,
        differences=pairs,
        traits=traits,
        outliers=outlying.table,
        published=tester.run(PUBLISHED),
        box_m=box_m(groups, alpha=alpha),
        _groups=groups,
        _plan=plan,
    )


def other_tests(summary: Summary) -> list[str]:
    """Give the published test and Box's M a line each."""
    published, box = summary.published, summary.box_m
    lines = [f"Box's M, for normal data: M = {box.m:.1f}, p-value {format_pvalue(box.pvalue)}."]
    if published is not summary.advised:
        equality = format_pvalue(published.table.loc["EEE", "pvalue"])
        lines.insert(
            0,
            f"The published test, for large normal groups: model {published.selected}; equality "
            f"has p-value {equality}.",
        )
    return lines


def columns_used(groups: Groups, most: int = 2000) -> str:
    """Say which columns were analysed, and how."""
    used = _shortened(original(groups)[0], most) + (" (as logarithms)" if groups.log else "")
    sentences = [f"Columns used: {used}."]
    if groups.covariates:
        sentences.append(f"Regressed out: {', '.join(groups.covariates)}.")
    if groups.reduction is not None:
        count, share = len(groups.variables), groups.reduction.share
        sentences.append(f"Reduced to {count} components, which keep {share:.1%} of the variance.")
    return " ".join([*sentences, f"Left out: {_shortened(groups.left_out, most) or 'none'}."])


def _how(plan: Plan, groups: Groups) -> str:
    by = f"by {plan.name}"
    if plan.method == "permutation" and groups.data is None:
        by = "by normal samples in place of permutations"
    return sentence(by)


def _sizes(groups: Groups) -> str:
    return _shortened([f"{name} ({size})" for name, size in zip(groups.names, groups.sizes)], 8)


def _shortened(items: Sequence[str], most: int) -> str:
    if len(items) <= most:
        return ", ".join(items)
    return f"{', '.join(items[: most - 2])}, … {items[-1]} ({len(items)} in all)"
