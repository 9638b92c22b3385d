"""What the comparisons of correlations and of means share: their result, table and words."""

from collections.abc import Hashable, Sequence
from dataclasses import field, replace
from typing import Self

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.results import Result, record
from cpcbook.tables import format_pvalue

SHOWN = 20  # rows of a printed table
NAMED = 3  # in a sentence


@record
class Comparison(Result):
    """One overall test, and a `table` whose last column is each row's `adjusted_pvalue`."""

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

    def _finding(self, noun: str, named: Sequence[str], nouns: str) -> str:
        """Say what the overall test found, and which of the `nouns` are `named`."""
        pvalue = f"(p-value {format_pvalue(self.pvalue, self.n_resamples)})"
        which = some_of(named, len(self.table), nouns)
        if self.pvalue <= self.alpha:
            where = f"in {which}" if named else "but no single one can be named"
            return f"The {noun} differ {pvalue}, {where}."
        none = f"No difference in the {noun} was found"
        if named and len(self.table) > 1:
            return f"{none} overall {pvalue}, but a separate search for single ones names {which}."
        return f"{none} {pvalue}."


def by_group(values: Array, pvalues: Array, names: Sequence[str], index: pd.Index) -> pd.DataFrame:
    """Set each group's values (k, q) beside the adjusted p-values."""
    columns = [f"group {name}" if name == "adjusted_pvalue" else name for name in names]
    return pd.DataFrame(np.transpose(values), index, columns).assign(adjusted_pvalue=pvalues)


def clearest(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return all rows, or the `most` with the smallest p-values."""
    return table if len(table) <= most else table.nsmallest(most, "adjusted_pvalue")


def differing(table: pd.DataFrame, alpha: float) -> list[str]:
    """Name the rows that are found to differ, the clearest first."""
    found = table[table["adjusted_pvalue"] <= alpha].sort_values("adjusted_pvalue", kind="stable")
    return [" with ".join(row) if isinstance(row, tuple) else row for row in found.index]


def some_of(named: Sequence[str], total: int, nouns: str) -> str:
    """List a few names, or count many."""
    if len(named) <= NAMED and sum(map(len, named)) < 50:
        return ", ".join(named)
    return f"all {total} {nouns}" if len(named) == total else f"{len(named)} of {total} {nouns}"
