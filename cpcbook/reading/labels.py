"""Read the labels of groups, factors and clusters. Only stray typing is merged."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from cpcbook.reading.cells import NO_LABEL, key, narrow, tidy
from cpcbook.text import label, listed

STRAY = 0.25  # of the commonest spelling's rows


def read_labels(
    column: pd.Series, missing: Collection[str], *, exact: Collection[str] | None = ()
) -> tuple[pd.Series, list[str]]:
    """Return a column as text, with None for the `missing` words and the usual ones.

    Letter case counts in the `exact` labels, or in all of them if that is None.
    """
    codes, levels = pd.factorize(column)
    texts = [re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", tidy(label(level))) for level in levels]
    # Full-width letters are changed only where the label occurs in plain ones too.
    plain = {text.casefold() for text in texts}
    texts = [narrow(text) if key(text) in plain else text for text in texts]
    counts: Counter[str] = Counter()
    for text, count in zip(texts, np.bincount(codes[codes >= 0], minlength=len(texts))):
        if text.casefold() not in NO_LABEL and text.casefold() not in missing:
            counts[text] += int(count)
    names, notes = ({}, []) if exact is None else _merge_case(counts, exact)
    if blanks := sorted({text for text in texts if text and text.casefold() in NO_LABEL}):
        notes.append(
            f"The label {listed(blanks)} in column {column.name!r} is taken as missing. "
            "If it names a group, rename it."
        )
    merged = [names.get(text, text) if text in counts else None for text in texts]
    labels = np.array([*merged, None], dtype=object)
    return pd.Series(labels[codes], column.index, dtype=object), notes


def _merge_case(counts: Counter[str], exact: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """Map each stray spelling to the commonest one, and say what was merged and what was not."""
    spellings: dict[str, list[str]] = {}
    for text, _ in counts.most_common():
        spellings.setdefault(text.casefold(), []).append(text)
    unsplit = [counts[texts[0]] for texts in spellings.values() if len(texts) == 1]
    whole_group = 0.75 * np.median(unsplit) if unsplit else np.inf
    names: dict[str, str] = {}
    notes = []
    for main, *others in spellings.values():
        if not others or len(spellings) == 1 or sum(text in exact for text in (main, *others)) > 1:
            continue
        strays = [text for text in others if _is_stray(text, main, counts, whole_group)]
        names |= dict.fromkeys(strays, main)
        if strays:
            notes.append(
                f"The labels {listed([main, *strays])} are taken as one group. If they differ, "
                "rename them, or name each among the groups to compare."
            )
        if apart := [text for text in others if text not in strays and _is_plain(text, main)]:
            notes.append(
                f"The labels {listed([main, *apart])} differ only in letter case, and are kept "
                "apart. If they are one group, spell them alike."
            )
    return names, notes


def _is_stray(text: str, main: str, counts: Counter[str], whole_group: float) -> bool:
    """A spelling is stray if it is rare, or is a word in another case that splits its group."""
    letters = re.sub(r"[\W\d_]", "", main.casefold())
    if re.fullmatch(r"((.)\2)+", letters):  # a genotype, such as AA or AaBb
        return False
    if counts[text] <= max(STRAY * counts[main], 2) and counts[text] < whole_group:
        return True
    return len(letters) >= 4 and _is_plain(text, main) and counts[text] < whole_group


def _is_plain(*texts: str) -> bool:
    """Tell whether each is written as words are: in capitals, in lower case, or capitalised."""
    return all(t in (t.lower(), t.upper(), t.title(), t.capitalize()) for t in texts)
