"""The parts of a summary, put into words and tables for a reader."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpcbook.analysis.screen import other_tests
from cpcbook.analysis.summary import Summary
from cpcbook.effects.differences import VOLUME, Differences
from cpcbook.effects.jackknife import larger_first
from cpcbook.effects.relative import RelativeComponents
from cpcbook.inference.families import clearest
from cpcbook.notes import Note, of_kind
from cpcbook.report.blocks import Block, Sentences, table
from cpcbook.tables import format_pvalue
from cpcbook.text import listed

SHOWN = 15  # rows of a table


def verdict(summary: Summary) -> Iterator[Block]:
    """State the answer, each feature's p-value, and the largest differences."""
    yield Sentences([summary.conclusion], strong=True)
    yield Sentences([Note("Caution: ", note) for note in of_kind("alert", summary.notes)])
    yield table(summary._screen.table)
    how = summary._how
    if count := len(summary._screen.later_notes):
        how += f" Mind the {f'{count} caveats' if count > 1 else 'caveat'} below."
    yield Sentences([*summary._on_sizes, how])


def pairs(found: Differences) -> Iterator[Block]:
    """List the pairs, from the one that lies furthest beyond chance."""
    rows = found.table
    order = np.argsort(-(rows["distance"] ** 2 - rows["chance"] ** 2).to_numpy())
    rows = rows.iloc[order[:SHOWN]]
    bounds = np.where(rows["pvalue"] <= 1.000001 / (found.n_resamples + 1), " or less", "")
    columns = {
        "differ": np.where(rows["adjusted_pvalue"] <= found.alpha, "yes", "not found"),
        "adjusted p-value": rows["adjusted_pvalue"].map(format_pvalue) + bounds,
        "distance": rows["distance"].map("{:.2f}".format),
        "limit of chance": rows["chance_high"].map("{:.2f}".format),
        **_ratios(rows[VOLUME], list(rows.index), "larger volume"),
    }
    names = [f"{first} : {second}" for first, second in rows.index]
    caption = (
        "The distance is 0 for equal matrices, but their samples lie apart by chance: under the "
        "limit 95% of the time. Only the p-values allow for the number of pairs."
    )
    if len(found.table) > SHOWN:
        caption += f" These are {SHOWN} of the {len(found.table)} pairs; --json lists them all."
    yield table(pd.DataFrame(columns).set_axis(names), caption)


def traits(found: RelativeComponents) -> Iterator[Block]:
    """List the traits whose variance differs most between the two groups."""
    rows = found.traits.dropna()
    rows = rows.loc[np.log(rows["ratio"]).abs().nlargest(SHOWN).index]
    yield Sentences([f"Here {found.first} is set against {found.second}. {found.conclusion}"])
    caption = "Each trait's ratio of variances. The intervals don't allow for the number of traits."
    if len(found.traits) > len(rows):
        caption += f" These are the {len(rows)} most extreme of {len(found.traits)}."
    columns = _ratios(rows, [(found.first, found.second)] * len(rows), "larger variance")
    yield table(pd.DataFrame(columns, list(rows.index)), caption)


def family(found: pd.DataFrame, n_resamples: int, what: str) -> Block:
    """List each group's values beside their p-value, for the clearest rows if they are many."""
    rows = clearest(found, SHOWN)
    pvalues = [format_pvalue(pvalue, n_resamples) for pvalue in rows["adjusted_pvalue"]]
    names = [" with ".join(row) if isinstance(row, tuple) else row for row in rows.index]
    caption = f"Each group's {what}."
    if len(rows) < len(found):
        caption += f" These are the {len(rows)} clearest of {len(found):,}."
    return table(rows.iloc[:, :-1].assign(**{"adjusted p-value": pvalues}).set_axis(names), caption)


def caveats(summary: Summary) -> Iterator[Block]:
    """State each caveat."""
    above = ["Mind the caution under the conclusion."] if of_kind("alert", summary.notes) else []
    yield Sentences([*above, *summary._screen.later_notes] or ["The checks raised no caveat."])


def outlying_rows(summary: Summary) -> Iterator[Block]:
    """List the gross outliers, and the rows that the test ignored."""
    if len(summary.outliers):
        caption = "The rows furthest out, and their distance from the bulk in standard deviations."
        yield table(summary.outliers.head(SHOWN), caption)
    names = ["The first look", "The second look"] if len(summary.looks) > 1 else ["The test"]
    for name, test in zip(names, summary.looks):
        if test.ignored:
            yield Sentences([f"{name} left out these rows: {listed(test.ignored, 100)}."])


def classical(summary: Summary) -> Iterator[Block]:
    """State what the published test and Box's M find."""
    yield Sentences(other_tests(summary.advised, summary.published, summary.box_m, summary.groups))


def _ratios(rows: pd.DataFrame, pairs: list[tuple[str, str]], title: str) -> dict[str, list[str]]:
    """Give each ratio as the sentences do: the more variable group over the other."""
    larger, texts = [], []
    for pair, values in zip(pairs, rows.to_numpy()):
        (more, _), (times, least, most) = larger_first(pair, *values)
        larger.append(more)
        texts.append(f"{times} ({least} to {most})")
    return {title: larger, "times as large (95% interval)": texts}
