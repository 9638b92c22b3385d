"""Pictures of how much the groups differ, which groups, and in which traits."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from cpcbook.effects.differences import Differences
from cpcbook.effects.relative import RelativeComponents
from cpcbook.errors import check_result
from cpcbook.plots.fonts import with_fonts
from cpcbook.plots.labels import label_points
from cpcbook.plots.style import COLOURS, axes_or_new, distinct, looks
from cpcbook.tables import rounded

MOST_TRAITS = 25
LONGEST_ON_MAP = 110  # characters of all names together; beyond it, the map has numbers and a key


@with_fonts
def volumes(result: Differences, *, ax: Axes | None = None) -> Axes:
    """Draw each group's volume with its own 95% interval, on a logarithmic scale.

    Examples
    --------
    >>> [label.get_text() for label in cb.plots.volumes(cb.differences(iris)).get_yticklabels()]
    ['virginica', 'versicolor', 'setosa']
    """
    check_result(result, Differences, "differences")
    names = list(result.volumes.index)
    table = result.volumes.sort_values("volume", ascending=False)
    ax, look = axes_or_new(ax, 6.4, 1 + 0.28 * len(names)), dict(zip(names, looks(names)))
    for place, (name, row) in enumerate(table.iterrows()):
        ax.plot([row["low"], row["high"]], [place, place], color=look[name]["color"])
        ax.plot(row["volume"], place, **look[name])
    ax.set_yticks(range(len(names)), distinct(table.index, 40))
    ax.set(xlabel="volume: the variance in an average direction", ylim=(len(names) - 0.4, -0.6))
    _ratio_axis(ax, "x")
    return ax


@with_fonts
def group_map(result: Differences, *, ax: Axes | None = None) -> Axes:
    """Draw the groups so that their spacing shows their distances. A bar shows chance's limit.

    Examples
    --------
    >>> cb.plots.group_map(cb.differences(iris)).get_xlabel()
    'first axis (83% of the spread)'
    """
    check_result(result, Differences, "differences")
    names = list(result.coordinates.index)
    places = result.coordinates.reindex(columns=[1, 2], fill_value=0).to_numpy()
    shares = (places**2).sum(axis=0) / max(1e-300, (result.coordinates**2).to_numpy().sum())
    labels = distinct(names, 40)
    keyed = sum(map(len, labels)) > LONGEST_ON_MAP
    ax = axes_or_new(ax, *((9, 5.2) if keyed else (5.8, 4)))
    for place, look in zip(places, looks(names)):
        ax.plot(*place, linestyle="", markersize=7, **look)

    chance, (left, bottom) = result.table["chance_high"].median(), places.min(axis=0)
    bottom -= 0.2 * max(chance, *np.ptp(places, axis=0))
    ax.plot([left, left + chance], [bottom, bottom], "|-", color="0.4")
    below: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "bottom"}
    ax.annotate("95% limit of chance", (left + chance / 2, bottom), (0, 5), size=8, **below)
    ax.margins(0.22, 0.2)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(
        xlabel=f"first axis ({shares[0]:.0%} of the spread)",
        ylabel=f"second axis ({shares[1]:.0%})",
    )
    if keyed:
        handles = [Line2D([], [], linestyle="", **look) for look in looks(names)]
        key = [f"{number}  {label}" for number, label in enumerate(labels, 1)]
        columns = 1 + (len(names) - 1) // 26
        ax.legend(
            handles, key, loc="center left", bbox_to_anchor=(1, 0.5), ncols=columns, fontsize=8
        )
        labels = [str(number) for number in range(1, len(names) + 1)]
    label_points(ax, places, labels)
    return ax


@with_fonts
def relative_components(result: RelativeComponents, *, ax: Any = None) -> Any:
    """Draw the variance ratios beside chance, and the traits behind the two extreme components.

    Of many traits, those with the largest correlations are shown. `ax` is a row of three axes.

    Examples
    --------
    >>> found = cb.relative_components(iris, "setosa", "versicolor")
    >>> cb.plots.relative_components(found)[1].get_title()
    'RC1: ratio 2.6'
    """
    check_result(result, RelativeComponents, "relative_components")
    extremes = result.correlations.iloc[:, [0, -1]]
    largest = extremes.abs().max(axis=1).nlargest(MOST_TRAITS).index
    extremes = extremes[extremes.index.isin(largest)]
    if ax is None:
        height = max(3.2, 1.2 + 0.2 * len(extremes))
        ax = plt.subplots(
            1, 3, figsize=(9.2, height), width_ratios=[3, 2, 2], layout="constrained"
        )[1]
    numbers = np.arange(1, len(result.ratios) + 1)
    ax[0].plot(numbers, result.ratios, "o-", color=COLOURS[0], markersize=4, label="observed")
    band = result.table["chance_low"], result.table["chance_high"]
    ax[0].fill_between(numbers, *band, color="0.85", linewidth=0, label="95% of equal pairs")
    ax[0].axhline(1, color="0.6", linewidth=1, zorder=1)
    first, second = distinct([result.first, result.second], 30)
    ax[0].set(xlabel="relative component", ylabel="ratio of variances")
    ax[0].set_title(
        f"{first}\nover {second}" if len(first + second) > 24 else f"{first} over {second}"
    )
    ax[0].set_xticks(numbers[:: 1 + len(numbers) // 9])
    ax[0].legend()
    _ratio_axis(ax[0], "y")
    for panel, name in zip(ax[1:], extremes):
        panel.barh(range(len(extremes)), extremes[name], height=0.6, color=COLOURS[0])
        panel.axvline(0, color="0.4", linewidth=0.8)
        panel.set_yticks(range(len(extremes)), distinct(extremes.index, 26), size=9)
        ratio = result.table.loc[name, "ratio"]
        title = f"{name}: ratio {rounded(ratio) if ratio >= 1 else '1/' + rounded(1 / ratio)}"
        panel.set(
            title=title,
            xlabel="correlation with it",
            xlim=(-1, 1),
            ylim=(len(extremes) - 0.5, -0.5),
        )
    ax[2].tick_params(labelleft=False)
    return ax


def _ratio_axis(ax: Axes, which: str) -> None:
    """Use a logarithmic scale with plain numbers."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high < 12 * low else (1, 2, 5) if high < 300 * low else (1,)
    axis.set_major_locator(MaxNLocator(5) if high < 3 * low else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
