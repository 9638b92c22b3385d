"""Clusters of dependent observations, such as the members of a family or a subject's visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.inputs.columns import group_codes, is_measurement
from cpcbook.inputs.covariates import as_factor
from cpcbook.text import listed

# At most this many unused columns are searched for undeclared clusters, to bound the time.
MAX_CANDIDATES = 50
# A column with a larger share of distinct values is an identifier or a measurement.
MAX_DISTINCT_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Clusters:
    """The `columns` that define the clusters, and each observation's cluster and group.

    The `codes` number the clusters from 0 across all groups. A cluster *spans* groups if it has
    observations in more than one, as a subject does who is measured before and after a treatment.
    """

    columns: tuple[str, ...]
    codes: Array
    group_codes: Array

    @cached_property
    def sizes_by_group(self) -> pd.Series:
        """The number of observations that each cluster has in each group where it occurs."""
        pairs = pd.DataFrame({"group": self.group_codes, "cluster": self.codes})
        return pairs.groupby(["group", "cluster"]).size()

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def count_by_group(self) -> Array:
        return np.bincount(self.sizes_by_group.index.get_level_values("group"))

    @property
    def n_spanning(self) -> int:
        """The number of clusters that span groups."""
        groups_by_cluster = np.bincount(self.sizes_by_group.index.get_level_values("cluster"))
        return int(np.sum(groups_by_cluster > 1))

    @property
    def largest_share(self) -> float:
        """The largest share of a group's observations that belongs to a single cluster."""
        sizes = self.sizes_by_group.groupby(level="group")
        return float((sizes.max() / sizes.sum()).max())

    def describe(self) -> str:
        """Say how many clusters there are, and whether they lie within groups or span them."""
        if self.n_spanning == 0:
            where = "each within one group"
        elif self.n_spanning == self.count:
            where = "which all span groups"
        else:
            where = f"{self.n_spanning:,} of which span groups while the others lie within one"
        return f"{self.count:,} clusters by {' and '.join(self.columns)}, {where}"

    def check(self, group_names: Sequence[str]) -> None:
        """Refuse clusters that leave no variation against which to compare the groups."""
        remedy = "Name the column that identifies the clusters, such as the family or the subject."
        if self.count == 1:
            raise InputError(
                f"The cluster column {listed(self.columns)} has one value, so the data would "
                f"count as a single observation. {remedy}"
            )
        single = [name for name, count in zip(group_names, self.count_by_group) if count == 1]
        if single:
            raise InputError(
                f"By {listed(self.columns)}, group {listed(single, 5)} is a single cluster, so a "
                f"difference between groups can't be told from one between clusters. {remedy}"
            )


def cluster_labels(frame: pd.DataFrame, names: Sequence[Any]) -> Array | None:
    """Return each row's cluster label. Several columns are crossed, as they are for the groups."""
    if not names:
        return None
    if len(names) == 1:
        return frame[names[0]].to_numpy()
    codes, labels = group_codes(frame, names)
    # The code −1 marks a missing label, and picks the None at the end.
    return np.array([*labels, None], dtype=object)[codes]


def cluster_candidates(unused: pd.DataFrame) -> pd.DataFrame:
    """Return the unused columns in which values repeat, with numbers as floats, else as factors."""
    factors: dict[str, pd.Categorical] = {}
    numeric: dict[str, Array] = {}
    for name, column in unused.items():
        try:
            codes, levels = pd.factorize(column)
        except TypeError:  # cells that hold lists and the like can't be labels
            continue
        if not 1 < len(levels) < MAX_DISTINCT_SHARE * np.sum(codes >= 0):
            continue
        if is_measurement(column):
            numeric[str(name)] = column.to_numpy(float, na_value=np.nan)
        else:
            factors[str(name)] = as_factor(codes, len(levels))
    # Labels are more often text than numbers, so the factors have priority.
    candidates = [*factors.items(), *numeric.items()][:MAX_CANDIDATES]
    return pd.DataFrame(dict(candidates), index=pd.RangeIndex(len(unused)), copy=False)
