import io
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from scipy import stats
from support import iris_widths, real

import cpcbook as cb


def test_an_ellipse_lies_at_the_right_mahalanobis_distance(iris):
    fit, (_, given) = cb.fit(iris, "EEE"), plt.subplots()
    assert cb.plots.ellipses(iris, fit, level=0.9, ax=given) is given
    gaps = given.lines[0].get_xydata() - iris.data[0][:, :2].mean(axis=0)
    squares = np.sum(gaps @ np.linalg.inv(fit.covariances[0, :2, :2]) * gaps, axis=1)
    np.testing.assert_allclose(squares, stats.chi2.ppf(0.9, 2))
    assert given.get_aspect() == 1


def test_a_group_keeps_its_colour_in_a_subset(iris):
    everything, subset = cb.plots.ellipses(iris), cb.plots.ellipses(iris_widths())
    assert everything.lines[2].get_color() == subset.lines[0].get_color()


def test_rejected_hypotheses_are_grey():
    ax = cb.plots.closure_diagram(cb.closed_test(real("banknotes", ["left", "right"])))
    boxes = [text for text in ax.texts if text.get_text()]
    white = {
        t.get_text()[:3] for t in boxes if to_hex(t.get_bbox_patch().get_facecolor()) == "#ffffff"
    }
    assert white == {"VEE", "VVE", "VEV"}  # the paper's Table 7


def test_labels_stay_text():
    names = ["$a_b", r"$\frac$", "_hidden", "<b>"]
    rows = np.random.default_rng(0).normal(size=(4, 40, 3)) * [4, 2, 1]
    rows[1, 0] += 50
    groups = cb.Groups.from_arrays(dict(zip(names, rows)), variables=[r"$\x$", "$^$", "50%"])
    legend = cb.plots.ellipses(groups).get_legend()
    assert [text.get_text().replace(r"\$", "$") for text in legend.get_texts()] == names
    cb.plots.scatter_matrix(groups)
    cb.plots.robust_ellipses(groups)
    cb.plots.outlyingness(cb.outliers(groups))
    cb.plots.loadings(cb.common_components(groups))
    for number in plt.get_fignums():
        plt.figure(number).savefig(io.BytesIO())  # mathematics would fail to parse here


def test_an_unknown_variable_lists_the_known_ones(iris):
    with pytest.raises(cb.InputError, match="sepal_length"):
        cb.plots.ellipses(iris, variables=["a", "b"])


def test_twenty_long_names_stay_apart_and_distinct():
    rng = np.random.default_rng(0)
    names = [
        f"_a population of the $north$ shore, number {h}, sampled in spring" for h in range(20)
    ]
    groups = cb.Groups.from_arrays({name: rng.normal(size=(15, 3)) for name in names})
    found = cb.differences(groups, n_resamples=19)
    volumes, places = cb.plots.volumes(found), cb.plots.group_map(found)
    cb.plots.relative_components(cb.relative_components(groups, *names[:2]))[0].figure.canvas.draw()
    for ax, labels in (volumes, volumes.get_yticklabels()), (places, places.texts[1:]):
        ax.figure.canvas.draw()
        boxes = [Text.get_window_extent(label) for label in labels]
        assert len({label.get_text() for label in labels}) == 20
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert len(places.get_legend().get_texts()) == 20


def test_a_label_in_another_script_gets_a_font_that_has_it():
    name = "\N{MATHEMATICAL BOLD FRAKTUR CAPITAL A}"  # in STIX, which matplotlib ships, not DejaVu
    rows = np.random.default_rng(0).normal(size=(2, 20, 2))
    groups = cb.Groups.from_arrays({name: rows[0], "b": rows[1]}, variables=[name, "y"])
    found = cb.differences(groups, n_resamples=19)
    with warnings.catch_warnings(action="error"):
        for ax in cb.plots.ellipses(groups), cb.plots.volumes(found), cb.plots.group_map(found):
            ax.figure.savefig(io.BytesIO())
            assert len(ax.xaxis.label.get_fontfamily()) > 1 or len(ax.texts[1].get_fontfamily()) > 1


def test_the_frames_of_a_rate_map_touch_no_other_cell():
    marked = np.array([[True, True, True], [True, False, True], [True, True, True]])
    ax = cb.plots.rate_map(pd.DataFrame(np.full((3, 3), 0.5)), marked=marked)
    cells = [Bbox.from_bounds(x - 0.5, y - 0.5, 1, 1) for y, x in np.ndindex(3, 3)]
    touched = [[frame.get_bbox().overlaps(cell) for cell in cells] for frame in ax.patches]
    assert np.sum(touched, axis=0).tolist() == marked.ravel().tolist()


def test_a_gross_outlier_gets_a_logarithmic_axis_that_says_so():
    rows = np.random.default_rng(0).normal(size=(2, 40, 2))
    rows[1, 0] += 1000
    ax = cb.plots.outlyingness(cb.outliers(cb.Groups.from_arrays({"a": rows[0], "b": rows[1]})))
    assert ax.get_yscale() == "log" and "logarithmic" in ax.get_ylabel()
