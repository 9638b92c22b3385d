"""Tick labels that do not collide, even in a figure as narrow as a journal's column."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from cpcbook.arrays import Array
from cpcbook.plots.labels import POINTS_PER_INCH, use_fonts

# The width of a digit in matplotlib's default font, and the least space between two labels, as
# fractions of the font size.
DIGIT_WIDTH = 0.64
LABEL_SPACING = 0.5
# A logarithmic axis that spans a smaller factor than this is nearly linear, and has even ticks.
NEARLY_LINEAR = 3
# Longer axes have ticks at these multiples of each power of ten, up to the factor that they span.
MULTIPLES_BY_SPAN = {12: (1, 1.5, 2, 3, 5, 7), 300: (1, 2, 5), np.inf: (1,)}
# Smaller names are not legible in print.
SMALLEST_FONT = 4
SLANTED: dict[str, Any] = {"rotation": 35, "ha": "right", "va": "top", "rotation_mode": "anchor"}
VERTICAL: dict[str, Any] = {
    "rotation": 90,
    "ha": "right",
    "va": "center",
    "rotation_mode": "anchor",
}


def linear_ticks(ax: Axes, max_intervals: int | Literal["auto"] = "auto") -> None:
    """Give the horizontal axis only as many ticks as there is room for when it is drawn."""
    if ax.get_xscale() == "linear":
        locator = _LinearLocator()
        locator.set_params(nbins=max_intervals)
        ax.xaxis.set_major_locator(locator)


def logarithmic_ticks(ax: Axes, direction: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers at as many ticks as there is room for."""
    ax.set(**{f"{direction}scale": "log"})
    axis = ax.xaxis if direction == "x" else ax.yaxis
    axis.set_major_locator(_LogarithmicLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


class _LinearLocator(AutoLocator):
    """Matplotlib's ticks, thinned if they collide. Matplotlib allows for only short numbers."""

    def __call__(self) -> Any:
        ticks = np.asarray(super().__call__())
        if len(ticks) < 2:
            return ticks
        # The tick at zero stays if it is in view, and otherwise the first tick that is.
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        anchor = 0 if low <= 0 <= high else ticks[np.argmax(ticks >= low)]
        multiples = np.round((ticks - anchor) / (ticks[1] - ticks[0]))
        for stride in range(1, len(ticks)):
            thinned = ticks[multiples % stride == 0]
            if _labels_fit(self.axis, thinned):
                break
        return thinned


class _LogarithmicLocator(LogLocator):
    """The densest of several sets of round numbers whose labels do not collide."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted([vmin, vmax])
        if high < NEARLY_LINEAR * low:
            locators: list[Any] = [MaxNLocator(intervals) for intervals in (5, 4, 3, 2)]
        else:
            locators = [
                LogLocator(subs=multiples, numticks=9)
                for span, multiples in MULTIPLES_BY_SPAN.items()
                if high < span * low
            ]
            locators += [LogLocator(numticks=count) for count in (5, 3, 2)]
        for locator in locators:
            ticks = np.asarray(locator.tick_values(low, high))
            if _labels_fit(self.axis, ticks):
                break
        return ticks


def _labels_fit(axis: Any, ticks: Array) -> bool:
    """Estimate whether the labels of these ticks would stay apart, at the axis's present size."""
    low, high = sorted(axis.get_view_interval())
    visible = ticks[(low <= ticks) & (ticks <= high)]
    if len(visible) < 2:
        return True

    # The positions and extents of the labels along the axis, in typographic points.
    scale = axis.get_transform()
    start, end = scale.transform(np.array([low, high]))
    is_horizontal = axis.axis_name == "x"
    pixels = axis.axes.bbox.width if is_horizontal else axis.axes.bbox.height
    length = pixels * POINTS_PER_INCH / axis.axes.figure.dpi
    positions = length * (scale.transform(visible) - start) / (end - start)
    font_size = axis.majorTicks[0].label1.get_size()
    extents = np.full(len(visible), font_size)
    if is_horizontal:
        labels = axis.get_major_formatter().format_ticks(visible)
        extents = DIGIT_WIDTH * font_size * np.array([len(label) for label in labels])

    needed = (extents[:-1] + extents[1:]) / 2 + LABEL_SPACING * font_size
    return bool(np.all(np.diff(positions) >= needed))


def fit_names(ax: Axes) -> None:
    """Turn and shrink the names along the axes of a heat map until they do not collide.

    The names must be one unit apart. This lays out the whole figure, so call it last.
    """
    use_fonts(ax.figure)
    column_names, row_names = ax.get_xticklabels(), ax.get_yticklabels()
    if not column_names or not row_names:
        return
    column_width, _ = _cell_size(ax)
    font_size = float(column_names[0].get_fontsize())
    widest = max(name.get_window_extent().width for name in column_names)
    needed = widest * POINTS_PER_INCH / ax.figure.dpi + LABEL_SPACING * font_size
    if column_names[0].get_rotation() != 0 or needed > column_width:
        # Slanted lines of text lie apart by the column's width times the sine of their angle.
        can_slant = column_width * np.sin(np.radians(SLANTED["rotation"])) > font_size
        for name in column_names:
            name.set(**(SLANTED if can_slant else VERTICAL))

    for names, room in zip([column_names, row_names], _cell_size(ax)):
        for name in names:
            name.set_fontsize(np.clip(room, SMALLEST_FONT, float(name.get_fontsize())))


def _cell_size(ax: Axes) -> Array:
    """Lay out the figure, and return the size of a unit square in typographic points."""
    ax.figure.canvas.draw()
    corner, opposite = ax.transData.transform([(0, 0), (1, 1)])
    return np.abs(opposite - corner) * POINTS_PER_INCH / ax.figure.dpi
