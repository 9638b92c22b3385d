"""The answer on one screen, as text and in a notebook."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

from cpcbook.analysis.advice import Plan
from cpcbook.analysis.by_group import (
    original,
)
from cpcbook.analysis.looks import Look
from cpcbook.inference.box import BoxTest
from cpcbook.inference.closed import ClosedTest
from cpcbook.inputs.groups import Groups
from cpcbook.notes import Options, as_arguments, of_kind
from cpcbook.tables import VERBATIM, as_html, format_pvalue
from cpcbook.text import counted

WIDTH = 100
SERIES = 12  # numbered columns that are still listed one by one
OWN_FAMILIES = (
    "Correlations, spreads and means are each a family of tests outside the verdict's alpha."
)


class Screen(NamedTuple):
    """The conclusion, the table and `how` it was found, then paragraphs of a few lines each."""

    conclusion: str
    table: pd.DataFrame
    how: str
    paragraphs: list[list[str]]
    notes: Sequence[str]

    @property
    def later_notes(self) -> list[str]:
        """The notes that are no alerts."""
        return [note for note in self.notes if note not in of_kind("alert", self.notes)]

    def text(self, write: Callable[[Options], str] = as_arguments) -> str:
        """Return all but the later notes, with options as `write` puts them."""
        alerts = [f"Caution: {note.worded(write)}" for note in of_kind("alert", self.notes)]
        head = "\n".join([self.conclusion, *map(filled, alerts)])
        paragraphs = ["\n".join(map(filled, lines)) for lines in self.paragraphs if lines]
        return "\n\n".join([head, f"{self.table.to_string()}\n{filled(self.how)}", *paragraphs])

    def html(self) -> str:
        head = f"<p><strong>{escape(self.conclusion)}</strong></p>"
        head += "".join(f"<p>Caution: {escape(n)}</p>" for n in of_kind("alert", self.notes))
        lines = [self.how, *map(" ".join, self.paragraphs)]
        body = "".join(f"<p>{escape(line)}</p>" for line in lines if line)
        small = "".join(f"<p><small>{escape(note)}</small></p>" for note in self.later_notes)
        return f'<div class="{VERBATIM}">{head}{as_html(self.table)}{body}{small}</div>'


def filled(line: str) -> str:
    """Wrap a line, but never between a flag and its value, so that an offer can be copied."""
    glued = re.sub(r"(?<![^\s(])(--[a-z-]+) ", "\\1\0", line)
    return textwrap.fill(glued, WIDTH, break_on_hyphens=False, break_long_words=False).replace(
        "\0", " "
    )


def findings(table: pd.DataFrame, test: ClosedTest) -> pd.DataFrame:
    """Write each feature's finding and p-value as text."""
    pvalues = [format_pvalue(pvalue, test.n_resamples) for pvalue in table["adjusted_pvalue"]]
    return pd.DataFrame({"finding": table["finding"], "adjusted p-value": pvalues})


def other_tests(
    leading: ClosedTest, published: ClosedTest, box: BoxTest, groups: Groups
) -> list[str]:
    """Give the published test and Box's M a line each."""
    lines = [f"Box's M, for normal data: M = {box.m:.1f}, p-value {format_pvalue(box.pvalue)}."]
    if published is not leading:
        equality = format_pvalue(published.table.loc["EEE", "pvalue"])
        lines.insert(
            0,
            f"The published test, for large normal groups: model {published.selected}; equality "
            f"has p-value {equality}.",
        )
    if groups.clusters:
        lines.append(f"{'Both assume' if lines[1:] else 'It assumes'} independent rows.")
    return lines


def columns_used(groups: Groups, brief: bool = False) -> str:
    """Say which columns were analysed, and how. If `brief`, numbered series are cut short."""
    names = original(groups)[0]
    used = ", ".join(_in_series(names) if brief else names)
    used += " (as logarithms)" if groups.log else ""
    sentences = [f"Columns used: {used}."]
    if groups.covariates:
        sentences.append(f"Regressed out: {', '.join(groups.covariates)}.")
    if groups.reduction is not None:
        count, share = len(groups.variables), groups.reduction.share
        sentences.append(f"Reduced to {count} components, which keep {share:.1%} of the variance.")
    left_out = _shortened(groups.left_out, 14) if brief else ", ".join(groups.left_out)
    return " ".join([*sentences, f"Left out: {left_out or 'none'}."])


def _in_series(names: Sequence[str]) -> list[str]:
    """Give only the ends of x1, x2, … x50. Any other name stays in view, as it may be no trait."""
    series = defaultdict(list)
    for name in names:
        series[re.sub(r"\d+", "#", name)].append(name)
    if max(map(len, series.values())) <= SERIES:
        return list(names)
    return [
        f"{own[0]} … {own[-1]} ({len(own)})" if len(own) > SERIES else ", ".join(own)
        for own in series.values()
    ]


def how_tested(plan: Plan, groups: Groups, looks: Sequence[Look], sizing: int) -> str:
    """Name the test, and the rows behind it and behind the sizes."""
    if plan.method == "permutation" and groups.data is None:
        return "By normal samples in place of permutations."
    how, aside = f"By {plan.name}", looks[0].n_dropped
    if groups.clusters and plan.method == "permutation":
        how += f" on {groups._clusters.describe()}"
    if aside:
        how += f", with {counted(aside, 'row')} set aside"
    if len(looks) == 1:
        return f"{how}."
    far = counted(looks[1].n_dropped - aside, "far row")
    return (
        f"{how}, run with and without {far}. Each p-value is the larger of the two, and the sizes "
        f"are those {'without' if sizing else 'with'} the far rows."
    )


def group_sizes(groups: Groups) -> str:
    """List the groups with their sizes."""
    sizes = [f"{name} ({size})" for name, size in zip(groups.names, groups.sizes)]
    return f"Groups: {_shortened(sizes, 8)}."


def _shortened(items: Sequence[str], most: int) -> str:
    if len(items) <= most:
        return ", ".join(items)
    return f"{', '.join(items[: most - 2])}, … {items[-1]} ({len(items)} in all)"
