"""Figures of the eight models, of the closed test, and of simulated rates."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from cpcbook.errors import check_result
from cpcbook.estimate.models import FEATURES, MODELS, implies
from cpcbook.inference.closed import ClosedTest
from cpcbook.inference.closure import ELEMENTARY
from cpcbook.plots.data import draw_ellipse
from cpcbook.plots.labels import literal, with_fonts
from cpcbook.plots.style import COLOURS, axes_or_new, width_in_inches
from cpcbook.plots.ticks import fit_names
from cpcbook.simulate.designs import bivariate_covariance
from cpcbook.tables import format_pvalue

# The volume, shape and angle of the gallery's first group, and of the second where it differs.
_FIRST_GROUP = (1, 0.55, 0.5)
_SECOND_GROUP = (2.2, 0.25, 1.9)
# The column and level of each hypothesis in the closure diagram. The elementary ones are lowest.
_POSITIONS = {
    "EEE": (1, 2),
    **{"VEE": (0, 1), "EVE": (1, 1), "EEV": (2, 1)},
    **{"VVE": (0, 0), "VEV": (1, 0), "EVV": (2, 0)},
}
# In narrower axes, the boxes of the elementary hypotheses need more lines to stay apart.
NARROW_INCHES = 3
# A rate up to this would be written as 0%, and is shown as a dot so that the others stand out.
NEGLIGIBLE_RATE = 0.005
# The colour of a larger rate is so dark that its number is written in white.
DARK_RATE = 0.55
# A frame covers this fraction of its cell's width and height. Frames along the edges of the cells
# would make an unmarked cell between marked ones look marked too.
FRAME_SIZE = (0.8, 0.74)


def model_gallery(*, ax: Any = None) -> Any:
    """Draw the ellipses of two groups under each of the eight models.

    Each panel's title names the model and the features that it requires to be equal.

    Parameters
    ----------
    ax : array of eight matplotlib Axes, optional
        The axes to draw on. By default a new figure is made, with two rows of four.

    Returns
    -------
    array of eight matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> cb.plots.model_gallery()[1, 2].get_title().splitlines()
    ['EVV', 'same volume']
    """
    if ax is None:
        _, ax = plt.subplots(2, 4, figsize=(8, 4.6), layout="constrained")
    origin = np.zeros(2)
    first = bivariate_covariance(*_FIRST_GROUP)
    for panel, model in zip(np.ravel(ax), MODELS):
        is_equal = [letter == "E" for letter in model]
        second = bivariate_covariance(*np.where(is_equal, _FIRST_GROUP, _SECOND_GROUP))
        draw_ellipse(panel, origin, first, COLOURS[0])
        draw_ellipse(panel, origin, second, COLOURS[1], linestyle="--", major_axis=False)
        panel.set_title(f"{model}\n{_restriction(model)}", size=10)
        panel.set(aspect="equal", xlim=(-7.5, 7.5), ylim=(-7.5, 7.5))
        panel.set_axis_off()
    return ax


def _restriction(model: str) -> str:
    """Say in words what a model requires of the groups."""
    if model == "EEE":
        return "same matrix"
    if model == "VVV":
        return "unrestricted"
    equal_features = [feature for feature, letter in zip(FEATURES, model) if letter == "E"]
    return f"same {', '.join(equal_features)}"


def closure_diagram(result: ClosedTest | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the seven null hypotheses of the closed test, with arrows to those that they imply.

    The three elementary hypotheses are at the bottom, and their intersections are above them.

    Parameters
    ----------
    result : ClosedTest, optional
        The result of `closed_test`. If it is given, each hypothesis shows its p-value, each
        elementary hypothesis also shows its adjusted p-value in brackets, and the rejected
        hypotheses are grey.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> cb.plots.closure_diagram(cb.closed_test(iris)).get_title()
    'Selected: VEV (alpha = 0.05)'
    """
    if result is not None:
        check_result(result, ClosedTest, "closed_test")
    ax = axes_or_new(ax, 5.8, 3.9)
    boxes = {model: _draw_hypothesis(ax, model, result) for model in _POSITIONS}
    for stricter, (x, level) in _POSITIONS.items():
        for weaker, (weaker_x, weaker_level) in _POSITIONS.items():
            if weaker_level == level - 1 and implies(stricter, weaker):
                arrow = {
                    "arrowstyle": "-|>",
                    "color": "0.45",
                    "patchA": boxes[stricter].get_bbox_patch(),
                    "patchB": boxes[weaker].get_bbox_patch(),
                }
                ax.annotate("", (weaker_x, weaker_level), (x, level), arrowprops=arrow)
    ax.set(xlim=(-0.55, 2.55), ylim=(-0.35, 2.3))
    ax.set_axis_off()
    if result is not None:
        ax.set_title(f"Selected: {result.selected} (alpha = {result.alpha:g})")
    return ax


