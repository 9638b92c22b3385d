"""Simulated designs with clustered observations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from cpcbook.algebra.matrices import from_spectrum
from cpcbook.arrays import Array

P, TRAITS = 3, ["x0", "x1", "x2"]


class Layout(NamedTuple):
    """The cluster of each group's observations, and each group's intraclass correlation."""

    clusters: list[Array]
    shares: Sequence[float]


def nested(*groups: Sequence[int], shares: Sequence[float] = (0.4, 0.4, 0.4)) -> Layout:
    each = [1000 * h + np.repeat(range(len(sizes)), sizes) for h, sizes in enumerate(groups)]
    return Layout(each, shares)


SITES, PAIRS = np.arange(12), np.arange(15)
DESIGNS = {
    "15 + 15 clusters of 4": nested([4] * 15, [4] * 15),
    "30 clusters of 2, against 10 of 8": nested([2] * 30, [8] * 10),
    "3 × 10 clusters of 1 to 8": nested(*np.random.default_rng(0).integers(1, 9, (3, 10))),
    "25 pairs": Layout([np.arange(25)] * 2, [0.7, 0.7]),
    "20 subjects on 3 occasions": Layout([np.arange(20)] * 3, [0.9, 0.8, 0.2]),
    "12 sites with 1 to 4 and 3 to 12 observations": Layout(
        [SITES.repeat(1 + SITES % 4), SITES.repeat(3 + SITES * 7 % 10)], [0.4, 0.4]
    ),
    "15 pairs, and 15 + 5 single observations": Layout(
        [np.arange(30), np.r_[PAIRS, 30:35]], [0.7, 0.7]
    ),
}
HARD = {
    "One cluster of 40 and 10 of 2, against 15 of 4": nested([40] + [2] * 10, [4] * 15),
    "15 + 15 clusters of 4, with shares 0.8 and 0": nested([4] * 15, [4] * 15, shares=[0.8, 0]),
    "8 clusters of 8 (share 0.8), against 40 of 2 (0)": nested([8] * 8, [2] * 40, shares=[0.8, 0]),
    "4 + 4 clusters of 10": nested([10] * 4, [10] * 4),
    "6 + 6 clusters of 10": nested([10] * 6, [10] * 6),
    "8 pairs": Layout([np.arange(8)] * 2, [0.7, 0.7]),
}


def draw(layout: Layout, matrices: Array, heavy: bool, count: int, rng: Generator) -> list[Array]:
    """Return each group's samples (count, n, p). If `heavy`, each cluster is scaled as for t₆."""
    labels = np.unique(np.concatenate(layout.clusters))
    common = rng.normal(size=(count, len(labels), P))
    scales = np.sqrt(4 / rng.chisquare(6, (count, len(labels), 1))) ** heavy
    values, axes = np.linalg.eigh(matrices)
    samples = []
    for own, share, root in zip(*layout, from_spectrum(np.sqrt(values), axes)):
        index, alone = np.searchsorted(labels, own), rng.normal(size=(count, len(own), P))
        rows = share**0.5 * common[:, index] + (1 - share) ** 0.5 * alone
        samples.append(rows * scales[:, index] @ root)
    return samples


def as_frame(layout: Layout, arrays: Sequence[Array]) -> pd.DataFrame:
    frame = pd.DataFrame(np.concatenate(arrays), columns=TRAITS)
    group = np.repeat(range(len(arrays)), list(map(len, arrays)))
    return frame.assign(group=group, family=np.concatenate(layout.clusters))
