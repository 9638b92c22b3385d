"""Computed sentences, tables and captioned figures in a notebook. Text is never markup."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from cpcbook.analysis.summary import Summary
from cpcbook.errors import check_choice, check_result
from cpcbook.report import blocks
from cpcbook.report.blocks import Block, Figure, Sentences
from cpcbook.report.sections import SECTIONS, contents


def say(*paragraphs: str) -> None:
    """Show sentences that were computed, so that they stay true under other parameters.

    Examples
    --------
    >>> book.say("1 < 2")
    1 < 2
    """
    display([Sentences(list(paragraphs))])


def show(table: pd.DataFrame, caption: str = "") -> None:
    """Show a table, with as many digits as a reader needs, under its caption.

    Examples
    --------
    >>> book.show(pd.DataFrame({"lr": [11.34409]}, ["VEV"]))
             lr
    VEV  11.344
    """
    display([blocks.table(table, caption)])


def figure(caption: str) -> None:
    """Show the current figure above its caption, and close it.

    Examples
    --------
    >>> _ = cb.plots.model_gallery()
    >>> book.figure("Figure 1. The eight models.")
    <Figure>
    Figure 1. The eight models.
    """
    image = {"text/plain": "<Figure>", "image/png": blocks.current_png()}
    publish(image, {"image/png": {"alt": caption}})
    display([blocks.caption(caption)])


def section(summary: Summary, name: str) -> None:
    """Show one section of the report on the result of `analyze`. Chapter 9 shows them all.

    Examples
    --------
    >>> book.section(cb.analyze(iris), "caveats")
    The checks raised no caveat.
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
        text, html = block.shown() if isinstance(block, Sentences) else block
        if html:
            publish({"text/plain": text, "text/html": html})


def publish(data: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    """Add an output to the notebook; outside one, print its text."""
    import IPython.display
    from IPython.core.getipython import get_ipython

    if get_ipython() is not None:
        IPython.display.display(data, metadata=metadata, raw=True)
    elif data["text/plain"]:
        print(data["text/plain"])