def _draw_hypothesis(ax: Axes, model: str, result: ClosedTest | None) -> Text:
    """Draw the box of one hypothesis in the closure diagram."""
    lines = [model]
    if model in ELEMENTARY:
        separator = "\n" if width_in_inches(ax) < NARROW_INCHES else " "
        lines = [f"{model}: same{separator}{FEATURES[model.index('E')]}"]
    rejected = False
    if result is not None:
        pvalue, adjusted_pvalue = result.table.loc[model, ["pvalue", "adjusted_pvalue"]]
        rejected = adjusted_pvalue <= result.alpha
        lines.append(format_pvalue(pvalue))
        if model in ELEMENTARY:
            lines.append(f"({format_pvalue(adjusted_pvalue)})")

    if rejected:
        ink, face, edge = "0.38", "0.9", "0.7"
    else:
        ink, face, edge = "black", "white", COLOURS[0]
    box = {"boxstyle": "round,pad=0.45", "facecolor": face, "edgecolor": edge, "linewidth": 1.5}
    x, y = _POSITIONS[model]
    return ax.text(x, y, "\n".join(lines), ha="center", va="center", size=9, color=ink, bbox=box)


@with_fonts
def rate_map(rates: pd.DataFrame, *, marked: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a table of rates, such as simulated rejection rates, as a heat map in per cent.

    Parameters
    ----------
    rates : DataFrame
        Rates between 0 and 1. Those up to 0.5% are shown as a dot.
    marked : array or DataFrame of bool, optional
        Which rates to frame. It has the shape of `rates`, and is matched by position.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> rates = pd.DataFrame({"EEE": [0.95, 0.2], "VEE": [0.05, 0.8]}, ["equal", "doubled"])
    >>> [text.get_text() for text in cb.plots.rate_map(rates).texts]
    ['95', '5', '20', '80']
    """
    check_result(rates, pd.DataFrame, "pandas.DataFrame, with rates in its cells")
    n_rows, n_columns = rates.shape
    ax = axes_or_new(ax, 2 + 0.55 * n_columns, 0.8 + 0.28 * n_rows)
    ax.imshow(rates, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    is_marked = np.zeros(rates.shape, dtype=bool) if marked is None else np.asarray(marked)
    width, height = FRAME_SIZE
    for (row, column), rate in np.ndenumerate(rates.to_numpy()):
        text = "·" if rate <= NEGLIGIBLE_RATE else f"{100 * rate:.0f}"
        ink = "white" if rate > DARK_RATE else "black"
        ax.text(column, row, text, ha="center", va="center", size=9, color=ink)
        if is_marked[row, column]:
            corner = column - width / 2, row - height / 2
            ax.add_patch(Rectangle(corner, width, height, fill=False, color=COLOURS[1], lw=1.6))
    ax.set_xticks(range(n_columns), [literal(name) for name in rates.columns], size=9)
    ax.set_yticks(range(n_rows), [literal(name) for name in rates.index], size=9)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    fit_names(ax)
    return ax
