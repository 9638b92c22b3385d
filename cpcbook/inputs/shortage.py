"""Groups with too few rows: why they have so few, and what would help."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import Problem, Refusal
from cpcbook.text import first_few, listed

ROWS_PER_COMPONENT = 4
MOST_COMPONENTS = 10


@dataclass(frozen=True, kw_only=True)
class Shortage:
    """The groups' complete rows and degrees of freedom, against `p` variables.

    `distinct` is below the size of a group that is short of rows that differ.
    `codes` gives each row's group, or −1, and `gaps` marks each row's missing measurements.
    """

    names: list[str]
    sizes: Array
    df: Array
    distinct: Array
    p: int
    codes: Array
    gaps: pd.DataFrame

    @property
    def small(self) -> Array:
        return self.room < self.p

    @property
    def room(self) -> Array:
        """The most variables that each group can bear."""
        return np.minimum(self.df, self.distinct - 1)

    def settle(self, drop: bool) -> list[str]:
        """Return notes if the small groups may be dropped, or if there are none; else refuse."""
        if not self.small.any():
            return self._misspellings()
        if drop and (~self.small).sum() >= 2:
            dropped = (
                f"Dropped the groups with too few rows for {self.p} variables: {self._listed()}."
            )
            return [dropped, *self._misspellings()]
        raise Refusal(self._problem())

    def _problem(self) -> Problem:
        unlabelled = int((self.codes < 0).sum())
        if unlabelled > len(self.codes) / 2:
            return Problem(
                f"{unlabelled} of {len(self.codes)} rows have no group. If a label stands only on "
                "the first row of its group, fill the labels down."
            )
        text = " ".join([self._shortfall(), *self._misspellings()])
        if sparse := self._sparse_columns():
            missing = ", ".join(f"{name!r} in {self.gaps[name].sum()}" for name in sparse[:10])
            cause = (
                f"Missing values are the cause: of {len(self.gaps)} rows, they affect {missing}."
            )
            return Problem(f"{text} {cause}", {"exclude": sparse})
        if options := self._least_loss():
            return Problem(text, options)
        return Problem(f"{text} Check that the grouping column holds groups.")

    def _least_loss(self) -> dict[str, Any]:
        """Choose between fewer groups and fewer dimensions. Both are offered only if need be."""
        enough = ~self.small
        kept = self.sizes[enough].sum() / max(1, self.sizes.sum()) if enough.sum() >= 2 else 0
        # Neither stray groups nor one large one should decide how many components the others get.
        sizeable = self.room[self.room >= max(2, np.sort(self.room)[-2] / 4)]
        if kept < 0.75 and len(sizeable) >= 2:
            count = int(np.clip(sizeable.min() // ROWS_PER_COMPONENT, 2, MOST_COMPONENTS))
            if count <= self.room.min():
                return {"components": count}
            if count < self.p and kept < 0.5:
                return {"components": count, "drop_small": True}
        return {"drop_small": True} if kept else {}

    def _shortfall(self) -> str:
        need = f"{self.p} variables need at least {self.p + 1}"
        if (self.sizes - self.df > 1).any():
            need += ", and one more for each term of the covariates"
        if self.small.sum() > 1:
            return f"Some groups have too few complete rows: {self._listed()}. {need}."
        h = int(self.small.argmax())
        rows = "row" if self.sizes[h] == 1 else "rows"
        if self.distinct[h] < self.sizes[h]:
            rows += f", only {self.distinct[h]} of them distinct"
        return f"Group {self.names[h]!r} has {self.sizes[h]} complete {rows}, but {need}."

    def _listed(self) -> str:
        counts = [n if d == n else f"{d} distinct" for n, d in zip(self.sizes, self.distinct)]
        small = [f"{self.names[h]!r} ({counts[h]})" for h in np.flatnonzero(self.small)]
        return first_few(small, 30)

    def _sparse_columns(self) -> list[str]:
        """Return the columns, each missing in a good part of the rows, that keep groups small."""
        shares = self.gaps.groupby(self.codes).mean().reindex(np.flatnonzero(self.small))
        totals = np.bincount(self.codes[self.codes >= 0], minlength=len(self.names))
        worst = shares[totals[self.small] > 2 * self.p].max()
        sparse = list(worst.index[worst > 0.25])
        return sparse if len(sparse) <= self.gaps.shape[1] - 2 else []

    def _misspellings(self) -> list[str]:
        notes = []
        for h in np.flatnonzero(self.sizes <= self.sizes.max() / 5)[:200]:
            name = self.names[h]
            larger = [
                other for other, n in zip(self.names, self.sizes) if n >= 5 * max(1, self.sizes[h])
            ]
            for match in difflib.get_close_matches(name, larger[:200], n=1, cutoff=0.82):
                # Labels such as "site 1" and "site 12" are alike on purpose.
                if [c for c in name if c.isdigit()] == [c for c in match if c.isdigit()]:
                    notes.append(f"The group {listed([name])} may be a typing error for {match!r}.")
        return notes
