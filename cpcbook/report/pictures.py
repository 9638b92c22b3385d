"""The figures of a report. Each function draws one, and returns its caption."""

import itertools

import matplotlib.pyplot as plt
import numpy as np

from cpcbook import plots
from cpcbook.algebra.relative import distance, relative_eigenvalues
from cpcbook.analysis.summary import Summary
from cpcbook.effects.differences import Differences
from cpcbook.effects.relative import RelativeComponents
from cpcbook.inputs.groups import Groups
from cpcbook.inputs.subsets import some_rows
from cpcbook.plots.style import legend_below

MOST_VARIABLES = 40


def centred_ellipses(summary: Summary) -> str:
    """Draw the groups around one centre, in the plane where they differ most."""
    groups = _tested_rows(summary)
    _, ax = plt.subplots(figsize=(5.2, 3.9), layout="constrained")
    plots.ellipses(groups, variables=_telling_plane(groups), centred=True, legend=False, ax=ax)
    flat = ax.dataLim.width > 2.5 * ax.dataLim.height
    ax.set_aspect("auto" if flat else "equal", adjustable="datalim")
    legend_below(ax.figure, groups.names)
    caption = "Figure 1. Ellipses that hold 95% of each group, moved to one centre."
    if len(groups.variables) > 2:
        caption += " These are the two variables in which they look least alike."
    return f"{caption} The two scales differ." if flat else caption


def volumes(found: Differences) -> str:
    plots.volumes(found)
    return (
        "Figure 2. Volumes with 95% intervals. Twice the volume means twice the variance in an "
        "average direction, so 1.4 times the standard deviation."
    )


def group_map(found: Differences) -> str:
    plots.group_map(found)
    return (
        "Figure 3. A map of the distances. The bar is usual by chance. A flat map shortens some "
        "gaps."
    )


def relative_components(found: RelativeComponents) -> str:
    plots.relative_components(found)
    return (
        "Figure 4. Left: the variance ratios of combinations of traits, from the largest to the "
        "smallest, beside those of equal populations. Right: the traits behind the two extremes."
    )


def scatter_matrix(summary: Summary) -> str:
    plots.scatter_matrix(summary.groups)
    return "Figure 5. The data: at most the first six variables, and about 3,000 rows."


def closure_diagram(summary: Summary) -> str:
    plots.closure_diagram(summary.advised)
    return "Figure 6. Each model's p-value, adjusted ones in brackets, and rejected models in grey."


def _tested_rows(summary: Summary) -> Groups:
    """Return the groups without the rows that the test ignored."""
    groups, ignored = summary.groups, summary.advised.ignored
    if not ignored:
        return groups
    return some_rows(groups, [~labels.isin(ignored) for labels in groups.rows or ()])


def _telling_plane(groups: Groups) -> list[str]:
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
