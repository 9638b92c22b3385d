import dataclasses
import io
import re

import numpy as np
import pandas as pd
import pytest

import cpcbook as cb
from cpcbook.tables import rounded_alike

NAMES = ["<b>", "$a_b", "50% & more", "=1+1"]


@pytest.fixture
def fit():
    groups = cb.Groups.from_covariances(
        [np.diag([2, 1])] * 4, [9] * 4, names=NAMES, variables=["@x", "[y]\\"]
    )
    return cb.fit(groups, "VVV")


def test_labels_stay_text_in_html(fit):
    assert "<b>" not in fit._repr_html_() and "&lt;b&gt;" in fit._repr_html_()


def test_labels_stay_text_in_latex(fit):
    for escaped in (
        r"\textless{}b\textgreater{}",
        r"\$a\_b",
        r"50\% \& more",
        r"{[}y]\textbackslash{}",
    ):
        assert escaped in fit.to_latex()


def test_csv_keeps_every_digit_and_runs_no_formula(fit):
    back = pd.read_csv(io.StringIO(fit.to_csv()))
    assert back["group"].unique().tolist() == [*NAMES[:3], "'=1+1"] and "'@x" in back
    assert back["shape"].tolist() == pytest.approx(fit.table["shape"].tolist(), rel=1e-15)


def test_an_export_overwrites_only_when_asked(fit, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("mine")
    with pytest.raises(cb.InputError, match="exists"):
        fit.to_csv(path)
    assert path.read_text() == "mine"
    assert fit.to_csv(path, overwrite=True) == path.read_text()
    assert list(tmp_path.iterdir()) == [path]


def test_results_are_frozen(fit):
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loglik = 0


def test_the_export_functions_take_a_result(fit):
    assert (cb.to_csv(fit), cb.to_latex(fit)) == (fit.to_csv(), fit.to_latex())
    assert cb.to_csv(pd.DataFrame({"table": [1]})) == ",table\n0,1\n"
    with pytest.raises(cb.InputError, match="a DataFrame or a result"):
        cb.to_csv([1, 2])


def test_overwriting_keeps_the_permissions_and_follows_a_link(fit, tmp_path):
    (target := tmp_path / "private.csv").write_text("mine")
    target.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(target)
    assert fit.to_csv(link, overwrite=True) == target.read_text()
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640


def test_variables_named_as_columns_of_a_fit_get_their_own():
    variables = ["volume", "shape", "shape_loading"]
    groups = cb.Groups.from_covariances(
        [np.diag([8, 1, 1])] * 2, [9, 9], ddof=0, variables=variables
    )
    table = cb.fit(groups, "VVV").table
    assert table.columns.is_unique and table["volume"].tolist() == pytest.approx([2] * 6)
    assert table["volume_loading"].iloc[0] == 1 and table.columns[-1] == "shape_loading"


@pytest.mark.parametrize(
    ("values", "written"),
    [
        ((1.54, 1.131, 2.104), "1.54 1.13 2.10"),
        ((2.07, 1.456, 2.956), "2.1 1.5 3.0"),
        ((2.07, 1.04, 4.12), "2.07 1.04 4.12"),
        ((31.2, 4.06, 240.4), "31 4.1 240"),
    ],
)
def test_a_ratio_and_its_bounds_are_rounded_alike(values, written):
    assert " ".join(rounded_alike(*values)) == written


def test_latex_tables_have_the_headings_of_a_paper(iris):
    summary = cb.analyze(iris, method="chi2")
    for result in summary, summary.advised, summary.box_m, summary.hierarchy, summary.differences:
        heading = result.to_latex().split("\\midrule")[0]
        assert "p-value" in heading and "\\_" not in heading
    assert "0.0783" in summary.advised.to_latex()  # Greselin and Punzo's Table 5


def test_an_exported_volume_ratio_lies_inside_its_interval():
    groups = cb.simulate.sample([np.eye(20)] * 2, [25, 200])
    result = cb.differences(groups, n_resamples=39)
    assert result.table["volume_ratio"].item() < result.table["volume_low"].item()
    (row,) = re.findall(r"([\d.]+) \(([\d.]+) to ([\d.]+)\)", result.to_latex())
    ratio, low, high = map(float, row)
    assert low < ratio < high and result.to_latex().splitlines()[2].count("&") <= 6
