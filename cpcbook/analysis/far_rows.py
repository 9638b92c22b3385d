"""What the answer says of rows that lie far out. Each count is worded here, once."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from cpcbook.analysis.by_group import (
    measured,
    original,
)
from cpcbook.analysis.looks import Look, Looks
from cpcbook.analysis.outlying import Outlying
from cpcbook.estimate.models import features
from cpcbook.inference.closed import ClosedTest
from cpcbook.inputs.groups import Groups
from cpcbook.notes import Note, alert, caution
from cpcbook.text import counted, first_few

NAMED = 5  # rows in a sentence, with their columns
LISTED = 10  # without


def dropped(groups: Groups, look: Look) -> tuple[Hashable, ...]:
    """Return the labels of the rows that a look lacks."""
    return tuple(row for labels, kept in zip(groups.rows or (), look.kept) for row in labels[~kept])


def on_looks(
    groups: Groups, outlying: Outlying, looks: Looks, tests: Sequence[ClosedTest]
) -> list[Note]:
    """Say which rows were set aside, and what each look found."""
    first, second, notes = looks.first, looks.second, []
    if first.n_dropped:
        rows = _places(groups, outlying, first)
        notes.append(
            caution(
                f"Set aside {counted(first.n_dropped, 'row')} far from all others: {rows}. "
                f"{_typing_errors(groups, first)}"
            )
        )
    if looks.obstacle:
        far = outlying.table.drop(list(dropped(groups, first)), errors="ignore")
        lead = (
            f"The test includes rows that lie far out: {_worst(far['column'])}. "
            if len(far)
            else ""
        )
        return [
            *notes,
            caution(f"{lead}No second look, at the bulk alone, was possible. ", looks.obstacle),
        ]
    if second is first:
        return notes or [
            caution(f"The test includes rows that lie far out: {_worst(outlying.table['column'])}.")
        ]
    far_out = [before & ~after for before, after in zip(first.kept, second.kept)]
    labels = [row for own, marks in zip(groups.rows or (), far_out) for row in own[marks]]
    each = [f"{marks.sum()} of {name!r}" for name, marks in zip(groups.names, far_out)]
    each = each if len(each) <= 4 else [one for one, marks in zip(each, far_out) if marks.any()]
    rows = f"{counted(len(labels), 'far row')} ({', '.join(each[:8])}{', …' if each[8:] else ''})"
    which = f"Far rows: {first_few([str(row) for row in labels], LISTED)}."
    if _found(tests[0]) == _found(tests[1]):
        return [*notes, caution(f"The test finds the same with and without {rows}. {which}")]
    text = (
        f"With {rows}, {_found(tests[0])}; without, {_found(tests[1])}. The verdict holds only "
        f"what both looks find. {which}"
    )
    return [alert(text), *notes]


def on_a_named_test(groups: Groups, outlying: Outlying, first: Look, test: ClosedTest) -> Note:
    """Name the rows that lie furthest out, and say what the test does with them."""
    fate = "The test looks past them."
    if test.scatter == "sample":
        fate = "The test includes them. Name no method to have it run with and without them."
    elif test.ignored:
        fate = f"The test ignores {counted(len(test.ignored), 'row')} in all."
    advice = f" {_typing_errors(groups, first)}" if first.n_dropped else ""
    return caution(f"Furthest out: {_worst(outlying.table['column'][:NAMED])}. {fate}{advice}")


def _found(test: ClosedTest) -> str:
    if "V" in test.selected:
        return f"the groups differ in {features(test.selected, 'V', 'and')}"
    if test.table.loc["EEE", "pvalue"] <= test.alpha:
        return "the matrices differ, but in no single feature"
    return "no difference is found"


def _worst(columns: pd.Series) -> str:
    return first_few([f"row {row} in {column!r}" for row, column in columns.items()], NAMED)


def _places(groups: Groups, outlying: Outlying, look: Look) -> str:
    blamed = np.concatenate([own[~kept] for own, kept in zip(outlying.columns, look.kept)])
    return _worst(
        pd.Series(np.array(original(groups)[0], object)[blamed], list(dropped(groups, look)))
    )


def _typing_errors(groups: Groups, look: Look) -> str:
    """Suspect a typing error only where a value lies outside the range of all the other rows."""
    values, kept = (
        np.concatenate(measured(groups)),
        np.concatenate(look.kept),
    )
    low, high = values[kept].min(axis=0), values[kept].max(axis=0)
    if ((values[~kept] < low) | (values[~kept] > high)).any():
        return "Check for typing errors."
    return "No value there is out of its column's range: such rows are unusual, not mistyped."
