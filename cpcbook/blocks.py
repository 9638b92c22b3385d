"""The one way in which anything is shown: a list of blocks, rendered as text or as HTML.

Results, the command, the report and the chapters all build such lists. A user's text is always
escaped, so it never becomes markup. Options that a note offers are written by a function `write`,
as arguments in Python and as flags on the command line.
"""

import base64
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Literal, TypeAlias

import pandas as pd

from cpcbook.notes import Note, Options, as_arguments
from cpcbook.tables import readable

Writer: TypeAlias = Callable[[Options], str]

# These classes tell MathJax and the HTML book to leave dollar signs alone.
VERBATIM = "tex2jax_ignore mathjax_ignore"
# Text for a terminal is wrapped at this many characters.
WIDTH = 100


@dataclass(frozen=True)
class Sentences:
    """Computed paragraphs. Empty ones are skipped.

    A "strong" paragraph is a conclusion. It is never wrapped, so that it is the first line of the
    text. A "small" one is a note.
    """

    paragraphs: Sequence[str]
    style: Literal["plain", "strong", "small"] = "plain"

    def text(self, write: Writer, wrap: bool) -> str:
        paragraphs = self._worded(write)
        return "\n".join(
            map(wrapped, paragraphs) if wrap and self.style != "strong" else paragraphs
        )

    def html(self, write: Writer) -> str:
        tag = {"plain": "{}", "strong": "<strong>{}</strong>", "small": "<small>{}</small>"}
        body = "".join(f"<p>{tag[self.style].format(escape(p))}</p>" for p in self._worded(write))
        return f'<div class="{VERBATIM}">{body}</div>' if body else ""

    def _worded(self, write: Writer) -> list[str]:
        return [Note(paragraph).worded(write) for paragraph in self.paragraphs if paragraph]


@dataclass(frozen=True)
class Explanation:
    """Fixed Markdown of our own. It must hold nothing of the user's, since it isn't escaped."""

    markdown: str

    def text(self, write: Writer, wrap: bool) -> str:
        plain = re.sub(r"[*`]", "", self.markdown)
        return wrapped(plain) if wrap else plain

    def html(self, write: Writer) -> str:
        import mistune

        return str(mistune.html(self.markdown))


@dataclass(frozen=True)
class Caption:
    """The caption of a table or a figure. A leading "Figure 1." or "Table 1." is set in bold."""

    words: str

    def text(self, write: Writer, wrap: bool) -> str:
        return wrapped(self.words) if wrap else self.words

    def html(self, write: Writer) -> str:
        if not self.words:
            return ""
        label, stop, rest = self.words.partition(". ")
        body = escape(self.words)
        if label.startswith(("Figure ", "Table ")):
            body = f"<strong>{escape(label + stop)}</strong>{escape(rest)}"
        return f'<div class="caption {VERBATIM}"><p><small>{body}</small></p></div>'


@dataclass(frozen=True)
class Table:
    """A table with as many digits as a reader needs, between its caption and its footnote."""

    frame: pd.DataFrame
    caption: str = ""
    footnote: str = ""

    def text(self, write: Writer, wrap: bool) -> str:
        parts = [
            Caption(self.caption).text(write, wrap),
            readable(self.frame).to_string(),
            Sentences([self.footnote]).text(write, wrap),
        ]
        return "\n".join(filter(None, parts))

    def html(self, write: Writer) -> str:
        body = readable(self.frame).to_html(border=0)
        scrolling = f'<div class="{VERBATIM}" style="overflow-x: auto">{body}</div>'
        return (
            Caption(self.caption).html(write) + scrolling + Sentences([self.footnote]).html(write)
        )


@dataclass(frozen=True)
class Figure:
    """A figure, which `draw` makes only when it is shown. On a page, it may stand `aside`."""

    draw: Callable[[], object]
    caption: str
    aside: bool = False

    def text(self, write: Writer, wrap: bool) -> str:
        return ""

    def html(self, write: Writer) -> str:
        self.draw()
        png = current_png()
        # A PNG file gives its width in the bytes 16 to 19. A page's style may need it.
        width = int.from_bytes(base64.b64decode(png[:32])[16:20])
        image = (
            f'<img alt="{escape(self.caption)}" style="--natural-width: {width}px" '
            f'src="data:image/png;base64,{png}">'
        )
        return f'<div class="figure">{image}</div>\n{Caption(self.caption).html(write)}'


Block: TypeAlias = Sentences | Explanation | Caption | Table | Figure


def as_text(blocks: Iterable[Block], write: Writer = as_arguments, *, wrap: bool = True) -> str:
    """Render blocks as plain text, with blank lines between them. Figures are left out."""
    return "\n\n".join(filter(None, (block.text(write, wrap) for block in blocks)))


def as_html(blocks: Iterable[Block], write: Writer = as_arguments) -> str:
    """Render blocks as HTML."""
    return "\n".join(filter(None, (block.html(write) for block in blocks)))


def numbered(blocks: Iterable[Block], numbers: Iterator[int]) -> list[Block]:
    """Give each figure the next number."""
    return [
        replace(block, caption=f"Figure {next(numbers)}. {block.caption}")
        if isinstance(block, Figure)
        else block
        for block in blocks
    ]


def wrapped(paragraph: str) -> str:
    """Wrap a paragraph, but never between a flag and its value, so that an offer can be copied."""
    glued = re.sub(r"(?<![^\s(])(--[a-z-]+) ", "\\1\0", paragraph)
    lines = textwrap.fill(glued, WIDTH, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")


def current_png() -> str:
    """Close the current figure, and return it as a PNG file in base 64."""
    import matplotlib.pyplot as plt

    # Rendering it here works whatever backend matplotlib was told to use.
    current, png = plt.gcf(), io.BytesIO()
    current.savefig(png, format="png", bbox_inches="tight", metadata={"Software": None})
    plt.close(current)
    return base64.b64encode(png.getvalue()).decode()
