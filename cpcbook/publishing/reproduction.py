"""The reproduction page, from `data/published`: ``python -m cpcbook.publishing.reproduction``."""

import sys

import pandas as pd

from cpcbook.book.published import DIFFERS, REPRODUCED, UNCHECKED, WITHIN_ERROR, read

_INTRODUCTION = """\
# What reproduces

<!-- Generated from data/published by `make outputs`. -->

This page lists every table and figure of the three papers, and the statements in their text that
the book checks. Most numbers reproduce to the printed digit, which speaks for the care of the
authors. The differences are the kind that any reimplementation turns up, and where we name a
cause, it is our inference. Each chapter shows the evidence, and fails if a number moves.

| status | meaning |
| --- | --- |
| reproduced | Ours rounds to the printed number. Axes are compared up to sign. |
| within Monte Carlo error | Fisher's exact test finds no difference, at 0.00001 over the table. |
| differs | At least one number or statement differs, for the reason given. |
| can't be checked | We lack something that a comparison needs. |

We had the papers' text but not their plots. So every figure is redrawn from its caption, and none
can be checked. Numbers in brackets refer to [the reasons](#reasons).
"""


def page() -> str:
    """Return the page as Markdown."""
    parts, reasons = [_INTRODUCTION], read("reasons")["text"]
    for paper, items in read("catalogue").groupby(level=0, sort=False):
        lines = [f"## {paper}\n", "| item | chapter | status | details |", "|" + " --- |" * 4]
        is_figure = items["item"].str.startswith("Figure")
        for _, item in items[~is_figure].iterrows():
            status, details = _verdict(item, reasons) if item["file"] else (item["status"], [])
            text = " ".join(filter(None, [item["note"], *details]))
            lines.append(f"| {item['item']} | {_link(item['chapter'])} | {status} | {text} |")
        for chapter, figures in items[is_figure].groupby("chapter"):
            numbers = figures["item"].str.removeprefix("Figure ")
            remarks = [f"{n}: {note}" for n, note in zip(numbers, figures["note"]) if note]
            name = f"Figure{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}"
            lines.append(f"| {name} | {_link(chapter)} | {UNCHECKED} | {' '.join(remarks)} |")
        parts.append("\n".join(lines) + "\n")
    listing = "".join(f"{number}. {text}\n" for number, text in enumerate(reasons, 1))
    return "\n".join([*parts, f"## Reasons\n\n{listing}"])


def _link(chapter: str) -> str:
    return f"[{int(chapter[:2])}](../notebooks/{chapter}.ipynb)"


def _verdict(item: pd.Series, reasons: pd.Series) -> tuple[str, list[str]]:
    agreed = WITHIN_ERROR if item["replications"] else REPRODUCED
    total = int((read(item["file"]) != "").to_numpy().sum())
    known = read("differences")
    known = known[known.index == item["file"]]
    if known.empty:
        return agreed, [f"All {total} numbers."]
    others = []
    for reason, cells in known.groupby("reason", sort=False):
        where = f"{len(cells)} numbers" if len(cells) > 1 else ", ".join(cells.iloc[0][:2])
        others.append(f"{where.removesuffix(', value')} ({reasons.index.get_loc(reason) + 1})")
    details = [f"{total - len(known)} of {total} numbers agree.", f"Not so: {'; '.join(others)}."]
    return DIFFERS if (known["status"] == DIFFERS).any() else UNCHECKED, details


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
