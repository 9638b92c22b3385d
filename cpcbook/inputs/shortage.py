"""Explain why some groups have too few observations, and propose the remedy that loses least.

A covariance matrix of p variables is singular unless it has at least p degrees of freedom.
"""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import Problem, Refusal
from cpcbook.text import counted, first_few

# We propose one principal component for this many degrees of freedom, so that the covariance
# matrices are far from singular, and no more components than a reader can interpret.
DF_PER_COMPONENT = 4
MAX_COMPONENTS = 10
# A group with less than this share of the second largest group's degrees of freedom is too small
# to determine how many components the others get.
TINY_GROUP_SHARE = 0.25
# Dropping the small groups is the first choice if it keeps this share of the observations.
KEPT_SHARE_TO_PREFER_DROPPING = 0.75
# Otherwise components are, but if some groups would have to go even then, they are worth their loss
# of variables only where dropping alone would keep less than this.
KEPT_SHARE_TO_COMBINE = 0.5

# A variable is blamed if it is missing in over this share of a group that is otherwise ample, which
# means that it has over this many rows for each variable.
OFTEN_MISSING_SHARE = 0.25
AMPLE_ROWS_PER_VARIABLE = 2

# A label may be a typing error for that of a group this many times as large, if difflib rates their
# similarity this high. That admits one wrong letter in six.
TYPO_SIZE_RATIO = 5
TYPO_SIMILARITY = 0.82
MAX_LABELS_COMPARED = 200  # all pairs are compared, which is slow if the labels are identifiers

LISTED_GROUPS = 30  # in one message; the user needs to see which groups would be lost
LISTED_VARIABLES = 10


