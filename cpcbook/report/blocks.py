"""What a section or a chapter shows: sentences, tables and figures. Users' text is never markup."""

import base64
import io
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import NamedTuple, TypeAlias

import pandas as pd

from cpcbook.notes import Note, Options, as_arguments
from cpcbook.tables import VERBATIM, as_html, readable


class Shown(NamedTuple):
    """One output, as text and as HTML."""

    text: str
    html: str


class Sentences(NamedTuple):
    """Paragraphs that were computed. Empty ones are passed over."""

    paragraphs: list[str]
    strong: bool = False

    def shown(self, write: Callable[[Options], str] = as_arguments) -> Shown:
        texts = [Note(text).worded(write) for text in self.paragraphs if text]
        form = "<p><strong>{}</strong></p>" if self.strong else "<p>{}</p>"
        body = "".join(form.format(escape(text)) for text in texts)
        return Shown("\n".join(texts), f'<div class="{VERBATIM}">{body}</div>' if body else "")


class Figure(NamedTuple):
    """`draw` makes the figure only when it is shown. On a page, it may stand `aside`."""

    draw: Callable[[], object]
    caption: str
    aside: bool = False


Block: TypeAlias = Shown | Sentences | Figure


def numbered(blocks: Iterable[Block], numbers: Iterator[int]) -> list[Block]:
    """Give each figure the next number."""
    return [
        b._replace(caption=f"Figure {next(numbers)}. {b.caption}") if isinstance(b, Figure) else b
        for b in blocks
    ]


def prose(markdown: str) -> Shown:
    """Show an explanation of ours, which holds nothing of the user's."""
    import mistune

    return Shown(markdown, str(mistune.html(markdown)))


def table(frame: pd.DataFrame, words: str = "") -> Shown:
    """Show a table, with as many digits as a reader needs, under its caption."""
    text = f"{words}\n{readable(frame).to_string()}".strip("\n")
    return Shown(text, (caption(words).html if words else "") + as_html(frame))


def caption(text: str) -> Shown:
    """Show a caption, with any number in bold."""
    label, stop, rest = text.partition(". ")
    body = escape(text)
    if label.startswith(("Figure ", "Table ")):
        body = f"<strong>{escape(label + stop)}</strong>{escape(rest)}"
    return Shown(text, f'<div class="caption {VERBATIM}"><p><small>{body}</small></p></div>')


def current_png() -> str:
    """Close the current figure, and return it as a PNG file in base 64."""
    import matplotlib.pyplot as plt

    # Rendering it here works whatever backend matplotlib was told to use.
    current, png = plt.gcf(), io.BytesIO()
    current.savefig(png, format="png", bbox_inches="tight", metadata={"Software": None})
    plt.close(current)
    return base64.b64encode(png.getvalue()).decode()
