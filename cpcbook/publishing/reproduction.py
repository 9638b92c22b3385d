"""Generate docs/reproduction.md from the files in `data/published`.

Run it as ``python -m cpcbook.publishing.reproduction``, which prints the page.
"""

import sys

import pandas as pd

from cpcbook.book.published import DIFFERS, REPRODUCED, UNCHECKED, WITHIN_ERROR, read
from cpcbook.text import in_words

_INTRODUCTION = """\
# What reproduces

<!-- Generated from data/published by `make outputs`. -->

The book recomputes the results of three papers. Use this page to find out whether a printed number
agrees with ours, and if it does not, why. It lists every table and figure of the papers, and the
statements in their text that the book checks.

Most numbers reproduce to the printed digit, which speaks for the care of the authors. The
differences are of the kind that any reimplementation turns up, and where we name a cause, it is our
inference. Each chapter shows the evidence, and stops with an error if one of its numbers changes.

## What we compared with

We checked the accepted manuscript of Greselin and Punzo (2013), the published article of Bagnato
and Punzo (2021), and what appears to be a preprint of Boente, Pires and Rodrigues (2009). **A
misprint that we report in the first or the last may have been corrected in the journal's version.**

We had the text of the papers but not their plots. Every figure is therefore redrawn from its
caption, and none can be checked against the original.

## How to read the tables

| status | meaning |
| --- | --- |
| reproduced | Our value rounds to the printed one. Eigenvectors are compared up to their sign. |
| within Monte Carlo error | The numbers are simulated rates, and Fisher's exact test finds no \
difference between the paper's and ours, at a familywise error rate of 0.00001 for the table. |
| differs | At least one number or statement differs, for the reason given. |
| can't be checked | We lack something that a comparison needs. |

The details refer by number to [the reasons](#reasons) at the end of the page.
"""
_TABLE_HEADER = ["| item | chapter | status | details |", "| --- | --- | --- | --- |"]


def page() -> str:
    """Return the page as Markdown."""
    reasons = read("reasons")["text"]
    parts = [_INTRODUCTION]
    for paper, items in read("catalogue").groupby(level=0, sort=False):
        is_figure = items["item"].str.startswith("Figure")
        rows = [_item_row(item, reasons) for _, item in items[~is_figure].iterrows()]
        for chapter, figures in items[is_figure].groupby("chapter"):
            rows.append(_figures_row(chapter, figures))
        parts.append("\n".join([f"## {paper}", "", *_TABLE_HEADER, *rows, ""]))
    numbered = [f"{number}. {text}" for number, text in enumerate(reasons, 1)]
    parts.append("\n".join(["## Reasons", "", *numbered, ""]))
    return "\n".join(parts)


def _item_row(item: pd.Series, reasons: pd.Series) -> str:
    """Describe a table or a statement. A statement has no file, and its status is catalogued."""
    if not item["file"]:
        return _row(item["item"], item["chapter"], item["status"], [item["note"]])
    status, details = _compare(item, reasons)
    return _row(item["item"], item["chapter"], status, [item["note"], *details])


def _figures_row(chapter: str, figures: pd.DataFrame) -> str:
    """Describe all the figures of a paper that one chapter redraws."""
    numbers = list(figures["item"].str.removeprefix("Figure "))
    noun = "Figure" if len(numbers) == 1 else "Figures"
    return _row(f"{noun} {in_words(numbers)}", chapter, UNCHECKED, list(figures["note"]))


def _row(item: str, chapter: str, status: str, sentences: list[str]) -> str:
    link = f"[{int(chapter[:2])}](../notebooks/{chapter}.ipynb)"
    details = " ".join(sentence for sentence in sentences if sentence)
    return f"| {item} | {link} | {status} | {details} |"


def _compare(item: pd.Series, reasons: pd.Series) -> tuple[str, list[str]]:
    """Return a table's status, and sentences that count its numbers and locate the exceptions."""
    total = int((read(item["file"]) != "").to_numpy().sum())
    differences = read("differences")
    differences = differences[differences.index == item["file"]]
    if differences.empty:
        status = WITHIN_ERROR if item["replications"] else REPRODUCED
        return status, [f"All {total} numbers agree."]

    exceptions = []
    for reason, entries in differences.groupby("reason", sort=False):
        exceptions.append(f"{_locate(entries)} (reason {reasons.index.get_loc(reason) + 1})")
    status = DIFFERS if (differences["status"] == DIFFERS).any() else UNCHECKED
    agreeing = total - len(differences)
    if agreeing == 0:
        return status, [f"None of the {total} numbers is reproduced: {in_words(exceptions)}."]
    lead = "The exception is" if len(differences) == 1 else "The exceptions are"
    return status, [f"Of {total} numbers, {agreeing} agree.", f"{lead} {in_words(exceptions)}."]


def _locate(entries: pd.DataFrame) -> str:
    """Name a single entry of a table by its row and column, and count several."""
    if len(entries) > 1:
        return f"{len(entries)} numbers"
    row, column = entries.iloc[0][["row", "column"]]
    return f'"{row}"' if column == "value" else f'`{column}` in the row "{row}"'


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
