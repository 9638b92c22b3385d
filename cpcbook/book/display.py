"""Computed sentences, tables and captioned figures in a notebook. Text is never markup."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from cpcbook.analysis.summary import Summary
from cpcbook.blocks import Block, Caption, Figure, Sentences, Table, as_html, as_text, current_png
from cpcbook.errors import check_choice, check_result
from cpcbook.report.sections import SECTIONS, contents


def say(*paragraphs: str) -> None:
    """Show sentences that were computed, so that they stay true under other parameters.

    Parameters
    ----------
    *paragraphs : str
        Plain text, which is never read as markup. Empty paragraphs are skipped.

    Returns
    -------
    None
        The text becomes an output of the notebook, or is printed outside one.

    Examples
    --------
    >>> book.say("1 < 2")
    1 < 2
    """
    display([Sentences(list(paragraphs))])


def show(table: pd.DataFrame, caption: str = "") -> None:
    """Show a table, with as many digits as a reader needs, under its caption.

    Parameters
    ----------
    table : DataFrame
    caption : str, optional

    Returns
    -------
    None

    Examples
    --------
    >>> book.show(pd.DataFrame({"lr": [11.34409]}, ["VEV"]))
             lr
    VEV  11.344
    """
    display([Table(table, caption)])


def figure(caption: str) -> None:
    """Show the current figure above its caption, and close it.

    Parameters
    ----------
    caption : str
        It is also the image's alternative text.

    Returns
    -------
    None

    Examples
    --------
    >>> _ = cb.plots.model_gallery()
    >>> book.figure("Figure 1. The eight models.")
    <Figure>
    Figure 1. The eight models.
    """
    image = {"text/plain": "<Figure>", "image/png": current_png()}
    publish(image, {"image/png": {"alt": caption}})
    display([Caption(caption)])


def section(summary: Summary, name: str) -> None:
    """Show one section of the report on the result of `analyze`. Chapter 9 shows them all.

    Parameters
    ----------
    summary : Summary
    name : str
        One of "verdict", "volumes", "pairs", "traits", "correlations", "means", "caveats",
        "methods", "data", "normality", "closed_test" and "other_tests".

    Returns
    -------
    None

    Examples
    --------
    >>> book.section(cb.analyze(iris), "caveats")
    None of the checks raised a caution.
    ...
    """
    check_result(summary, Summary, "analyze")
    check_choice("section", name, SECTIONS)
    display(next(parts for key, parts in contents(summary) if key == name))


def display(parts: Iterable[Block]) -> None:
    """Show each block as an output."""
    for block in parts:
        if isinstance(block, Figure):
            block.draw()
            figure(block.caption)
            continue
        html = as_html([block])
        if html:
            publish({"text/plain": as_text([block], wrap=False), "text/html": html})


def publish(data: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    """Add an output to the notebook; outside one, print its text."""
    import IPython.display
    from IPython.core.getipython import get_ipython

    if get_ipython() is not None:
        IPython.display.display(data, metadata=metadata, raw=True)
    elif data["text/plain"]:
        print(data["text/plain"])
