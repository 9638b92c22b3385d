"""Draw the figure of the README and of the book's first page."""

from pathlib import Path

import matplotlib.pyplot as plt

import cpcbook as cb

cb.plots.use_style()
iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), width_ratios=[1, 1.35])
cb.plots.ellipses(
    iris, variables=["sepal_length", "petal_length"], unit="cm", centred=True, ax=left
)
cb.plots.closure_diagram(cb.closed_test(iris), ax=right)
figure.savefig(
    Path(__file__).with_name("iris.png"), bbox_inches="tight", metadata={"Software": None}
)
