"""A figure of the correlations that differ between groups."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpcbook.errors import check_result
from cpcbook.inference.correlations import Correlations
from cpcbook.plots.labels import distinct, with_fonts
from cpcbook.plots.style import group_styles, legend_below
from cpcbook.plots.ticks import SLANTED, VERTICAL, fit_names, linear_ticks

# With more variables or pairs, their names would be too small to read.
MAX_VARIABLES = 40
MAX_PAIRS = 12
# From this number of variables on, their names are small and stand vertically.
MANY_VARIABLES = 15
# Names with at most this many characters fit side by side.
SHORT_NAME = 3
# The colour scale reaches at least this difference, so that small differences look pale.
MIN_COLOUR_RANGE = 0.5
# The markers of more groups would hide each other on one line, so they are staggered.
MAX_GROUPS_ON_LINE = 3


@with_fonts
def correlations(result: Correlations, *, ax: Any = None) -> Any:
    """Draw how much each correlation differs between the groups.

    The first panel shows, for each pair of variables, the difference between the highest and the
    lowest correlation of any group. The second shows every group's correlation for the twelve pairs
    with the smallest adjusted p-values. A dot marks a significant difference. Of more than 40
    variables, those in the pairs with the smallest adjusted p-values are shown.

    Parameters
    ----------
    result : Correlations
        The result of `compare_correlations`.
    ax : sequence of two matplotlib Axes, optional
        The axes to draw on. By default a new figure is made, with a legend of the groups.

    Returns
    -------
    sequence of two matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> len(cb.plots.correlations(cb.compare_correlations(iris)))
    2
    """
    check_result(result, Correlations, "compare_correlations")
    by_group = result.table.iloc[:, :-1]
    pvalues = result.table["adjusted_pvalue"]
    significant = pvalues <= result.alpha
    ranges = by_group.max(axis=1) - by_group.min(axis=1)
    # Among equal p-values, the pair with the larger range comes first.
    ranked_pairs = ranges.index[np.lexsort([-ranges, pvalues])]

    all_variables = result.spreads.index
    labels = dict(zip(all_variables, distinct(all_variables, 18)))
    leading_variables = pd.unique(np.ravel(ranked_pairs.tolist()))[:MAX_VARIABLES]
    shown_labels = {name: labels[name] for name in all_variables if name in leading_variables}

    is_new_figure = ax is None
    if is_new_figure:
        side = np.clip(1.8 + 0.14 * len(shown_labels), 3.4, 6.2)
        _, ax = plt.subplots(
            1, 2, figsize=(side + 5.2, side), width_ratios=[side, 3.4], layout="constrained"
        )

    _draw_ranges(ax[0], ranges, significant, shown_labels)
    title = "largest difference\nbetween two groups"
    if len(shown_labels) < len(labels):
        title += f"\n({len(shown_labels)} of {len(labels)} variables)"
    ax[0].set_title(title)

    _draw_pairs(ax[1], by_group.loc[ranked_pairs[:MAX_PAIRS]], significant, labels)
    title = "● significant difference" if significant.any() else "no significant difference"
    if len(ranked_pairs) > MAX_PAIRS:
        title = (
            f"the {MAX_PAIRS} of {len(ranked_pairs):,} pairs with\nthe smallest p-values\n{title}"
        )
    ax[1].set_title(title)

    if is_new_figure:
        legend_below(ax[1].figure, list(by_group))
    else:
        fit_names(ax[0])
    return ax


def _draw_ranges(
    ax: Axes, ranges: pd.Series, significant: pd.Series, labels: dict[str, str]
) -> None:
    """Draw the range of each correlation over the groups, as the lower triangle of a matrix."""
    variables, names = list(labels), list(labels.values())

    def as_triangle(by_pair: pd.Series) -> Any:
        matrix = by_pair.astype(float).unstack("first")
        return matrix.reindex(index=variables[1:], columns=variables[:-1]).to_numpy()

    darkest = max(MIN_COLOUR_RANGE, ranges.max())
    image = ax.imshow(as_triangle(ranges), cmap="Oranges", vmin=0, vmax=darkest)
    ax.figure.colorbar(image, ax=ax, shrink=0.6)
    rows, columns = np.nonzero(as_triangle(significant) == 1)
    dot_area = np.clip(400 / len(variables), 12, 40)
    ax.scatter(columns, rows, s=dot_area, c="black", edgecolors="white", linewidths=0.6)

    if len(variables) >= MANY_VARIABLES:
        font_size, direction = 7, VERTICAL
    elif max(map(len, names)) > SHORT_NAME:
        font_size, direction = 9, SLANTED
    else:
        font_size, direction = 9, {}
    positions = range(len(names) - 1)
    ax.set_xticks(positions, names[:-1], size=font_size, **direction)
    ax.set_yticks(positions, names[1:], size=font_size)


def _draw_pairs(
    ax: Axes, by_group: pd.DataFrame, significant: pd.Series, labels: dict[str, str]
) -> None:
    """Draw every group's correlation for a few pairs of variables, over a bar of their range."""
    n_pairs, k = by_group.shape
    positions = np.arange(n_pairs)
    if k > MAX_GROUPS_ON_LINE:
        offsets = np.linspace(-0.25, 0.25, k)
        bar_height, bar_colour, marker_size = 0.7, "0.92", 4
    else:
        offsets = np.zeros(k)
        bar_height, bar_colour, marker_size = 0.1, "0.8", 5

    lowest, highest = by_group.min(axis=1), by_group.max(axis=1)
    ax.barh(positions, highest - lowest, bar_height, left=lowest, color=bar_colour)
    ax.use_sticky_edges = False  # or the axis would end at a bar, and cut its marker in half
    for (_, values), offset, style in zip(by_group.items(), offsets, group_styles(list(by_group))):
        ax.plot(values, positions + offset, linestyle="", markersize=marker_size, **style)

    pair_names = []
    for first, second in by_group.index:
        dot = " ●" if significant[first, second] else ""
        pair_names.append(f"{labels[first]}, {labels[second]}{dot}")
    ax.set_yticks(positions, pair_names, size=8)
    ax.set(xlabel="correlation", ylim=(n_pairs - 0.5, -0.5))
    linear_ticks(ax)
