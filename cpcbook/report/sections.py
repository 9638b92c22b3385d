"""The sections of a report, in order. Both the page and chapter 9 show them."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from cpcbook import plots
from cpcbook.analysis.screen import columns_used
from cpcbook.analysis.steps import LeftOut
from cpcbook.analysis.summary import Summary
from cpcbook.notes import Note
from cpcbook.report import findings, pictures
from cpcbook.report.blocks import Block, Figure, Sentences, numbered, prose, table
from cpcbook.report.methods import methods_paragraph


class Section(NamedTuple):
    """A heading, and what stands under it. On the page, a `detail` starts folded."""

    title: str
    blocks: Callable[[Summary], Iterator[Block]]
    detail: bool = False


def _verdict(summary: Summary) -> Iterator[Block]:
    yield from pictures.centred_ellipses(summary)
    yield from findings.verdict(summary)
    yield prose(
        "Picture each group as an ellipse around its mean. Its **volume** is how much the group "
        "varies overall. Its **shape** is how that variation is divided between long and short "
        "axes, and its **orientation** is where those axes point. A model's letters say which of "
        "the three is **E**qual or **V**ariable. Finding no difference doesn't show that there is "
        "none."
    )


def _volumes(summary: Summary) -> Iterator[Block]:
    if isinstance(summary.differences, LeftOut):
        yield Sentences(["This and the next two questions are left open: see the caveats below."])
    else:
        yield Figure(
            partial(plots.volumes, summary.differences),
            "Each group's volume, corrected for bias, with its own 95% interval. Judge two groups "
            "by their ratio, in the next table: its interval can leave out 1 though their bars "
            "overlap. Twice the volume means 1.4 times the standard deviation.",
        )


def _pairs(summary: Summary) -> Iterator[Block]:
    if not isinstance(summary.differences, LeftOut):
        yield from findings.pairs(summary.differences)
        if (k := len(summary.groups.names)) > 2:
            caption = (
                "The groups, spaced by their distances. The bar is the median of the pairs' limits "
                "of chance, and the table has each pair's own."
            )
            flat = " A flat map can't get every distance right." if k > 3 else ""
            yield Figure(partial(plots.group_map, summary.differences), caption + flat)


def _traits(summary: Summary) -> Iterator[Block]:
    yield prose(
        "Groups can also differ in how their traits go together. The *relative components*, RC1 "
        "and so on, are the weighted sums of traits with extreme ratios of variance between two "
        "groups: the first has the largest ratio, and the last the smallest. Even samples of one "
        "population have ratios other than 1, and each stays in its band of *chance* 95% of the "
        "time. Of several pairs we look at the one furthest apart, which is likelier to leave it."
    )
    if not isinstance(summary.traits, LeftOut):
        yield from findings.traits(summary.traits)
        yield Figure(
            partial(plots.relative_components, summary.traits),
            "Left: the variance ratios of combinations of traits, from the largest to the "
            "smallest, beside the band of equal pairs. Right: the traits behind the two "
            "extremes.",
        )


def _correlations(summary: Summary) -> Iterator[Block]:
    yield prose(
        "A covariance matrix splits into each variable's *spread*, or standard deviation, and the "
        "*correlations*. Their tests don't depend on the units. Each of the two is a family of "
        "tests of its own: its risk of a false finding comes on top of the verdict's alpha."
    )
    yield Sentences([summary.correlations.conclusion, *summary.correlations.notes])
    if not isinstance(found := summary.correlations, LeftOut):
        yield Figure(
            partial(plots.correlations, found),
            "Left: for each two variables, the gap between the groups' highest and lowest "
            "correlation. Right: each group's own, where the evidence is strongest. A black dot "
            "marks a correlation that is found to differ.",
        )
        yield findings.family(found.table, found.n_resamples, "correlations")
        yield findings.family(found.spreads, found.n_resamples, "standard deviations")


def _means(summary: Summary) -> Iterator[Block]:
    yield prose(
        "Unlike MANOVA, this test doesn't assume equal covariance matrices, so it holds whatever "
        "the verdict above. It is a family of tests of its own too."
    )
    yield Sentences([summary.means.conclusion, *summary.means.notes])
    if not isinstance(found := summary.means, LeftOut):
        yield findings.family(found.table, found.n_resamples, "means")


def _caveats(summary: Summary) -> Iterator[Block]:
    yield from findings.caveats(summary)
    if summary.groups.clusters is None:
        yield prose("Every test here takes the rows to be independent individuals.")
    text = "If a group mixes sexes, ages or sites, their differences count as its variation. "
    yield Sentences([Note(f"{text}They can be regressed out", covariates=...)])


def _methods(summary: Summary) -> Iterator[Block]:
    yield Sentences(methods_paragraph(summary))


def _data(summary: Summary) -> Iterator[Block]:
    groups = summary.groups
    source = f"From {groups._source}: " if groups._source else ""
    yield Sentences([f"{source}{groups.sizes.sum():,} rows.", columns_used(groups)])
    yield table(groups.table)
    if groups.data is not None:
        caption = "The data: at most the first six variables, and about 3,000 rows."
        yield Figure(partial(plots.scatter_matrix, groups), caption)


def _normality(summary: Summary) -> Iterator[Block]:
    yield prose(
        "Skewness measures a lack of symmetry, and positive excess kurtosis means heavy tails. "
        "Both mislead the published test and Box's M. The permutation test allows for them."
    )
    yield Sentences([summary.normality.conclusion])
    if summary.normality:
        yield table(summary.normality.table)
    yield from findings.outlying_rows(summary)


def _closed_test(summary: Summary) -> Iterator[Block]:
    yield prose(
        "Each model is tested against VVV, in which everything differs. A feature is found to "
        "differ only if all four models that hold it equal are rejected."
    )
    caption = "Each model's p-value, adjusted ones in brackets, and rejected models in grey."
    yield Figure(partial(plots.closure_diagram, summary.advised), caption)
    test = summary.advised
    rows = test.table[["lr", "df", "pvalue", "adjusted_pvalue"]].copy()
    if len(summary.looks) > 1:
        rows["first pvalue"], rows["second pvalue"] = (t.table["pvalue"] for t in summary.looks)
    floor = f"No p-value can be below {1 / (test.n_resamples + 1):.2g}." if test.n_resamples else ""
    yield table(rows, floor)


def _other_tests(summary: Summary) -> Iterator[Block]:
    yield prose(
        "These assume large normal groups, and use every row. Where they find more than the test "
        "above, that is the usual reason. Flury's hierarchy also asks a finer question about "
        "orientation: CPC means that all principal axes are common, and CPC(q) that q of them "
        "are. So it can stop at CPC(1) where the closed test says that orientation differs. Its "
        "table is read from the bottom up: *jump-up* climbs until `pvalue` rejects a model as a "
        "whole, and *step-up* until `pvalue_next` rejects it against the row below. The smallest "
        "`aic` marks the best balance of fit and simplicity."
    )
    yield from findings.classical(summary)
    yield Sentences([summary.hierarchy.conclusion, *summary.hierarchy.notes])
    if summary.hierarchy:
        yield table(summary.hierarchy.table[["lr", "df", "pvalue", "pvalue_next", "aic"]])


# Copied notebooks name these keys, so they never change.
SECTIONS = {
    "verdict": Section("Do the groups differ, and how?", _verdict),
    "volumes": Section("How much?", _volumes),
    "pairs": Section("Which groups?", _pairs),
    "traits": Section("Which traits?", _traits),
    "correlations": Section("Do the correlations differ?", _correlations),
    "means": Section("Do the means differ?", _means),
    "caveats": Section("Can I trust it?", _caveats),
    "methods": Section("Methods, for a manuscript", _methods),
    "data": Section("What was read", _data, detail=True),
    "normality": Section("Normality and outlying rows", _normality, detail=True),
    "closed_test": Section("The closed test in full", _closed_test, detail=True),
    "other_tests": Section("The other tests", _other_tests, detail=True),
}


def contents(summary: Summary) -> Iterator[tuple[str, list[Block]]]:
    """Yield each section's name and blocks. The figures are numbered throughout."""
    numbers = itertools.count(1)
    for name, section in SECTIONS.items():
        yield name, numbered(section.blocks(summary), numbers)
