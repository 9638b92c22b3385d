"""The parts of a summary, put into words and tables for a reader."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpcbook.analysis.screen import other_tests
from cpcbook.analysis.summary import Summary
from cpcbook.effects.differences import Differences
from cpcbook.effects.jackknife import corrected
from cpcbook.effects.relative import RelativeComponents
from cpcbook.inputs.checks import listed
from cpcbook.notes import Note, of_kind
from cpcbook.report.blocks import Block, Sentences, table
from cpcbook.results import sentence
from cpcbook.tables import format_pvalue, rounded_alike

SHOWN = 15  # rows of a table


def verdict(summary: Summary) -> Iterator[Block]:
    """State the answer, each feature's p-value, and the largest differences."""
    yield Sentences([summary.conclusion], strong=True)
    yield Sentences([Note("Caution: ", note) for note in of_kind("alert", summary.notes)])
    pvalues = summary.table["adjusted_pvalue"].map(format_pvalue)
    yield table(pd.DataFrame({"finding": summary.table["finding"], "adjusted p-value": pvalues}))
    how = sentence(f"this is by {summary._plan.name}")
    if count := len(summary._screen.later_notes):
        how += f" Mind the {f'{count} caveats' if count > 1 else 'caveat'} below."
    yield Sentences([summary.differences.conclusion if summary.differences else "", how])


def pairs(found: Differences) -> Iterator[Block]:
    """List the pairs, from the one that lies furthest beyond chance."""
    rows = found.table
    order = np.argsort(-(rows["distance"] ** 2 - rows["chance"] ** 2).to_numpy())
    rows = rows.iloc[order[:SHOWN]]
    columns = {
        "differ": np.where(rows["adjusted_pvalue"] <= found.alpha, "yes", "not found"),
        "adjusted p-value": rows["adjusted_pvalue"].map(format_pvalue),
        "distance": rows["distance"].map("{:.2f}".format),
        "by chance": rows["chance"].map("{:.2f}".format),
        "volume ratio (95% interval)": _intervals(
            rows[["volume_ratio", "volume_low", "volume_high"]]
        ),
    }
    names = [f"{first} : {second}" for first, second in rows.index]
    caption = (
        "The distance is 0 for equal matrices, but samples always lie some way apart by chance."
    )
    if len(found.table) > SHOWN:
        caption += f" These are {SHOWN} of the {len(found.table)} pairs; --json lists them all."
    yield table(pd.DataFrame(columns).set_axis(names), caption)


def traits(found: RelativeComponents) -> Iterator[Block]:
    """List the traits whose variance differs most between the two groups."""
    rows = found.traits.dropna()
    rows = rows.loc[np.log(rows["ratio"]).abs().nlargest(SHOWN).index]
    yield Sentences([f"Here {found.first} is set against {found.second}. {found.conclusion}"])
    caption = f"Each trait's variance in {found.first} over that in {found.second}."
    if len(found.traits) > len(rows):
        caption += f" These are the {len(rows)} most extreme of {len(found.traits)}."
    yield table(_intervals(rows).to_frame("ratio (95% interval)").rename_axis(None), caption)


def caveats(summary: Summary) -> Iterator[Block]:
    """State each caveat."""
    above = ["Mind the caution under the conclusion."] if of_kind("alert", summary.notes) else []
    yield Sentences([*above, *summary._screen.later_notes] or ["The checks raised no caveat."])


def outlying_rows(summary: Summary) -> Iterator[Block]:
    """List the gross outliers, and the rows that the test ignored."""
    if len(summary.outliers):
        caption = "The rows furthest out, and their distance from the bulk in standard deviations."
        yield table(summary.outliers.head(SHOWN), caption)
    if summary.advised.ignored:
        ignored = listed(summary.advised.ignored, 100)
        yield Sentences([f"The reweighted scatter ignored these rows: {ignored}."])


def classical(summary: Summary) -> Iterator[Block]:
    """State what the published test and Box's M find."""
    yield Sentences(other_tests(summary.advised, summary.published, summary.box_m))


def _intervals(rows: pd.DataFrame) -> pd.Series:
    texts = []
    for ratio, low, high in rows.to_numpy():
        times, least, most = rounded_alike(corrected(ratio, low, high), low, high)
        texts.append(f"{times} ({least} to {most})")
    return pd.Series(texts, rows.index)
