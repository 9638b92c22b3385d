"""Figures of effect sizes: how much the groups differ, which groups, and in which variables."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cpcbook.arrays import Array
from cpcbook.effects.differences import Differences
from cpcbook.effects.relative import RelativeComponents
from cpcbook.errors import check_result
from cpcbook.plots.labels import distinct, label_points, with_fonts
from cpcbook.plots.style import COLOURS, axes_or_new, group_styles, width_in_inches
from cpcbook.plots.ticks import linear_ticks, logarithmic_ticks
from cpcbook.tables import rounded

# More bars, each with its variable's name, would not fit on a page.
MAX_VARIABLES = 25
# If the names of the groups have more characters in all, the map shows numbers and a key.
MAX_CHARACTERS_ON_MAP = 110
# A column of that key with more entries would be taller than the map.
MAX_KEY_ROWS = 26
# If the names of two groups have more characters together, their title takes two lines.
MAX_TITLE_CHARACTERS = 18
# In a narrower panel, the title and the axis label of a component take two lines.
NARROW_INCHES = 1.5


@with_fonts
def volumes(result: Differences, *, ax: Axes | None = None) -> Axes:
    """Draw each group's volume with its 95% confidence interval, on a logarithmic scale.

    The volume is the geometric mean of the eigenvalues of the covariance matrix, here corrected for
    bias. Two groups can differ although their intervals overlap, so judge a pair by the confidence
    interval of its ratio, in `result.table`.

    Parameters
    ----------
    result : Differences
        The result of `differences`.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on, with the largest volume at the top.

    Examples
    --------
    >>> [label.get_text() for label in cb.plots.volumes(cb.differences(iris)).get_yticklabels()]
    ['virginica', 'versicolor', 'setosa']
    """
    check_result(result, Differences, "differences")
    names = list(result.volumes.index)
    styles = dict(zip(names, group_styles(names)))
    table = result.volumes.sort_values("volume", ascending=False)
    ax = axes_or_new(ax, 6.4, 1.15 + 0.28 * len(names))
    for y, (name, estimate) in enumerate(table.iterrows()):
        ax.plot([estimate["low"], estimate["high"]], [y, y], color=styles[name]["color"])
        ax.plot(estimate["volume"], y, **styles[name])
    ax.set_yticks(range(len(names)), distinct(table.index, 40))
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.set_xlabel("volume: geometric mean of the\neigenvalues (logarithmic scale)")
    logarithmic_ticks(ax, "x")
    return ax


@with_fonts
def group_map(result: Differences, *, ax: Axes | None = None) -> Axes:
    """Draw the groups as points whose spacing shows the distances between their matrices.

    The map is the classical multidimensional scaling of the Riemannian distances, which is also
    called principal coordinates analysis. Each axis label gives that coordinate's share of the sum
    of squares of all the coordinates. A scale bar shows the 95th percentile of the distance under
    the null hypothesis of equal matrices. That percentile differs between pairs, and the bar is
    the median over all pairs.

    Parameters
    ----------
    result : Differences
        The result of `differences`.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> cb.plots.group_map(cb.differences(iris)).get_xlabel()
    'principal coordinate 1 (83%)'
    """
    check_result(result, Differences, "differences")
    names = list(result.coordinates.index)
    styles = group_styles(names)
    labels = distinct(names, 40)
    needs_key = sum(map(len, labels)) > MAX_CHARACTERS_ON_MAP
    width, height = (9, 5.2) if needs_key else (5.8, 4)
    ax = axes_or_new(ax, width, height)

    points = result.coordinates.reindex(columns=[1, 2], fill_value=0).to_numpy()
    for (x, y), style in zip(points, styles):
        ax.plot(x, y, linestyle="", markersize=7, **style)
    _draw_null_percentile(ax, points, result.table["chance_high"].median())
    ax.margins(0.22, 0.2)
    ax.set_aspect("equal", adjustable="datalim")
    linear_ticks(ax)

    total = np.sum(result.coordinates.to_numpy() ** 2)
    shares = np.sum(points**2, axis=0) / total if total > 0 else np.zeros(2)
    ax.set_xlabel(f"principal coordinate 1 ({shares[0]:.0%})")
    ax.set_ylabel(f"principal coordinate 2 ({shares[1]:.0%})")

    if needs_key:
        _add_numbered_key(ax, labels, styles)
        labels = [str(number) for number in range(1, len(names) + 1)]
    label_points(ax, points, labels)
    return ax


def _draw_null_percentile(ax: Axes, points: Array, length: float) -> None:
    """Draw a scale bar of this length below the points of a map."""
    left, lowest = points.min(axis=0)
    extent = max(length, *np.ptp(points, axis=0))
    y = lowest - 0.35 * extent
    ax.plot([left, left + length], [y, y], "|-", color="0.4")
    ax.annotate(
        "95th percentile of the\nnull distribution",
        (left, y),
        (0, 6),
        textcoords="offset points",
        va="bottom",
        size=8,
    )


def _add_numbered_key(ax: Axes, labels: list[str], styles: list[dict[str, Any]]) -> None:
    markers = [Line2D([], [], linestyle="", **style) for style in styles]
    entries = [f"{number}  {label}" for number, label in enumerate(labels, 1)]
    columns = 1 + (len(labels) - 1) // MAX_KEY_ROWS
    ax.legend(
        markers, entries, loc="center left", bbox_to_anchor=(1, 0.5), ncols=columns, fontsize=8
    )


@with_fonts
def relative_components(result: RelativeComponents, *, ax: Any = None) -> Any:
    """Draw the variance ratios of two groups, and the variables behind the extreme ones.

    The first panel shows the ratio of each relative component, over a band that holds the central
    95% of that ratio's null distribution. The other two show how the variables correlate with the
    first and the last component. Of more than 25 variables, those with the largest absolute
    correlations are shown.

    Parameters
    ----------
    result : RelativeComponents
        The result of `relative_components`.
    ax : sequence of three matplotlib Axes, optional
        The axes to draw on, from left to right. By default a new figure is made.

    Returns
    -------
    sequence of three matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> components = cb.relative_components(iris, "setosa", "versicolor")
    >>> cb.plots.relative_components(components)[1].get_title()
    'RC1: ratio 2.6'
    """
    check_result(result, RelativeComponents, "relative_components")
    extremes = result.correlations.iloc[:, [0, -1]]
    shown = extremes.abs().max(axis=1).nlargest(MAX_VARIABLES).index
    extremes = extremes[extremes.index.isin(shown)]
    if ax is None:
        height = max(3.2, 1.2 + 0.2 * len(extremes))
        _, ax = plt.subplots(
            1, 3, figsize=(9.2, height), width_ratios=[3, 2, 2], layout="constrained"
        )
    _draw_ratios(ax[0], result)
    for panel, name in zip(ax[1:], extremes):
        _draw_component(panel, extremes[name], result.table.loc[name, "ratio"])
    ax[2].tick_params(labelleft=False)
    return ax


def _draw_ratios(ax: Axes, result: RelativeComponents) -> None:
    numbers = np.arange(1, len(result.ratios) + 1)
    low, high = result.table["chance_low"], result.table["chance_high"]
    band_label = "central 95% of the\nnull distribution"
    ax.plot(numbers, result.ratios, "o-", color=COLOURS[0], markersize=4, label="observed")
    ax.fill_between(numbers, low, high, color="0.85", linewidth=0, label=band_label)
    ax.axhline(1, color="0.6", linewidth=1, zorder=1)
    first, second = distinct([result.first, result.second], 30)
    separator = "\n" if len(first + second) > MAX_TITLE_CHARACTERS else " "
    ax.set_title(f"{first}{separator}relative to {second}")
    ax.set(xlabel="relative component", ylabel="variance ratio\n(logarithmic scale)")
    ax.set_xticks(numbers[:: 1 + len(numbers) // 9])
    ax.legend()
    logarithmic_ticks(ax, "y")


def _draw_component(ax: Axes, correlations: pd.Series, ratio: float) -> None:
    """Draw the correlation of each variable with one relative component."""
    positions = range(len(correlations))
    ax.barh(positions, correlations, height=0.6, color=COLOURS[0])
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set_yticks(positions, distinct(correlations.index, 26), size=9)
    ratio_text = rounded(ratio) if ratio >= 1 else f"1/{rounded(1 / ratio)}"
    separator = "\n" if width_in_inches(ax) < NARROW_INCHES else " "
    ax.set(
        title=f"{correlations.name}:{separator}ratio {ratio_text}",
        xlabel=f"correlation{separator}with {correlations.name}",
        xlim=(-1, 1),
        ylim=(len(correlations) - 0.5, -0.5),
    )
    linear_ticks(ax)
