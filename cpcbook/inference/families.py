"""The result that the comparisons of correlations and of means share.

Each consists of one overall test and a family of separate tests, one for each variable or pair of
variables, whose p-values are adjusted to control the familywise error rate.
"""

from collections.abc import Hashable, Sequence
from dataclasses import field, replace
from typing import Self

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.results import Result, record
from cpcbook.tables import format_pvalue
from cpcbook.text import in_words

# A printed table of this many rows fits on a screen.
SHOWN = 20
# A sentence stays readable with this many names and characters. Beyond that it gives a count.
MAX_NAMES = 3
MAX_NAME_CHARACTERS = 50


@record
class Comparison(Result):
    """One overall test, and a `table` of separate tests whose last column is `adjusted_pvalue`."""

    conclusion: str = field(init=False)
    statistic: float
    pvalue: float
    alpha: float
    n_resamples: int
    ignored: tuple[Hashable, ...] = ()

    @property
    def _pvalues(self) -> Array:
        """The overall p-value, followed by those of the table."""
        return np.append(self.pvalue, self.table["adjusted_pvalue"])

    def _with_pvalues(self, pvalues: Array) -> Self:
        """Return the same estimates with other p-values, in the order of `_pvalues`."""
        table = self.table.assign(adjusted_pvalue=pvalues[1 : 1 + len(self.table)])
        return replace(self, pvalue=float(pvalues[0]), table=table)

    def _tables(self) -> list[pd.DataFrame]:
        return [clearest(self.table, SHOWN)]

    def _finding(self, compared: str, rows: str) -> str:
        """State the results for the things `compared`, such as "means", and the table's `rows`."""
        pvalue = f"(p-value {format_pvalue(self.pvalue, self.n_resamples)})"
        rejected = self.pvalue <= self.alpha
        if rejected:
            overall = f"The {compared} differ {pvalue}."
        else:
            overall = f"No difference in the {compared} was found {pvalue}."
        if len(self.table) == 1:
            return overall

        names = differing(self.table, self.alpha)
        if names:
            subject = "Separate tests" if rejected else "However, separate tests"
            which = names_or_count(names, len(self.table), rows)
            return f"{overall} {subject}, adjusted for multiplicity, find a difference for {which}."
        if rejected:
            return (
                f"{overall} Separate tests, adjusted for multiplicity, can't identify the {rows}."
            )
        return overall


def by_group(values: Array, pvalues: Array, names: Sequence[str], index: pd.Index) -> pd.DataFrame:
    """Tabulate the groups' estimates (k, q) beside the adjusted p-values (q,)."""
    columns = [f"group {name}" if name == "adjusted_pvalue" else name for name in names]
    return pd.DataFrame(np.transpose(values), index, columns).assign(adjusted_pvalue=pvalues)


def clearest(table: pd.DataFrame, limit: int) -> pd.DataFrame:
    """Return the whole table, or the `limit` rows with the smallest p-values if it is longer."""
    return table if len(table) <= limit else table.nsmallest(limit, "adjusted_pvalue")


def differing(table: pd.DataFrame, alpha: float) -> list[str]:
    """Name the variables or pairs whose tests reject, in order of their p-values."""
    rejected = table[table["adjusted_pvalue"] <= alpha]
    labels = rejected.sort_values("adjusted_pvalue", kind="stable").index
    return [" with ".join(label) if isinstance(label, tuple) else label for label in labels]


def names_or_count(names: Sequence[str], total: int, plural: str) -> str:
    """Give the names if they are few and short. Otherwise say how many of the `total` they are."""
    if len(names) <= MAX_NAMES and sum(map(len, names)) < MAX_NAME_CHARACTERS:
        return in_words(names)
    if len(names) == total:
        return f"all {total} {plural}"
    return f"{len(names)} of the {total} {plural}"
