"""What a notebook's files hold after a run. tests/browser tries the same in JupyterLab."""

import tomllib
from pathlib import Path

from ipykernel.kernelspec import get_kernel_dict
from nbformat.v4 import new_code_cell, new_notebook

from cpcbook.publishing import chapters
from cpcbook.publishing.runner import execute

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"


def test_a_tidy_notebook_has_the_metadata_that_jupyterlab_would_save():
    metadata = chapters.tidy(new_notebook()).metadata
    assert metadata.kernelspec.display_name == get_kernel_dict()["display_name"]
    settings = tomllib.loads(PYPROJECT.read_text())["tool"]["jupytext"]
    del settings["formats"]  # a student's copy must not be paired with a script
    assert metadata.jupytext == settings


def test_an_explorer_saves_a_fallback_picture_which_tidying_removes():
    source = (
        "from cpcbook.book.explorers import explore, two_ellipses\n"
        "explore(two_ellipses, volume=(0.5, 2.0, 0.1))"
    )
    executed = execute(new_notebook(cells=[new_code_cell(source)]), {}, "explorer").notebook
    widget, fallback = executed.cells[0].outputs
    assert chapters.WIDGET in widget.data
    assert widget.data["image/png"].strip() in fallback.data["text/html"]
    (output,) = chapters.tidy(executed).cells[0].outputs
    assert set(output.data) == {"image/png", "text/plain"}
