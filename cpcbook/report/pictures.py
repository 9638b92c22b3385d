"""The first picture of a report."""

import itertools
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np

from cpcbook import plots
from cpcbook.algebra.relative import distance, relative_eigenvalues
from cpcbook.analysis.summary import Summary
from cpcbook.blocks import Block, Figure
from cpcbook.errors import InputError
from cpcbook.inputs.groups import Groups, observations_of, subset
from cpcbook.plots.style import legend_below
from cpcbook.text import counted

# The plane of the picture is sought among the first so many variables, to bound the time.
MAX_VARIABLES = 40
# Beyond this ratio of standard deviations, equal scales would flatten the ellipses to lines.
FLAT = 2.5


def centred_ellipses(summary: Summary) -> Iterator[Block]:
    """Draw the groups around one centre, in the plane where they differ most."""
    groups = _tested_groups(summary)
    plane = _most_different_plane(groups)
    wide, narrow = groups.covariances[:, plane, plane].max(axis=0)
    flat = wide > FLAT**2 * narrow
    caption = "The groups, centred at their means. Each ellipse would hold 95% of a normal group."
    if missing := int(summary.groups.sizes.sum() - groups.sizes.sum()):
        caption += f" The picture leaves out {counted(missing, 'outlier')}."
    if len(groups.variables) > 2:
        caption += " These are the two variables in which the groups look least alike."
    if flat:
        caption += " The two scales differ."
    yield Figure(lambda: _draw(groups, plane, flat), caption, aside=True)


def _draw(groups: Groups, plane: list[int], flat: bool) -> None:
    _, ax = plt.subplots(figsize=(5.2, 3.9), layout="constrained")
    names = [groups.variables[j] for j in plane]
    plots.ellipses(groups, variables=names, centred=True, legend=False, ax=ax)
    ax.set_aspect("auto" if flat else "equal", adjustable="datalim")
    if flat:
        # On unequal scales a major axis would miss the ellipse's visible one.
        for axis in [line for line in ax.lines if np.size(line.get_xdata()) == 2]:
            axis.remove()
    legend_below(ax.figure, groups.names)


def _tested_groups(summary: Summary) -> Groups:
    """Return the groups without the observations that the first analysis omitted."""
    groups, test = summary._subsets.first.groups, summary.advised
    if test.scatter == "sample":
        return groups
    try:
        return subset(groups, ~observations_of(groups, "A picture").labels.isin(test.ignored))
    except InputError:
        return groups


def _most_different_plane(groups: Groups) -> list[int]:
    """Return the two variables in which the groups lie furthest from their pooled matrix."""
    pooled = np.average(groups.covariances, axis=0, weights=groups.sizes)

    def departure(pair: tuple[int, int]) -> float:
        block = np.ix_(pair, pair)
        ratios = relative_eigenvalues(groups.covariances[:, block[0], block[1]], pooled[block])
        return float(groups.sizes @ distance(ratios) ** 2)

    pairs = itertools.combinations(range(min(MAX_VARIABLES, len(pooled))), 2)
    # The wider variable goes across, which suits a page.
    return sorted(max(pairs, key=departure), key=lambda j: -pooled[j, j])
