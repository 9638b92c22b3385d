"""Figures of outliers, and of their influence on estimates and tests."""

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
from cpcbook.plots.labels import label_points, literal, with_fonts
from cpcbook.plots.style import axes_or_new, group_legend, group_styles
from cpcbook.plots.ticks import logarithmic_ticks

# The labels of more outliers would crowd each other.
MAX_LABELLED_OUTLIERS = 8
# If an outlier exceeds the cutoff by this factor, a linear axis would flatten all other points.
LOGARITHMIC_FACTOR = 10
# The influence surface reaches this many standard deviations from the mean, which is far enough to
# show whether the influence is bounded.
SURFACE_STANDARD_DEVIATIONS = 4.5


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
    """Draw each group's robust 95% ellipse as a solid line, and its classical one as a dashed line.

    The robust estimate is computed from all the variables, and then shown in two of them.

    Parameters
    ----------
    groups : Groups
        The groups, which must hold observations and not only covariance matrices.
    scatter : {"stahel_donoho", "s", "reweighted"} or estimator, optional
        The robust estimator of scatter.
    variables : sequence of two str, optional
        The variables on the horizontal and the vertical axis. By default they are the first two.
    unit : str, optional
        The unit of measurement, which is added to both axis labels.
    legend : bool, optional
        Whether to add a legend of the groups and the two kinds of line.
    rng : int or numpy.random.Generator, optional
        The seed of the estimator's random choices.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status")
    >>> cb.plots.robust_ellipses(notes, variables=["bottom", "top"]).get_ylabel()
    'top'
    """
    data = raw_data(groups, "A robust scatter")
    pair = pair_of(groups, variables)
    estimator = resolve(scatter, integer_seed(rng))
    if estimator is None:
        raise InputError("Choose a robust estimator to compare with the sample covariance matrix.")
    ax = axes_or_new(ax, 7, 4.4)
    block = np.ix_(pair, pair)
    for h, style in enumerate(group_styles(groups.names)):
        observations, colour = data[h], style["color"]
        robust, _ = fit_group(estimator, groups.names[h], observations)
        # A user's own estimator need not estimate a location.
        location = np.asarray(getattr(robust, "location", np.median(observations, axis=0)))
        mean = observations.mean(axis=0)
        draw_points(ax, observations[:, pair], style, groups)
        draw_ellipse(ax, mean[pair], groups.covariances[h][block], colour, linestyle="--")
        draw_ellipse(ax, location[pair], np.asarray(robust.scatter)[block], colour)
    label_plane(ax, groups, pair, unit)
    if legend:
        solid = Line2D([], [], color="0.3", linestyle="-", label="robust")
        dashed = Line2D([], [], color="0.3", linestyle="--", label="classical")
        group_legend(ax, groups.names, solid, dashed, outside=True)
    return ax


@with_fonts
def outlyingness(result: Outliers, *, ax: Axes | None = None) -> Axes:
    """Draw the outlyingness of every observation, with the cutoff of its group.

    Outlyingness is measured in median absolute deviations (MADs). The eight most extreme outliers
    are labelled. Of more than 3,000 observations, all outliers and an evenly spaced subset of the
    others are drawn.

    Parameters
    ----------
    result : Outliers
        The result of `outliers`.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status")
    >>> cb.plots.outlyingness(cb.outliers(notes)).get_ylabel()
    'outlyingness (MADs)'
    """
    check_result(result, Outliers, "outliers")
    ax = axes_or_new(ax, 7.5, 3.4)
    table = result.rows.assign(position=range(len(result.rows)))
    names = list(table["group"].unique())
    stride = 1 + len(table) // MAX_POINTS
    cutoff_style: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}
    for name, style in zip(names, group_styles(names)):
        group = table[table["group"] == name]
        shown = group[group["flagged"] | (group["position"] % stride == 0)]
        areas = np.where(shown["flagged"], 36, 12)
        x, y = shown["position"], shown["outlyingness"]
        ax.scatter(x, y, s=areas, linewidths=0, alpha=0.8, **style)
        ends = group.iloc[[0, -1]]
        ax.plot(ends["position"], ends["cutoff"], **cutoff_style)

    ax.set(xlabel="observations, by group", ylabel="outlyingness (MADs)", xticks=[])
    if table["outlyingness"].max() > LOGARITHMIC_FACTOR * table["cutoff"].max():
        logarithmic_ticks(ax, "y")
        ax.set_ylabel("outlyingness\n(MADs, logarithmic scale)")
    group_legend(ax, names, Line2D([], [], label="cutoff", **cutoff_style), outside=True)

    extreme = table[table["flagged"]].nlargest(MAX_LABELLED_OUTLIERS, "outlyingness")
    points = extreme[["position", "outlyingness"]].to_numpy()
    label_points(ax, points, [literal(label) for label in extreme.index], size=8)
    return ax


def influence_surface(
    covariances: Sequence[ArrayLike] | Array,
    *,
    test: PlugInName = "T_CPC",
    scatter: Scatter = "sample",
    ax: Any = None,
) -> Any:
    """Draw a test's partial influence function for the first group, as a surface over the plane.

    Parameters
    ----------
    covariances : (k, 2, 2) array
        The covariance matrices of normal groups with mean zero. They must satisfy the null
        hypothesis of the test.
    test : {"T_CPC", "Wald", "T_PROP"}, optional
        The test statistic.
    scatter : "sample", "stahel_donoho" or StahelDonoho, optional
        The estimator of scatter that is plugged into the statistic.
    ax : three-dimensional matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    three-dimensional matplotlib Axes
        The axes that were drawn on.

    See Also
    --------
    cpcbook.partial_influence : The function that is drawn.

    Examples
    --------
    >>> sigma = np.diag([2.0, 1.0])
    >>> cb.plots.influence_surface([sigma, 4 * sigma]).get_zlabel()
    'partial influence'
    """
    largest_variance = population(covariances)[0].max()
    limit = SURFACE_STANDARD_DEVIATIONS * np.sqrt(largest_variance)
    steps = np.linspace(-limit, limit, 121)
    x1, x2 = np.meshgrid(steps, steps)
    points = np.stack([x1, x2], axis=-1)
    influence = partial_influence(points, covariances, test=test, scatter=scatter)
    if ax is None:
        ax = plt.figure(figsize=(5, 4), layout="constrained").add_subplot(projection="3d")
    ax.plot_surface(x1, x2, influence, cmap="viridis", rcount=61, ccount=61)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", zlabel="partial influence")
    for axis in ax.xaxis, ax.yaxis, ax.zaxis:
        axis.set_major_locator(MaxNLocator(4))
    ax.view_init(elev=38, azim=-62)
    ax.set_box_aspect(None, zoom=0.86)  # leaves room for the label of the vertical axis
    return ax
