"""The parts of chapter 9 and of the report that put a summary into words, tables and a picture."""

import numpy as np
import pandas as pd

from cpcbook.analysis.options import in_command_terms
from cpcbook.analysis.picture import telling_plane, tested_rows
from cpcbook.analysis.summary import Summary, other_tests
from cpcbook.book.display import announce, figure, say, show
from cpcbook.effects.differences import Differences
from cpcbook.effects.jackknife import corrected
from cpcbook.effects.relative import RelativeComponents
from cpcbook.inputs.checks import listed
from cpcbook.results import sentence
from cpcbook.tables import format_pvalue, rounded_alike

__all__ = [
    "caveats",
    "centred_ellipses",
    "classical",
    "outlying_rows",
    "pairs",
    "traits",
    "verdict",
]

SHOWN = 15  # rows of a table


def centred_ellipses(summary: Summary) -> None:
    """Draw the groups around one centre, in the plane where they differ most."""
    import matplotlib.pyplot as plt

    from cpcbook import plots
    from cpcbook.plots.style import legend_below

    groups = tested_rows(summary)
    _, ax = plt.subplots(figsize=(5.2, 3.9), layout="constrained")
    plots.ellipses(groups, variables=telling_plane(groups), centred=True, legend=False, ax=ax)
    flat = ax.dataLim.width > 2.5 * ax.dataLim.height
    ax.set_aspect("auto" if flat else "equal", adjustable="datalim")
    legend_below(ax.figure, groups.names)
    caption = "Figure 1. Ellipses that hold 95% of each group, moved to one centre."
    if len(groups.variables) > 2:
        caption += " These are the two variables in which they look least alike."
    figure(f"{caption} The two scales differ." if flat else caption)


def verdict(summary: Summary) -> None:
    """State the answer, each feature's p-value, and the largest differences."""
    announce(summary.conclusion)
    pvalues = summary.table["adjusted_pvalue"].map(format_pvalue)
    show(pd.DataFrame({"finding": summary.table["finding"], "adjusted p-value": pvalues}))
    how = sentence(f"this is by {summary._plan.name}")
    if count := len(summary.notes):
        how += f" Mind the {f'{count} caveats' if count > 1 else 'caveat'} below."
    say(summary.differences.conclusion if summary.differences else "", how)


def pairs(found: Differences) -> None:
    """List the pairs, from the one that lies furthest beyond chance."""
    table = found.table
    order = np.argsort(-(table["distance"] ** 2 - table["chance"] ** 2).to_numpy())
    table = table.iloc[order[:SHOWN]]
    columns = {
        "differ": np.where(table["adjusted_pvalue"] <= found.alpha, "yes", "not found"),
        "adjusted p-value": table["adjusted_pvalue"].map(format_pvalue),
        "distance": table["distance"].map("{:.2f}".format),
        "by chance": table["chance"].map("{:.2f}".format),
        "volume ratio (95% interval)": _intervals(
            table[["volume_ratio", "volume_low", "volume_high"]]
        ),
    }
    names = [f"{first} : {second}" for first, second in table.index]
    caption = (
        "The distance is 0 for equal matrices, but samples always lie some way apart by chance."
    )
    if len(found.table) > SHOWN:
        caption += f" These are {SHOWN} of the {len(found.table)} pairs; --json lists them all."
    show(pd.DataFrame(columns).set_axis(names), caption)


def traits(found: RelativeComponents) -> None:
    """List the traits whose variance differs most between the two groups."""
    table = found.traits.dropna()
    table = table.loc[np.log(table["ratio"]).abs().nlargest(SHOWN).index]
    say(f"Here {found.first} is set against {found.second}. {found.conclusion}")
    caption = f"Each trait's variance in {found.first} over that in {found.second}."
    if len(found.traits) > len(table):
        caption += f" These are the {len(table)} most extreme of {len(found.traits)}."
    show(_intervals(table).to_frame("ratio (95% interval)").rename_axis(None), caption)


def caveats(summary: Summary) -> None:
    """State each caveat, with the options that the command has for it."""
    say(*map(in_command_terms, summary.notes or ["The checks raised no caveat."]))


def outlying_rows(summary: Summary) -> None:
    """List the gross outliers, and the rows that the test ignored."""
    if len(summary.outliers):
        caption = "The rows furthest out, and their distance from the bulk in standard deviations."
        show(summary.outliers.head(SHOWN), caption)
    if summary.advised.ignored:
        say(f"The reweighted scatter ignored these rows: {listed(summary.advised.ignored, 100)}.")


def classical(summary: Summary) -> None:
    """State what the published test and Box's M find."""
    say(*other_tests(summary))


def _intervals(table: pd.DataFrame) -> pd.Series:
    texts = []
    for ratio, low, high in table.to_numpy():
        times, least, most = rounded_alike(corrected(ratio, low, high), low, high)
        texts.append(f"{times} ({least} to {most})")
    return pd.Series(texts, table.index)
