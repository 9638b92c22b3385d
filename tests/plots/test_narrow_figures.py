"""Figures at the width of a journal's column."""

import itertools
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cpcbook as cb

COLUMN_INCHES = 3.4
MEASUREMENTS = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]


@cache
def penguins(log=False):
    with warnings.catch_warnings(action="ignore", category=cb.DataWarning):
        frame = cb.datasets.load("penguins")
        return cb.Groups.from_frame(frame, by="species", columns=MEASUREMENTS, log=log)


def differences(*scales):
    rows = np.random.default_rng(0).normal(size=(len(scales), 200, 3))
    groups = cb.Groups.from_arrays({f"group {h}": s * rows[h] for h, s in enumerate(scales)})
    return cb.differences(groups, n_resamples=19)


def correlations(p):
    names = [f"variable_{j}" for j in range(p)]
    groups = cb.Groups.from_covariances([np.eye(p), np.eye(p) + 0.1], [200, 200], variables=names)
    return cb.compare_correlations(groups)


def column(rows=1, columns=1, height=2.8, **options):
    size = COLUMN_INCHES, height
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]


def relative_components():
    figure = plt.figure(figsize=(COLUMN_INCHES, 5), layout="constrained")
    axes = list(figure.subplot_mosaic("AA;BC").values())
    result = cb.relative_components(penguins(log=True), "Adelie", "Gentoo")
    return cb.plots.relative_components(result, ax=axes)


def rate_map():
    names = ["clean", "heavy tails", "tails and cluster", "twin clusters", "mild outliers"]
    rates = pd.DataFrame(np.linspace(0, 1, 15).reshape(3, 5), ["Wald", "T_CPC", "T_PROP"], names)
    return cb.plots.rate_map(rates, marked=rates > 0.2, ax=column())


FIGURES = {
    "ellipses": lambda: cb.plots.ellipses(penguins(log=True), centred=True, ax=column()),
    "robust ellipses": lambda: cb.plots.robust_ellipses(
        penguins(), variables=["body_mass_g", "bill_depth_mm"], ax=column()
    ),
    "scatter matrix": lambda: cb.plots.scatter_matrix(
        penguins(log=True), ax=column(3, 3, 3.4, sharex="col", sharey="row")
    ),
    "loadings": lambda: cb.plots.loadings(
        cb.common_components(penguins(log=True)), ax=column(1, 3, sharey=True)
    ),
    "close volumes": lambda: cb.plots.volumes(differences(0.035, 0.05), ax=column()),
    "spaced volumes": lambda: cb.plots.volumes(differences(0.01, 0.028), ax=column()),
    "distant volumes": lambda: cb.plots.volumes(differences(10, 140), ax=column()),
    "remote volumes": lambda: cb.plots.volumes(differences(0.01, 300), ax=column()),
    "map": lambda: cb.plots.group_map(differences(1, 1.1, 1.2), ax=column()),
    "relative components": relative_components,
    "4 correlated": lambda: cb.plots.correlations(correlations(4), ax=column(2, 1, 5.5)),
    "25 correlated": lambda: cb.plots.correlations(correlations(25), ax=column(2, 1, 6.5)),
    "rates": rate_map,
    "outlyingness": lambda: cb.plots.outlyingness(cb.outliers(penguins()), ax=column()),
}


def tick_labels(axis):
    """Return the labels that are drawn."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    return [tick.label1 for tick in ticks if tick.label1.get_visible() and tick.label1.get_text()]


def collide(first, second):
    if first.get_rotation() == 0 and first.get_ha() == "center":
        return first.get_window_extent().overlaps(second.get_window_extent())
    # Parallel lines of text collide if they are closer, at right angles, than the font is high.
    (x1, y1), (x2, y2) = (t.get_transform().transform(t.get_position()) for t in (first, second))
    angle = np.radians(first.get_rotation())
    pixels = abs((y2 - y1) * np.cos(angle) - (x2 - x1) * np.sin(angle))
    return pixels * 72 / first.figure.dpi < 0.95 * first.get_fontsize()


@pytest.mark.parametrize("name", FIGURES)
def test_tick_labels_do_not_collide(name):
    axes = [ax for ax in np.ravel(FIGURES[name]()) if ax.get_visible()]
    axes[0].figure.canvas.draw()
    for ax in axes:
        for axis in ax.xaxis, ax.yaxis:
            labels = tick_labels(axis)
            pairs = itertools.pairwise(labels)
            assert [(a.get_text(), b.get_text()) for a, b in pairs if collide(a, b)] == []
            if axis.get_scale() == "log":
                assert len(labels) >= 2 and "logarithmic" in axis.get_label_text()


@pytest.mark.parametrize("name", ["scatter matrix", "relative components"])
def test_the_labels_of_neighbouring_panels_stay_apart(name):
    axes = [ax for ax in np.ravel(FIGURES[name]()) if ax.get_visible()]
    axes[0].figure.canvas.draw()
    labels = [label for ax in axes for label in (ax.xaxis.label, ax.yaxis.label, ax.title)]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_the_boxes_of_the_closure_diagram_stay_apart(iris):
    ax = cb.plots.closure_diagram(cb.closed_test(iris), ax=column(height=3.4))
    ax.figure.canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts if text.get_text()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 7
