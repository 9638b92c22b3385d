"""Pictures of the data and of what was fitted to them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cpcbook.arrays import Array
from cpcbook.errors import InputError, check_probability, check_result
from cpcbook.estimate.components import Components
from cpcbook.estimate.fitting import Fit
from cpcbook.inputs.columns import unknown_column
from cpcbook.inputs.groups import Groups, dimensions, raw_data
from cpcbook.plots.fonts import with_fonts
from cpcbook.plots.style import COLOURS, axes_or_new, group_legend, literal, looks

MAX_POINTS = 3000
MAX_PANELS = 6


@with_fonts
def ellipses(
    groups: Groups,
    fit: Fit | Array | None = None,
    *,
    variables: Sequence[str] | None = None,
    level: float = 0.95,
    centred: bool = False,
    unit: str = "",
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's concentration ellipse and its axes, over the data if there are any.

    Parameters
    ----------
    fit : Fit or (k, p, p) array, optional
        The matrices to draw; by default the groups' own.
    variables : two names, optional
        By default the first two.
    centred : bool
        Move every group's mean to the origin.
    unit : str
        Added to both axis labels.

    Examples
    --------
    >>> cb.plots.ellipses(iris, cb.fit(iris, "VEV"), unit="cm").get_xlabel()
    'sepal_length (cm)'
    """
    k, p = dimensions(groups)
    check_probability("level", level)
    pair = pair_of(groups, variables)
    matrices = groups.covariances if fit is None else np.asarray(getattr(fit, "covariances", fit))
    if matrices.shape != (k, p, p):
        raise InputError(f"The fit must hold {k} matrices of shape ({p}, {p}).")
    ax = axes_or_new(ax, 5.6, 4.4)
    for h, look in enumerate(looks(groups.names)):
        centre = np.zeros(2)
        if groups.data is not None:
            rows = groups.data[h][:, pair]
            centre = centre if centred else rows.mean(axis=0)
            draw_points(ax, rows - rows.mean(axis=0) + centre, look, groups)
        draw_ellipse(ax, centre, matrices[h][np.ix_(pair, pair)], look["color"], level)
    label_plane(ax, groups, pair, unit)
    if legend:
        group_legend(ax, groups.names)
    return ax


@with_fonts
def scatter_matrix(
    groups: Groups, *, variables: Sequence[str] | None = None, unit: str = "", ax: Any = None
) -> Any:
    """Draw every pair of `variables`, by default the first six. `ax` is a square array of axes.

    Examples
    --------
    >>> cb.plots.scatter_matrix(iris).shape
    (3, 3)
    """
    data = raw_data(groups, "A scatter matrix")
    chosen = _positions(groups, groups.variables[:MAX_PANELS] if variables is None else variables)
    m = len(chosen) - 1
    if m < 1:
        raise InputError("A scatter matrix needs at least two variables.")
    if ax is None:
        side = min(9, 2.6 + 1.6 * m)
        _, ax = plt.subplots(
            m,
            m,
            figsize=(side + 2 * (m == 1), side),
            sharex="col",
            sharey="row",
            squeeze=False,
            layout="constrained",
        )

    def wrapped(j: int) -> str:
        """Break a long name, which would run into its neighbours."""
        return textwrap.fill(_axis_label(groups, j, unit), max(14, 70 // m))

    for (i, j), panel in np.ndenumerate(ax):
        panel.set_visible(j <= i)
        if j > i:
            continue
        for rows, look in zip(data, looks(groups.names)):
            draw_points(panel, rows[:, [chosen[j], chosen[i + 1]]], look, groups)
        panel.set(
            xlabel=wrapped(chosen[j]) if i == m - 1 else "",
            ylabel=wrapped(chosen[i + 1]) if j == 0 else "",
        )
        panel.xaxis.set_major_locator(MaxNLocator(4 if m < 4 else 3))
    if m > 1:
        group_legend(ax[0, 0].figure, groups.names, loc="upper right", ncols=1 + len(data) // 9)
    else:
        group_legend(ax[0, 0], groups.names, outside=True)
    return ax


@with_fonts
def loadings(components: Components, *, n_components: int = 4, ax: Any = None) -> Any:
    """Draw the leading loadings, with bars of two standard errors. `ax` is a row of axes.

    Examples
    --------
    >>> len(cb.plots.loadings(cb.common_components(iris), n_components=2))
    2
    """
    check_result(components, Components, "common_components")
    table, errors = components.loadings.iloc[:, :n_components], components.standard_errors
    p, count = table.shape
    if ax is None:
        size = 2 + 1.7 * count, 1.3 + 0.27 * p
        _, grid = plt.subplots(
            1, count, figsize=size, sharey=True, squeeze=False, layout="constrained"
        )
        ax = grid[0]
    for panel, name in zip(ax, table):
        spread = None if errors is None else 2 * errors[name]
        panel.axvline(0, color="0.8", linewidth=1)
        panel.errorbar(table[name], range(p), xerr=spread, fmt="o", color=COLOURS[0], markersize=4)
        panel.set(title=name, xlabel="loading", xlim=(-1.15, 1.15), ylim=(p - 0.5, -0.5))
        panel.set_yticks(range(p), map(literal, table.index))
    return ax


def pair_of(groups: Groups, variables: Sequence[str] | None) -> list[int]:
    """Return the positions of two variables."""
    pair = [0, 1] if variables is None else _positions(groups, variables)
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"Name two different variables, not {variables!r}.")
    return pair


def draw_points(ax: Axes, rows: Array, look: dict[str, Any], groups: Groups) -> None:
    """Draw rows, thinned evenly if the groups have more than can be seen."""
    total = int(groups.sizes.sum())
    size = 18 if total < 600 else 5
    x, y = rows[:: 1 + total // MAX_POINTS].T
    ax.scatter(x, y, s=size, alpha=0.6, linewidths=0, **look)


def draw_ellipse(
    ax: Axes, centre: Array, matrix: Array, colour: str, level: float = 0.95, style: str = "-"
) -> None:
    """Draw the ellipse that holds `level` of a normal group; a solid one with its major axis."""
    radius, angles = np.sqrt(-2 * np.log1p(-level)), np.linspace(0, 2 * np.pi, 121)
    outline = radius * np.linalg.cholesky(matrix) @ [np.cos(angles), np.sin(angles)]
    ax.plot(*(centre + outline.T).T, color=colour, linestyle=style, linewidth=1.6)
    values, axes = np.linalg.eigh(matrix)
    if style == "-" and values[1] > 1.02 * values[0]:  # a circle has no major axis
        tip = radius * np.sqrt(values[1]) * axes[:, 1]
        ax.plot(*np.transpose([centre - tip, centre + tip]), color=colour, linewidth=0.8)


def label_plane(ax: Axes, groups: Groups, pair: list[int], unit: str) -> None:
    """Label both axes, and give them one scale unless that would flatten the picture."""
    ax.set(xlabel=_axis_label(groups, pair[0], unit), ylabel=_axis_label(groups, pair[1], unit))
    first, second = groups.covariances[:, pair, pair].mean(axis=0)
    if 1e-2 < first / second < 1e2:
        ax.set_aspect("equal", adjustable="box")


def _positions(groups: Groups, variables: Sequence[str]) -> list[int]:
    for name in variables:
        if name not in groups.variables:
            raise unknown_column(name, groups.variables)
    return [groups.variables.index(name) for name in variables]


def _axis_label(groups: Groups, j: int, unit: str) -> str:
    name = literal(groups.variables[j], 40)
    if groups.log and groups.reduction is None:
        name = f"log {name}"
    return f"{name} ({literal(unit)})" if unit else name
