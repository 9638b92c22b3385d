"""Figures with sliders. Each figure is a plain function, so it can also be drawn without them."""

import base64
import inspect
import io
from collections.abc import Callable
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from cpcbook import plots, simulate
from cpcbook.book.display import publish
from cpcbook.book.notebooks import WIDGET_FALLBACK
from cpcbook.inference.closed import closed_test
from cpcbook.inference.robust import cpc_test
from cpcbook.inputs import datasets
from cpcbook.inputs.groups import Groups

__all__ = ["explore", "one_outlier", "two_ellipses"]

# A notebook saves only a reference to its widgets, so JupyterLab shows an error in their place once
# the kernel is gone. That error is a widget's output without any child element. The two rules hide
# it and reveal the picture, which stays hidden while the widget lives and in every other viewer.
_FALLBACK = """\
<style>
.jp-OutputArea:has(.cpcbook-explorer) .jp-OutputArea-output.jupyter-widgets:not(:has(*)) {
  display: none;
}
.jp-OutputArea:has(.jupyter-widgets):not(:has(.widget-vbox)) .cpcbook-explorer {
  display: block !important;
}
</style>
<div class="cpcbook-explorer" style="display: none">
<p>To get the sliders, run the notebook as far as this cell.</p>
<img alt="%s" src="data:image/png;base64,%s">
</div>"""


def two_ellipses(
    volume: float = 2.0, elongation: float = 1.5, degrees: float = 0.0, n: int = 50
) -> Figure:
    """Draw two groups with given sample covariance matrices, and their closed test.

    The first group is fixed. It has volume 1, and its ellipse lies horizontally, with axes in the
    ratio 1.5. The arguments describe the second group.

    Parameters
    ----------
    volume : float, optional
        The geometric mean of the eigenvalues of the second group's covariance matrix.
    elongation : float, optional
        The ratio of the major to the minor axis of its ellipse, which is at least 1.
    degrees : float, optional
        The angle by which its ellipse is rotated.
    n : int, optional
        The number of observations in each group.

    Returns
    -------
    matplotlib Figure
        The two ellipses on the left, and the diagram of the closed test on the right.

    Examples
    --------
    >>> from cpcbook.book.explorers import two_ellipses
    >>> two_ellipses(volume=3).axes[1].get_title()
    'Selected: VEE (alpha = 0.05)'
    """
    first = simulate.bivariate_covariance(1, 1 / 1.5)
    second = simulate.bivariate_covariance(volume, 1 / elongation, np.radians(degrees))
    groups = Groups.from_covariances([first, second], [n, n], names=["fixed", "yours"])
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(9, 3.8), width_ratios=[2, 3], layout="constrained"
    )
    plots.ellipses(groups, ax=left)
    left.set(xlim=(-8, 8), ylim=(-8, 8), aspect="equal")
    plots.closure_diagram(closed_test(groups), ax=right)
    return figure


def one_outlier(distance: float = 1.5, degrees: float = 150.0) -> Figure:
    """Draw the effect of one outlier on the classical and the robust test of common axes.

    The data are the sepal and petal widths of *Iris versicolor* and *Iris virginica*, with the
    first versicolor flower moved. Both tests use the statistic T_CPC, and the robust one plugs in
    the Stahel–Donoho estimator.

    Parameters
    ----------
    distance : float, optional
        How far the moved flower lies from the mean of its species, in centimetres.
    degrees : float, optional
        Its direction from that mean, anticlockwise from the axis of sepal width.

    Returns
    -------
    matplotlib Figure
        The data with their classical and robust ellipses on the left, and the two p-values on the
        right.

    Examples
    --------
    >>> from cpcbook.book.explorers import one_outlier
    >>> round(float(one_outlier(0, 0).axes[1].patches[0].get_width()), 1)
    0.2
    """
    widths = ["sepal_width", "petal_width"]
    iris = datasets.load("iris").query("species != 'setosa'")
    versicolor = iris.loc[iris["species"] == "versicolor", widths]
    angle = np.radians(degrees)
    outlier = versicolor.mean() + distance * np.array([np.cos(angle), np.sin(angle)])
    iris.loc[versicolor.index[0], widths] = outlier
    groups = Groups.from_frame(iris, by="species", columns=widths)
    pvalues = {
        "classical": cpc_test(groups).pvalue,
        "robust": cpc_test(groups, scatter="stahel_donoho").pvalue,
    }

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    plots.robust_ellipses(groups, unit="cm", ax=left)
    left.scatter(*outlier, s=130, facecolors="none", edgecolors="black")
    left.set(xlim=(0.5, 5), ylim=(-0.9, 3.6))
    labels = [f"{name}\np = {pvalue:.2g}" for name, pvalue in pvalues.items()]
    right.barh(labels, list(pvalues.values()), height=0.5, color="0.5")
    right.axvline(0.05, color="black", linestyle=":", label="5% level")
    right.set(xlim=(1e-4, 1), xscale="log", xlabel="p-value of the CPC test (logarithmic scale)")
    right.legend(loc="center left")
    return figure


def explore(draw: Callable[..., Figure], **ranges: tuple[float, float, float]) -> Any:
    """Put sliders above a figure, and redraw it whenever one of them moves.

    Where widgets cannot run, as in the HTML book or in a notebook that was reopened without its
    kernel, the figure is shown without the sliders.

    Parameters
    ----------
    draw : callable
        A function that returns a matplotlib Figure. The sliders start at its default arguments.
    **ranges : tuple of (low, high, step)
        The range of the slider for each argument of `draw` that should have one. If the step is an
        integer, so are the slider's values.

    Returns
    -------
    ipywidgets.VBox
        The sliders and the figure, which are shown if this is the last expression of a cell.

    Examples
    --------
    >>> from cpcbook.book.explorers import explore, two_ellipses
    >>> len(explore(two_ellipses, volume=(0.25, 4.0, 0.05)).children)
    2
    """
    import ipywidgets

    arguments = inspect.signature(draw).parameters
    sliders = {}
    for name, (low, high, step) in ranges.items():
        slider_class = ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider
        sliders[name] = slider_class(
            arguments[name].default,
            min=low,
            max=high,
            step=step,
            description=name,
            continuous_update=False,
        )
    picture = ipywidgets.Image(format="png", layout={"max_width": "900px"})

    def settings() -> dict[str, float]:
        return {name: slider.value for name, slider in sliders.items()}

    def redraw(_change: object = None) -> None:
        figure = draw(**settings())
        png = io.BytesIO()
        figure.savefig(png, format="png")
        plt.close(figure)
        picture.value = png.getvalue()

    class Explorer(ipywidgets.VBox):
        """A widget whose output also holds its picture, for viewers that cannot run widgets."""

        def _repr_mimebundle_(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
            values = ", ".join(f"{name} = {value:g}" for name, value in settings().items())
            description = f"The explorer's picture at {values}."
            data = super()._repr_mimebundle_(**options)
            data["image/png"] = base64.b64encode(picture.value).decode()
            data["text/plain"] = description
            return data, {"image/png": {"alt": description}}

        def _ipython_display_(self) -> None:
            data, metadata = self._repr_mimebundle_()
            publish(data, metadata)
            fallback = _FALLBACK % (escape(data["text/plain"]), data["image/png"])
            publish({"text/html": fallback, "text/plain": ""}, {WIDGET_FALLBACK: True})

    for slider in sliders.values():
        slider.observe(redraw, "value")
    redraw()
    return Explorer([*sliders.values(), picture])
