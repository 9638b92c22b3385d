import dataclasses
import io

import numpy as np
import pandas as pd
import pytest

import cpcbook as cb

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
