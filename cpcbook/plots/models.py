"""Pictures of the eight models, of the closed test, and of simulated rates."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpcbook.errors import check_result
from cpcbook.estimate.models import FEATURES, MODELS, implies
from cpcbook.inference.closed import ClosedTest
from cpcbook.inference.closure import ELEMENTARY
from cpcbook.plots.data import draw_ellipse
from cpcbook.plots.fonts import with_fonts
from cpcbook.plots.style import COLOURS, axes_or_new, literal
from cpcbook.simulate.designs import bivariate_covariance
from cpcbook.tables import format_pvalue

_PLACES = {"EEE": (1, 2), "VEE": (0, 1), "EVE": (1, 1), "EEV": (2, 1)}
_PLACES |= {"VVE": (0, 0), "VEV": (1, 0), "EVV": (2, 0)}


def model_gallery(*, ax: Any = None) -> Any:
    """Draw two groups under each model, titled by its claim. `ax` is an array of eight axes.

    Examples
    --------
    >>> cb.plots.model_gallery()[1, 2].get_title().splitlines()
    ['EVV', 'same volume']
    """
    if ax is None:
        _, ax = plt.subplots(2, 4, figsize=(8, 4.6), layout="constrained")
    first, second = (1, 0.55, 0.5), (2.2, 0.25, 1.9)
    for panel, model in zip(np.ravel(ax), MODELS):
        own = [a if letter == "E" else b for letter, a, b in zip(model, first, second)]
        draw_ellipse(panel, np.zeros(2), bivariate_covariance(*first), COLOURS[0])
        draw_ellipse(panel, np.zeros(2), bivariate_covariance(*own), COLOURS[1], style="--")
        same = [feature for feature, letter in zip(FEATURES, model) if letter == "E"]
        claim = {"EEE": "same matrix", "VVV": "no claim"}.get(model, f"same {', '.join(same)}")
        panel.set_title(f"{model}\n{claim}", size=10)
        panel.set(aspect="equal", xlim=(-7.5, 7.5), ylim=(-7.5, 7.5))
        panel.set_axis_off()
    return ax


def closure_diagram(result: ClosedTest | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the seven hypotheses, with an arrow from each to those that it implies.

    With a result, each shows its p-value, the bottom three their adjusted p-value in brackets,
    and the rejected ones are grey.

    Examples
    --------
    >>> cb.plots.closure_diagram(cb.closed_test(iris)).get_title()
    'Selected: VEV (alpha = 0.05)'
    """
    if result is not None:
        check_result(result, ClosedTest, "closed_test")
    ax = axes_or_new(ax, 5.8, 3.9)
    boxes = {}
    for model, place in _PLACES.items():
        lines, rejected = [model], False
        if model in ELEMENTARY:
            lines = [f"{model}: same {FEATURES[model.index('E')]}"]
        if result is not None:
            pvalue, adjusted = result.table.loc[model, ["pvalue", "adjusted_pvalue"]]
            bracket = f"\n({format_pvalue(adjusted)})" if model in ELEMENTARY else ""
            lines.append(format_pvalue(pvalue) + bracket)
            rejected = adjusted <= result.alpha
        face, edge = ("0.9", "0.7") if rejected else ("white", COLOURS[0])
        box = {"boxstyle": "round,pad=0.45", "facecolor": face, "edgecolor": edge, "linewidth": 1.5}
        colour = "0.38" if rejected else "black"
        text = "\n".join(lines)
        boxes[model] = ax.text(
            *place, text, ha="center", va="center", size=9, color=colour, bbox=box
        )
    for strict, (x, y) in _PLACES.items():
        for loose, end in _PLACES.items():
            if end[1] == y - 1 and implies(strict, loose):
                arrow = {"arrowstyle": "-|>", "color": "0.45"}
                ends = {
                    "patchA": boxes[strict].get_bbox_patch(),
                    "patchB": boxes[loose].get_bbox_patch(),
                }
                ax.annotate("", end, (x, y), arrowprops=arrow | ends)
    ax.set(xlim=(-0.55, 2.55), ylim=(-0.35, 2.3))
    ax.set_axis_off()
    if result is not None:
        ax.set_title(f"Selected: {result.selected} (alpha = {result.alpha:g})")
    return ax


@with_fonts
def rate_map(rates: pd.DataFrame, *, marked: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a table of rates as a heat map in per cent, framing the cells where `marked` is true.

    Examples
    --------
    >>> rates = pd.DataFrame({"EEE": [0.95, 0.2], "VEE": [0.05, 0.8]}, ["equal", "doubled"])
    >>> [text.get_text() for text in cb.plots.rate_map(rates).texts]
    ['95', '5', '20', '80']
    """
    check_result(rates, pd.DataFrame, "pandas.DataFrame, with rates in its cells")
    rows, columns = rates.shape
    ax = axes_or_new(ax, 2 + 0.55 * columns, 0.8 + 0.28 * rows)
    ax.imshow(rates, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    frames = np.zeros(rates.shape, dtype=bool) if marked is None else np.asarray(marked)
    for (i, j), rate in np.ndenumerate(rates.to_numpy()):
        text = "·" if rate <= 0.005 else f"{100 * rate:.0f}"
        ax.text(j, i, text, ha="center", va="center", size=9, color="w" if rate > 0.55 else "k")
        if frames[i, j]:
            ax.add_patch(
                plt.Rectangle(
                    (j - 0.5, i - 0.5), 1, 1, fill=False, ec=COLOURS[1], lw=1.8, clip_on=False
                )
            )
    ax.set_xticks(range(columns), map(literal, rates.columns), size=9)
    ax.set_yticks(range(rows), map(literal, rates.index), size=9)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax
