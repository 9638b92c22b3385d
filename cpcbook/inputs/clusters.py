"""The columns that say which rows are related, whether the user names them or not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.inputs.columns import group_codes, is_measurement
from cpcbook.inputs.covariates import Predictor
from cpcbook.inputs.parts import Part
from cpcbook.text import listed

MOST_IDLE = 50  # columns


def cluster_labels(frame: pd.DataFrame, names: Sequence[Any]) -> Array | None:
    """Return each row's label. Several columns are crossed, as they are for the groups."""
    if len(names) < 2:
        return frame[names[0]].to_numpy() if names else None
    codes, labels = group_codes(frame, names)
    return np.array([*labels, None], dtype=object)[codes]


def check_clusters(parts: Sequence[Part], names: Sequence[Any]) -> None:
    """Refuse clusters that leave nothing to compare the groups with."""
    if not names:
        return
    labels = [set(np.asarray(part.clusters)) for part in parts]
    remedy = "Name the column that says which rows are related, such as the family or the subject."
    if len(set().union(*labels)) == 1:
        raise InputError(
            f"The cluster column {listed(names)} has one value, so all rows would count as a "
            f"single observation. {remedy}"
        )
    if lone := [part.name for part, own in zip(parts, labels) if len(own) == 1]:
        raise InputError(
            f"By {listed(names)}, group {listed(lone, 5)} is a single cluster, so a difference "
            f"between groups can't be told from one between clusters. {remedy}"
        )


def idle_ties(unused: pd.DataFrame) -> dict[str, Predictor]:
    """Return the unused columns in which values repeat: numbers as such, others as codes.

    A missing value is NaN or −1.
    """
    ties: dict[str, Predictor] = {}
    for name, column in unused.items():
        try:
            codes, levels = pd.factorize(column)
        except TypeError:  # lists and the like are no labels
            continue
        if 1 < len(levels) < 0.95 * np.sum(codes >= 0):
            if is_measurement(column):
                ties[str(name)] = Predictor(column.to_numpy(float, na_value=np.nan), False)
            else:
                ties[str(name)] = Predictor(codes.astype(np.int32), True)
    # Among very many, labels are likelier to be text than numbers.
    return dict(sorted(ties.items(), key=lambda tie: not tie[1].categorical)[:MOST_IDLE])