@dataclass(frozen=True, kw_only=True)
class Shortage:
    """The numbers of observations in the groups, beside the number that the analysis needs.

    Attributes
    ----------
    names : list of str
        The names of the groups.
    sizes, df : arrays
        Each group's number of complete observations, and its degrees of freedom.
    distinct : array
        Each group's number of distinct observations if those are too few, and otherwise its size.
    p : int
        The number of variables or components to be analysed.
    codes : array
        The group of each row, complete or not, or -1 if it has none.
    gaps : DataFrame
        Which variables are missing in each of those rows.
    """

    names: list[str]
    sizes: Array
    df: Array
    distinct: Array
    p: int
    codes: Array
    gaps: pd.DataFrame

    @property
    def max_rank(self) -> Array:
        """The highest rank that each group's covariance matrix could have."""
        return np.minimum(self.df, self.distinct - 1)

    @property
    def small(self) -> Array:
        """Which groups have too few observations."""
        return self.max_rank < self.p

    def settle(self, drop: bool) -> list[str]:
        """Refuse the data if a group is too small and can't be dropped, or else return notes."""
        if not self.small.any():
            return self._possible_typos()
        if drop and (~self.small).sum() >= 2:
            dropped = (
                f"Dropped the groups with too few observations for {self.p} variables: "
                f"{self._list_small_groups()}."
            )
            return [dropped, *self._possible_typos()]
        raise Refusal(self._diagnose())

    def _diagnose(self) -> Problem:
        """Look for the cause: missing labels, missing values, or groups that really are small."""
        n_rows = len(self.codes)
        n_unlabelled = int((self.codes < 0).sum())
        if n_unlabelled > n_rows / 2:
            return Problem(
                f"{n_unlabelled} of {n_rows} rows have no group label. If a label is written only "
                "in the first row of its group, fill it down to the other rows."
            )
        text = " ".join([self._describe_shortfall(), *self._possible_typos()])
        if often_missing := self._often_missing_variables():
            counts = [f"{name!r} is missing in {self.gaps[name].sum()}" for name in often_missing]
            cause = (
                f"Missing values are the cause: of {n_rows} observations, "
                f"{first_few(counts, LISTED_VARIABLES)}."
            )
            return Problem(f"{text} {cause}", {"exclude": often_missing})
        if options := self._least_costly_remedy():
            return Problem(text, options)
        return Problem(f"{text} Check that the grouping column holds groups.")

    def _least_costly_remedy(self) -> dict[str, Any]:
        """Choose between fewer groups and fewer dimensions. Both are proposed only if necessary."""
        large_enough = ~self.small
        kept_share = 0
        if large_enough.sum() >= 2:
            kept_share = self.sizes[large_enough].sum() / max(1, self.sizes.sum())

        second_highest_rank = np.sort(self.max_rank)[-2]
        is_substantial = self.max_rank >= max(2, TINY_GROUP_SHARE * second_highest_rank)
        if kept_share < KEPT_SHARE_TO_PREFER_DROPPING and is_substantial.sum() >= 2:
            affordable = self.max_rank[is_substantial].min() // DF_PER_COMPONENT
            n_components = int(np.clip(affordable, 2, MAX_COMPONENTS))
            if n_components <= self.max_rank.min():
                return {"components": n_components}
            if n_components < self.p and kept_share < KEPT_SHARE_TO_COMBINE:
                return {"components": n_components, "drop_small": True}
        return {"drop_small": True} if kept_share > 0 else {}

    def _describe_shortfall(self) -> str:
        requirement = f"{self.p} variables need at least {self.p + 1}"
        has_covariates = (self.sizes - self.df > 1).any()
        if has_covariates:
            requirement += ", and one more for each regression coefficient of the covariates"
        if self.small.sum() > 1:
            return (
                f"Some groups have too few complete observations: {self._list_small_groups()}. "
                f"In each group, {requirement}."
            )
        group = int(self.small.argmax())
        size = counted(int(self.sizes[group]), "complete observation")
        if self.distinct[group] < self.sizes[group]:
            size += f", only {self.distinct[group]} of them distinct"
        return f"Group {self.names[group]!r} has {size}, but {requirement}."

    def _list_small_groups(self) -> str:
        entries = []
        for group in np.flatnonzero(self.small):
            size, distinct = self.sizes[group], self.distinct[group]
            count = f"{size}" if distinct == size else f"{distinct} distinct"
            entries.append(f"{self.names[group]!r} ({count})")
        return first_few(entries, LISTED_GROUPS)

    def _often_missing_variables(self) -> list[str]:
        """Return the variables whose missing values keep groups small, if two others remain."""
        missing_shares = self.gaps.groupby(self.codes).mean().reindex(np.flatnonzero(self.small))
        rows_per_group = np.bincount(self.codes[self.codes >= 0], minlength=len(self.names))
        would_be_ample = rows_per_group[self.small] > AMPLE_ROWS_PER_VARIABLE * self.p
        highest_shares = missing_shares[would_be_ample].max()
        often_missing = list(highest_shares.index[highest_shares > OFTEN_MISSING_SHARE])
        n_remaining = self.gaps.shape[1] - len(often_missing)
        return often_missing if n_remaining >= 2 else []

    def _possible_typos(self) -> list[str]:
        """Point out small groups whose names are nearly those of much larger ones."""
        notes = []
        rare_groups = np.flatnonzero(self.sizes <= self.sizes.max() / TYPO_SIZE_RATIO)
        for group in rare_groups[:MAX_LABELS_COMPARED]:
            name = self.names[group]
            min_size = TYPO_SIZE_RATIO * max(1, self.sizes[group])
            larger = [other for other, size in zip(self.names, self.sizes) if size >= min_size]
            matches = difflib.get_close_matches(
                name, larger[:MAX_LABELS_COMPARED], n=1, cutoff=TYPO_SIMILARITY
            )
            # Labels such as "site 1" and "site 12" are alike on purpose.
            if matches and _digits(name) == _digits(matches[0]):
                notes.append(f"The group {name!r} may be a typing error for {matches[0]!r}.")
        return notes


def _digits(name: str) -> list[str]:
    return [character for character in name if character.isdigit()]
