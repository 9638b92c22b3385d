"""The book's colour-blind-safe style: each group's colour and marker, and their legend."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cpcbook.plots.labels import distinct, use_fonts

# Okabe and Ito's palette, and then some of Paul Tol's muted colours.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#888888", "#44AA99"),
)
MARKERS = "o^sDvPX<>p*h"
# These groups appear in the book in several selections and orders, and always keep their style.
_FIXED_STYLES = {
    **{"setosa": 0, "versicolor": 1, "virginica": 2},
    **{"male": 0, "female": 1},
    **{"Adelie": 0, "Gentoo": 1, "Chinstrap": 2},
}

# With more groups, a reader could not match the entries of a legend to the points.
MAX_LEGEND_GROUPS = 24
# A legend of more groups would hide the data, so it goes beside the axes.
MAX_GROUPS_INSIDE = 4
# A legend beside the axes needs another column at this many groups, to stay within their height.
GROUPS_PER_COLUMN = 15
# The size of a legend's text, from which `legend_below` estimates how many columns fit.
CHARACTERS_PER_INCH = 11
MARKER_CHARACTERS = 6
LINE_INCHES = 0.19


def use_style() -> None:
    """Make the book's style matplotlib's default, for all figures that are drawn afterwards.

    Returns
    -------
    None
        The style is set in `matplotlib.rcParams`.

    Examples
    --------
    >>> cb.plots.use_style()
    """
    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=COLOURS),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.dpi": 100,
            "figure.figsize": (6.4, 4),
            "font.size": 10,
            "legend.frameon": False,
            "legend.fontsize": "small",
        }
    )


def group_styles(names: Sequence[str]) -> list[dict[str, Any]]:
    """Return the `color` and `marker` of each group, as keyword arguments for matplotlib."""
    numbers = [_FIXED_STYLES[name] for name in names if name in _FIXED_STYLES]
    if len(set(numbers)) < len(names):
        numbers = list(range(len(names)))
    styles = []
    for number in numbers:
        # Each time that the colours start again, they are paired with different markers.
        cycle, position = divmod(number, len(COLOURS))
        marker = MARKERS[(position + cycle) % len(MARKERS)]
        styles.append({"color": COLOURS[position], "marker": marker})
    return styles


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    """Return `ax`, or if it is None, the axes of a new figure of this size in inches."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    return ax


def width_in_inches(ax: Axes) -> float:
    """Return the width of axes. Before the figure is drawn, this is only roughly the final one."""
    return float(ax.bbox.width / ax.figure.dpi)


def group_legend(
    parent: Any, names: Sequence[str], *lines: Line2D, outside: bool = False, **options: Any
) -> None:
    """Add a legend of the groups and of any further `lines` to axes or a figure.

    There is no legend if the groups are too many to tell apart.
    """
    if len(names) > MAX_LEGEND_GROUPS:
        return
    markers = [Line2D([], [], linestyle="", **style) for style in group_styles(names)]
    labels = [*distinct(names), *(str(line.get_label()) for line in lines)]
    if outside or (len(names) > MAX_GROUPS_INSIDE and not options):
        columns = 1 + len(names) // GROUPS_PER_COLUMN
        options = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": columns}
    # The labels are set afterwards, since matplotlib may hide one that begins with an underscore.
    legend = parent.legend([*markers, *lines], ["-"] * len(labels), **options)
    for text, label in zip(legend.get_texts(), labels):
        text.set_text(label)


def legend_below(figure: Any, names: Sequence[str]) -> None:
    """Put the legend of the groups under a figure, in as many columns as fit."""
    entry_characters = max(map(len, distinct(names))) + MARKER_CHARACTERS
    fitting = int(CHARACTERS_PER_INCH * figure.get_figwidth() / entry_characters)
    columns = max(1, min(len(names), fitting))
    if len(names) <= MAX_LEGEND_GROUPS:
        further_lines = len(names) // columns - 1
        figure.set_figheight(figure.get_figheight() + LINE_INCHES * further_lines)
    group_legend(figure, names, loc="outside lower center", ncols=columns, columnspacing=0.8)
    use_fonts(figure)
