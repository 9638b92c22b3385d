"""The same groups, with fewer rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from cpcbook.algebra.matrices import covariance
from cpcbook.arrays import Array
from cpcbook.inputs.access import raw_data
from cpcbook.inputs.covariates import adjusted
from cpcbook.inputs.groups import Groups


def some_rows(groups: Groups, kept: Sequence[Array]) -> Groups:
    """Return the groups with only the marked rows of each. Covariates are regressed out again."""
    designs = groups._designs and tuple(linalg.orth(d[k]) for d, k in zip(groups._designs, kept))

    def narrowed(data: Sequence[Array]) -> tuple[Array, ...]:
        each = zip(data, kept, designs or [None] * len(kept))
        return tuple(adjusted(rows[marks], design) for rows, marks, design in each)

    data, reduction = narrowed(raw_data(groups, "Choosing rows")), groups.reduction
    fewer = replace(
        groups,
        sizes=np.array([len(rows) for rows in data]),
        data=data,
        rows=tuple(labels[marks] for labels, marks in zip(groups.rows or (), kept)),
        reduction=reduction and replace(reduction, data=narrowed(reduction.data)),
        _designs=designs,
    )
    matrices = [covariance(rows) * len(rows) / (df + 1) for rows, df in zip(data, fewer.df)]
    return replace(fewer, covariances=np.array(matrices))
