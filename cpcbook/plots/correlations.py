"""A picture of which correlations differ."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpcbook.errors import check_result
from cpcbook.inference.correlations import Correlations
from cpcbook.plots.fonts import with_fonts
from cpcbook.plots.style import distinct, legend_below, looks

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
    labels = dict(zip(result.spreads.index, distinct(result.spreads.index, 18)))
    new = ax is None
    if new:
        side = np.clip(1.8 + 0.14 * len(variables), 3.4, 6.2)
        ax = plt.subplots(
            1, 2, figsize=(side + 5.2, side), width_ratios=[side, 3.4], layout="constrained"
        )[1]
    found = pvalues <= result.alpha
    _triangle(ax[0], gaps, found, {name: labels[name] for name in variables})
    some = f"\n{len(variables)} of {len(labels)} variables" if len(variables) < len(labels) else ""
    ax[0].set_title(f"widest gap between groups{some}")
    _in_full(ax[1], values.loc[ranked[:MOST_PAIRS]], found, labels)
    which = f"the {MOST_PAIRS} clearest of {len(ranked):,}\n" if len(ranked) > MOST_PAIRS else ""
    ax[1].set_title(which + ("● = found to differ" if found.any() else "none found to differ"))
    if new:
        legend_below(ax[1].figure, list(values))
    return ax


def _triangle(ax: Axes, gaps: pd.Series, found: pd.Series, labels: dict[str, str]) -> None:
    variables, texts = list(labels), list(labels.values())

    def square(column: pd.Series) -> pd.DataFrame:
        return column.unstack("first").reindex(index=variables[1:], columns=variables[:-1])

    image = ax.imshow(
        square(gaps).to_numpy(float), cmap="Oranges", vmin=0, vmax=max(0.5, gaps.max())
    )
    rows, columns = np.nonzero(square(found.astype(float)).to_numpy() == 1)
    area = np.clip(400 / len(variables), 12, 40)
    ax.scatter(columns, rows, s=area, c="black", edgecolors="white", linewidths=0.6)
    few = len(variables) < 15
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    if not few or max(map(len, texts)) <= 3:
        slant = {"rotation": 0 if few else 90}
    ax.set_xticks(range(len(texts) - 1), texts[:-1], size=9 if few else 7, **slant)
    ax.set_yticks(range(len(texts) - 1), texts[1:], size=9 if few else 7)
    ax.figure.colorbar(image, ax=ax, shrink=0.6)


def _in_full(ax: Axes, shown: pd.DataFrame, found: pd.Series, labels: dict[str, str]) -> None:
    places, k = np.arange(len(shown)), shown.shape[1]
    # On one line, many groups' markers would hide each other.
    steps = np.linspace(-0.25, 0.25, k) if k > 3 else np.zeros(k)
    low, high = shown.min(axis=1), shown.max(axis=1)
    ax.barh(places, high - low, 0.7 if k > 3 else 0.1, low, color="0.92" if k > 3 else "0.8")
    ax.use_sticky_edges = False
    for (_, column), step, look in zip(shown.items(), steps, looks(list(shown))):
        ax.plot(column, places + step, linestyle="", markersize=4 if k > 3 else 5, **look)
    texts = [f"{labels[a]}, {labels[b]}{' ●' if found[a, b] else ''}" for a, b in shown.index]
    ax.set_yticks(places, texts, size=8)
    ax.set(xlabel="correlation", ylim=(len(shown) - 0.5, -0.5))
