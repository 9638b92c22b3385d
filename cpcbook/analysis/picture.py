"""What the first picture of a report shows."""

import itertools

import numpy as np

from cpcbook.algebra.relative import distance, relative_eigenvalues
from cpcbook.analysis.summary import Summary
from cpcbook.inputs.groups import Groups
from cpcbook.inputs.subsets import some_rows

MOST_VARIABLES = 40


def tested_rows(summary: Summary) -> Groups:
    """Return the groups without the rows that the test ignored."""
    groups, ignored = summary._groups, summary.advised.ignored
    if not ignored:
        return groups
    return some_rows(groups, [~labels.isin(ignored) for labels in groups.rows or ()])


def telling_plane(groups: Groups) -> list[str]:
    """Return the two variables in which the groups lie furthest from their pooled matrix."""
    pooled = np.average(groups.covariances, axis=0, weights=groups.sizes)

    def spread(pair: tuple[int, int]) -> float:
        block = np.ix_(pair, pair)
        ratios = relative_eigenvalues(groups.covariances[:, block[0], block[1]], pooled[block])
        return float(groups.sizes @ distance(ratios) ** 2)

    pairs = itertools.combinations(range(min(MOST_VARIABLES, len(pooled))), 2)
    # The wider variable goes across, which suits a page.
    best = sorted(max(pairs, key=spread), key=lambda j: -pooled[j, j])
    return [groups.variables[j] for j in best]
