"""Deal whole clusters. A cell is the rows of one cluster in one group, and stays whole.

The cells of a cluster that spans several groups trade groups within that cluster. All other cells
trade among themselves. So a group keeps its number of cells, though not its number of rows.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse, special

from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array

MAX_REDRAWS = 50


class Hand(NamedTuple):
    """The numbers of the rows (b, width) that one group was dealt, padded where not `present`."""

    rows: Array
    present: Array


class Cells:
    """The cells of some groups' rows, which are numbered through all groups in turn."""

    def __init__(self, clusters: Sequence[Array]) -> None:
        self.k = len(clusters)
        keys = np.concatenate([own * self.k + h for h, own in enumerate(clusters)])
        keys, self.of_row, self.sizes = np.unique(keys, return_inverse=True, return_counts=True)
        self.groups = (keys % self.k).astype(np.int16)
        _, self.clusters, spans = np.unique(keys // self.k, return_inverse=True, return_counts=True)
        self.n_clusters, self.n_spanning = len(spans), int(np.sum(spans > 1))
        # Cells trade groups within their block.
        self.blocks = np.where(spans[self.clusters] > 1, self.clusters + 1, 0)
        self._into_cells, self._into_clusters = _adder(self.of_row), _adder(self.clusters)

    @property
    def least_pvalue(self) -> float:
        """One over the number of distinct deals. Those that only rename the groups count once."""
        _, whole = np.unique(self.blocks, return_counts=True)
        _, parts = np.unique(self.blocks * self.k + self.groups, return_counts=True)
        alike = Counter(np.sort(self.blocks[self.groups == h]).tobytes() for h in range(self.k))
        renamings = np.array(list(alike.values()))
        logs = [special.gammaln(counts + 1).sum() for counts in (whole, parts, renamings)]
        return float(np.exp(min(0, logs[1] + logs[2] - logs[0])).round(12))

    def deal(self, count: int, fewest: int, rng: Generator) -> Array:
        """Return each cell's group in `count` deals (count, cells).

        A deal that leaves a group under `fewest` rows is redrawn. If that keeps failing, the one
        whose smallest group is largest stands.
        """
        dealt, pending = np.empty((count, len(self.groups)), np.int16), np.arange(count)
        by_block, smallest = np.argsort(self.blocks, kind="stable"), np.zeros(count, dtype=int)
        for _ in range(MAX_REDRAWS):
            order = np.argsort(self.blocks + rng.random((len(pending), len(self.blocks))), axis=1)
            new = np.empty_like(dealt[pending])
            np.put_along_axis(new, order, self.groups[by_block], axis=1)
            sizes = self.group_sizes(new).min(axis=1)
            better = sizes > smallest[pending]
            dealt[pending[better]], smallest[pending[better]] = new[better], sizes[better]
            pending = pending[smallest[pending] < fewest]
            if not len(pending):
                break
        return dealt

    def group_sizes(self, dealt: Array) -> Array:
        """Count each group's rows (b, k)."""
        slots = (np.arange(len(dealt))[:, None] * self.k + dealt).ravel()
        sizes = np.bincount(slots, np.tile(self.sizes, len(dealt)), len(dealt) * self.k)
        return sizes.reshape(-1, self.k).astype(int)

    def hands(self, dealt: Array) -> list[Hand]:
        """Return each group's rows."""
        order = np.argsort(dealt[:, self.of_row], axis=1, kind="stable")
        sizes = self.group_sizes(dealt)
        hands = []
        for size, start in zip(sizes.T[..., None], (sizes.cumsum(axis=1) - sizes).T[..., None]):
            places = np.arange(size.max())
            rows = np.take_along_axis(order, start + np.minimum(places, size - 1), axis=1)
            hands.append(Hand(rows, places < size))
        return hands

    def cell_sums(self, values: Array) -> Array:
        """Add up the rows (N, ...) of each cell."""
        sums = self._into_cells @ values.reshape(len(values), -1)
        return np.asarray(sums).reshape(-1, *values.shape[1:])

    def cluster_sums(self, values: Array) -> Array:
        """Add up the cells (..., cells) of each cluster."""
        if not self.n_spanning:
            return values
        sums = values.reshape(-1, values.shape[-1]) @ self._into_clusters.T
        return np.asarray(sums).reshape(*values.shape[:-1], -1)


@dataclass(frozen=True)
class Deal:
    """Each cell's group (b, cells), each group's rows, and the marks of those that count."""

    cells: Cells
    groups: Array
    hands: list[Hand]
    kept: list[Array]

    def in_row_order(self, each: Sequence[Array]) -> Array:
        """Put the groups' values (b, width, q) back in the places of their rows (N, b, q)."""
        q = each[0].shape[-1]
        return np.concatenate(each, axis=1).reshape(-1, q).take(self.places, axis=0)

    @cached_property
    def places(self) -> Array:
        """Where each row (N, b) lies, if the hands are set side by side and flattened."""
        rows = np.hstack([np.where(hand.present, hand.rows, -1) for hand in self.hands])
        # The last column takes the padding.
        places = np.empty((len(rows), len(self.cells.of_row) + 1), int)
        np.put_along_axis(places, rows, np.arange(rows.size).reshape(rows.shape), axis=1)
        return np.ascontiguousarray(places[:, :-1].T)

    @cached_property
    def counts(self) -> Array:
        """Count each cell's kept rows (cells, b, 1)."""
        return self.cells.cell_sums(
            self.in_row_order([1.0 * kept[..., None] for kept in self.kept])
        )


def cells_of(samples: Sequence[Sample]) -> Cells | None:
    """Return the cells of rows that are related."""
    clusters = [rows.clustering.clusters for rows in samples if rows.clustering is not None]
    return Cells(clusters) if clusters else None


def _adder(owners: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
