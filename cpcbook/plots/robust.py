"""Pictures of outliers and of what they do."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import InputError, check_result
from cpcbook.estimate.scatter import Scatter, fit_group, resolve
from cpcbook.inference.influence import partial_influence
from cpcbook.inference.outliers import Outliers
from cpcbook.inference.plugin import PlugInName
from cpcbook.inputs.groups import Groups, population, raw_data
from cpcbook.plots.data import MAX_POINTS, draw_ellipse, draw_points, label_plane, pair_of
from cpcbook.plots.fonts import with_fonts
from cpcbook.plots.labels import label_points
from cpcbook.plots.style import axes_or_new, group_legend, literal, looks

MAX_LABELS = 8


@with_fonts
def robust_ellipses(
    groups: Groups,
    *,
    scatter: Scatter = "stahel_donoho",
    variables: Sequence[str] | None = None,
    unit: str = "",
    legend: bool = True,
    rng: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's robust 95% ellipse (solid) and its classical one (dashed), with long axes.

    Examples
    --------
    >>> notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status")
    >>> cb.plots.robust_ellipses(notes, variables=["bottom", "top"]).get_ylabel()
    'top'
    """
    data, pair = raw_data(groups, "A robust scatter"), pair_of(groups, variables)
    estimator = resolve(scatter, integer_seed(rng))
    if estimator is None:
        raise InputError("Choose a robust scatter to set against the sample covariance.")
    ax, block = axes_or_new(ax, 7, 4.4), np.ix_(pair, pair)
    for name, rows, matrix, look in zip(
        groups.names, data, groups.covariances, looks(groups.names)
    ):
        fitted, _ = fit_group(estimator, name, rows)
        location = np.asarray(getattr(fitted, "location", np.median(rows, axis=0)))
        draw_points(ax, rows[:, pair], look, groups)
        _draw_dashed(ax, rows.mean(axis=0)[pair], matrix[block], look["color"])
        draw_ellipse(ax, location[pair], np.asarray(fitted.scatter)[block], look["color"])
    label_plane(ax, groups, pair, unit)
    if legend:
        styles: dict[str, Any] = {"robust": "-", "classical": "--"}
        lines = (Line2D([], [], color="0.3", linestyle=s, label=name) for name, s in styles.items())
        group_legend(ax, groups.names, *lines, outside=True)
    return ax


def _draw_dashed(ax: Axes, centre: Array, matrix: Array, colour: str) -> None:
    """Draw an ellipse as a solid one is drawn, with its long axis, and then dash its lines."""
    drawn = len(ax.lines)
    draw_ellipse(ax, centre, matrix, colour)
    for line in ax.lines[drawn:]:
        line.set_linestyle("--")


@with_fonts
def outlyingness(result: Outliers, *, ax: Axes | None = None) -> Axes:
    """Draw every row's outlyingness under its group's cutoff, and label the worst flagged rows.

    Examples
    --------
    >>> notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status")
    >>> cb.plots.outlyingness(cb.outliers(notes)).get_ylabel()
    'outlyingness (MADs)'
    """
    check_result(result, Outliers, "outliers")
    ax = axes_or_new(ax, 7.5, 3.4)
    rows = result.rows.assign(place=range(len(result.rows)))
    names = list(rows["group"].unique())
    for name, look in zip(names, looks(names)):
        own = rows[rows["group"] == name]
        shown = own[own["flagged"] | (own["place"] % (1 + len(rows) // MAX_POINTS) == 0)]
        sizes = np.where(shown["flagged"], 36, 12)
        ax.scatter(shown["place"], shown["outlyingness"], s=sizes, linewidths=0, alpha=0.8, **look)
        ax.plot(own["place"].iloc[[0, -1]], own["cutoff"].iloc[:2], "--", color="0.4", linewidth=1)
    ax.set(xlabel="rows, group by group", ylabel="outlyingness (MADs)", xticks=[])
    if rows["outlyingness"].max() > 10 * rows["cutoff"].max():
        ax.set_yscale("log")
    cutoff = Line2D([], [], color="0.4", linestyle="--", linewidth=1, label="cutoff")
    group_legend(ax, names, cutoff, outside=True)
    worst = rows[rows["flagged"]].nlargest(MAX_LABELS, "outlyingness")
    label_points(ax, worst[["place", "outlyingness"]].to_numpy(), [*map(literal, worst.index)], 8)
    return ax


def influence_surface(
    covariances: Sequence[ArrayLike] | Array,
    *,
    test: PlugInName = "T_CPC",
    scatter: Scatter = "sample",
    ax: Any = None,
) -> Any:
    """Draw the first group's `partial_influence` over the plane. `ax` must be three-dimensional.

    Examples
    --------
    >>> sigma = np.diag([2.0, 1.0])
    >>> cb.plots.influence_surface([sigma, 4 * sigma]).get_zlabel()
    'influence'
    """
    reach = 4.5 * np.sqrt(population(covariances)[0].max())
    grid = np.stack(np.meshgrid(*[np.linspace(-reach, reach, 121)] * 2), axis=-1)
    heights = partial_influence(grid, covariances, test=test, scatter=scatter)
    if ax is None:
        ax = plt.figure(figsize=(5, 4), layout="constrained").add_subplot(projection="3d")
    ax.plot_surface(grid[..., 0], grid[..., 1], heights, cmap="viridis", rcount=61, ccount=61)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", zlabel="influence")
    ax.zaxis.set_major_locator(MaxNLocator(4))
    ax.view_init(38, -62)
    ax.set_box_aspect(None, zoom=0.86)
    return ax
