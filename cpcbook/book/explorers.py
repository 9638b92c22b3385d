"""Figures with sliders. Each is a plain function, so that it also gives the static picture."""

import base64
import io
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from cpcbook import plots, simulate
from cpcbook.inference.closed import closed_test
from cpcbook.inference.robust import cpc_test
from cpcbook.inputs import datasets
from cpcbook.inputs.groups import Groups

__all__ = ["explore", "one_outlier", "two_ellipses"]


def two_ellipses(
    volume: float = 2.0, elongation: float = 1.5, degrees: float = 0.0, n: int = 50
) -> Figure:
    """Draw the closed test's verdict on two groups of n whose sample covariances are as given.

    The first has volume 1 and axes in the ratio 1.5. The second has `volume`, the ratio
    `elongation`, and is turned by `degrees`.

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
    plots.ellipses(groups, ax=left).set(xlim=(-8, 8), ylim=(-8, 8), aspect="equal")
    plots.closure_diagram(closed_test(groups), ax=right)
    return figure


def one_outlier(distance: float = 1.5, degrees: float = 150.0) -> Figure:
    """Draw the p-values of T_CPC when one versicolor flower lies `distance` cm from its mean.

    Examples
    --------
    >>> from cpcbook.book.explorers import one_outlier
    >>> round(float(one_outlier(0, 0).axes[1].patches[0].get_width()), 1)
    0.2
    """
    iris = datasets.load("iris").query("species != 'setosa'")
    columns, angle = ["sepal_width", "petal_width"], np.radians(degrees)
    point = iris[columns][:50].mean() + distance * np.array([np.cos(angle), np.sin(angle)])
    iris.loc[iris.index[0], columns] = point
    groups = Groups.from_frame(iris, by="species", columns=columns)
    pvalues = [cpc_test(groups).pvalue, cpc_test(groups, scatter="stahel_donoho").pvalue]

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    plots.robust_ellipses(groups, unit="cm", ax=left).set(xlim=(0.5, 5), ylim=(-0.9, 3.6))
    left.scatter(*point, s=130, facecolors="none", edgecolors="black")
    labels = [f"{name}\np = {p:.2g}" for name, p in zip(["classical", "robust"], pvalues)]
    right.barh(labels, pvalues, height=0.5, color="0.5")
    right.axvline(0.05, color="black", linestyle=":")
    right.set(xlim=(1e-4, 1), xscale="log", xlabel="p-value of the CPC test (dotted: 0.05)")
    return figure


def explore(draw: Callable[..., Figure], **ranges: tuple[float, float, float]) -> Any:
    """Return sliders over a figure that `draw` redraws. Each range is (low, high, step).

    Where widgets can't run, as in the HTML book, the figure is shown without the sliders.

    Examples
    --------
    >>> from cpcbook.book.explorers import explore, two_ellipses
    >>> len(explore(two_ellipses, volume=(0.25, 4.0, 0.05)).children)
    2
    """
    import inspect

    import ipywidgets

    defaults = inspect.signature(draw).parameters
    picture = ipywidgets.Image(format="png", layout={"max_width": "900px"})
    sliders = {
        name: (ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider)(
            defaults[name].default,
            min=low,
            max=high,
            step=step,
            description=name,
            continuous_update=False,
        )
        for name, (low, high, step) in ranges.items()
    }

    def redraw(_: object = None) -> None:
        figure, buffer = draw(**{name: s.value for name, s in sliders.items()}), io.BytesIO()
        figure.savefig(buffer, format="png")
        plt.close(figure)
        picture.value = buffer.getvalue()

    class Explorer(ipywidgets.VBox):
        def _repr_mimebundle_(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
            settings = ", ".join(f"{name} = {s.value:g}" for name, s in sliders.items())
            words = f"The explorer's picture at {settings}."
            still = {"image/png": base64.b64encode(picture.value).decode(), "text/plain": words}
            return super()._repr_mimebundle_(**options) | still, {"image/png": {"alt": words}}

    for slider in sliders.values():
        slider.observe(redraw, "value")
    redraw()
    return Explorer([*sliders.values(), picture])
