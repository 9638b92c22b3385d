"""A picture of which correlations differ."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpcbook.errors import check_result
from cpcbook.inference.correlations import Correlations
from cpcbook.plots.fonts import with_fonts
from cpcbook.plots.style import distinct, legend_below, literal, looks

MOST_VARIABLES = 40
MOST_PAIRS = 12


@with_fonts
def correlations(result: Correlations, *, ax: Any = None) -> Any:
    """Draw the gap between the groups in every correlation, and the clearest ones in full.

    A dot marks those that are found to differ. Of over 40 variables, those with the clearest gaps
    are shown. `ax` is a row of two axes.

    Examples
    --------
    >>> len(cb.plots.correlations(cb.compare_correlations(iris)))
    2
    """
    check_result(result, Correlations, "compare_correlations")
    values, pvalues = result.table.iloc[:, :-1], result.table["adjusted_pvalue"]
    gaps = values.max(axis=1) - values.min(axis=1)
    ranked = gaps.index[np.lexsort([-gaps, pvalues])]
    involved = pd.unique(np.ravel(ranked.tolist()))[:MOST_VARIABLES]
    variables = [name for name in result.spreads.index if name in involved]
    new = ax is None
    if new:
        side = np.clip(1.8 + 0.13 * len(variables), 3.2, 6)
        ax = plt.subplots(
            1, 2, figsize=(side + 5.2, side), width_ratios=[side, 3], layout="constrained"
        )[1]
    _triangle(ax[0], gaps, pvalues <= result.alpha, variables)

    shown = values.loc[ranked[:MOST_PAIRS]]
    places, found = np.arange(len(shown)), pvalues[shown.index] <= result.alpha
    ax[1].hlines(places, shown.min(axis=1), shown.max(axis=1), color="0.8", zorder=0)
    for (_, column), look in zip(shown.items(), looks(list(shown))):
        ax[1].plot(column, places, linestyle="", markersize=5, **look)
    labels = [
        f"{literal(a, 18)}, {literal(b, 18)}{' •' if dot else ''}" for (a, b), dot in found.items()
    ]
    ax[1].set_yticks(places, labels, size=8)
    ax[1].set(xlabel="correlation", ylim=(len(shown) - 0.5, -0.5))
    if new:
        legend_below(ax[1].figure, list(shown))
    return ax


def _triangle(ax: Axes, gaps: pd.Series, found: pd.Series, variables: list[str]) -> None:
    def square(column: pd.Series) -> pd.DataFrame:
        return column.unstack("first").reindex(index=variables[1:], columns=variables[:-1])

    image = ax.imshow(
        square(gaps).to_numpy(float), cmap="Oranges", vmin=0, vmax=max(0.5, gaps.max())
    )
    rows, columns = np.nonzero(square(found.astype(float)).to_numpy() == 1)
    ax.scatter(
        columns,
        rows,
        s=np.clip(400 / len(variables), 10, 40),
        c="black",
        edgecolors="white",
        linewidths=0.6,
    )
    size, labels = 9 if len(variables) < 15 else 7, distinct(variables, 18)
    ax.set_xticks(range(len(labels) - 1), labels[:-1], rotation=90, size=size)
    ax.set_yticks(range(len(labels) - 1), labels[1:], size=size)
    ax.figure.colorbar(image, ax=ax, shrink=0.6, label="widest gap between groups")
