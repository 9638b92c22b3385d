"""The units that are permuted when observations are clustered, and their allocation to groups.

A *cell* is the set of observations that one cluster has in one group. A family that lies within
one group is one cell, and a subject who is measured before and after a treatment has two.

A permutation keeps each cell whole, and exchanges group labels within *exchangeability blocks*
(Winkler et al. 2015). The cells of a cluster that spans several groups form one block. All other
cells together form one more. So a group keeps its number of cells, but not necessarily its number
of observations.

Observations are numbered from 0 to N − 1, through all groups in turn.

References
----------
Winkler, A. M., Webster, M. A., Vidaurre, D., Nichols, T. E. and Smith, S. M. (2015). Multi-level
block permutation. NeuroImage 123, 253–268.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.random import Generator
from scipy import special

from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array

# If only a tenth of all permutations are acceptable, 50 attempts still find one 99.5% of the time.
MAX_ATTEMPTS = 50


class Members(NamedTuple):
    """The observations of one group, in each of b allocations.

    The group's size varies, so `observations` (b, largest size) is padded at the end with repeats
    of the last one. `present`, of the same shape, is False for the padding.
    """

    observations: Array
    present: Array


class Cells:
    """The cells of clustered observations, given each group's cluster codes (n,).

    Attributes
    ----------
    k, n_clusters, n_spanning : int
        The numbers of groups, of clusters, and of clusters that span several groups.
    of_observation : (N,) array
        The cell of each observation.
    sizes, groups, clusters, blocks : (n_cells,) arrays
        Each cell's number of observations, observed group, cluster and exchangeability block.
    """

    def __init__(self, clusters: Sequence[Array]) -> None:
        self.k = len(clusters)
        keys = np.concatenate([codes * self.k + group for group, codes in enumerate(clusters)])
        cell_keys, self.of_observation, self.sizes = np.unique(
            keys, return_inverse=True, return_counts=True
        )
        self.groups = (cell_keys % self.k).astype(np.int16)
        _, self.clusters, cells_per_cluster = np.unique(
            cell_keys // self.k, return_inverse=True, return_counts=True
        )
        spans_groups = cells_per_cluster > 1
        self.n_clusters = len(spans_groups)
        self.n_spanning = int(spans_groups.sum())
        self.blocks = np.where(spans_groups[self.clusters], self.clusters + 1, 0)
        self._cell_indicators = _indicator_matrix(self.of_observation)
        self._cluster_indicators = _indicator_matrix(self.clusters)

    @property
    def least_pvalue(self) -> float:
        """The smallest attainable p-value: one over the number of distinct permutations.

        If block i has c_i cells, of which c_ih are in group h, there are Π c_i! / Π c_ih!
        allocations. Groups that have the same number of cells in every block can be renamed
        without changing the statistic, so each set of r such groups divides that count by r!.
        The count includes any permutations that `permute` would draw again, so it is a bound.
        """
        _, cells_per_block = np.unique(self.blocks, return_counts=True)
        _, cells_per_part = np.unique(self.blocks * self.k + self.groups, return_counts=True)
        layouts = Counter(np.sort(self.blocks[self.groups == h]).tobytes() for h in range(self.k))
        groups_per_layout = np.array(list(layouts.values()))

        log_allocations = _log_factorials(cells_per_block) - _log_factorials(cells_per_part)
        log_distinct = max(0, log_allocations - _log_factorials(groups_per_layout))
        # Rounding makes a value such as 1/20 exact, so that it can be compared with alpha.
        return float(np.exp(-log_distinct).round(12))

    def permute(self, count: int, least_size: int, rng: Generator) -> Array:
        """Return each cell's group (count, n_cells) in `count` random permutations.

        A permutation that leaves a group with under `least_size` observations is drawn again.
        If no attempt succeeds, the one whose smallest group is largest is used.
        """
        permuted = np.empty((count, len(self.groups)), np.int16)
        smallest_size = np.zeros(count, dtype=int)
        pending = np.arange(count)
        for _ in range(MAX_ATTEMPTS):
            attempts = self._permute_within_blocks(len(pending), rng)
            sizes = self.group_sizes(attempts).min(axis=1)
            better = sizes > smallest_size[pending]
            permuted[pending[better]] = attempts[better]
            smallest_size[pending[better]] = sizes[better]
            pending = pending[smallest_size[pending] < least_size]
            if not len(pending):
                break
        return permuted

    def _permute_within_blocks(self, count: int, rng: Generator) -> Array:
        # A uniform fraction is added to each block's number. Sorting then keeps the blocks in
        # order, and shuffles the cells within each.
        shuffled_cells = np.argsort(self.blocks + rng.random((count, len(self.blocks))), axis=1)
        labels_by_block = self.groups[np.argsort(self.blocks, kind="stable")]
        permuted = np.empty(shuffled_cells.shape, np.int16)
        np.put_along_axis(permuted, shuffled_cells, labels_by_block, axis=1)
        return permuted

    def group_sizes(self, cell_groups: Array) -> Array:
        """Count each group's observations (b, k), given each cell's group (b, n_cells)."""
        b = len(cell_groups)
        bins = np.arange(b)[:, None] * self.k + cell_groups
        sizes = np.bincount(bins.ravel(), weights=np.tile(self.sizes, b), minlength=b * self.k)
        return sizes.reshape(b, self.k).astype(int)

    def members(self, cell_groups: Array) -> list[Members]:
        """List each group's observations, given each cell's group (b, n_cells)."""
        sorted_by_group = np.argsort(cell_groups[:, self.of_observation], axis=1, kind="stable")
        sizes = self.group_sizes(cell_groups)
        starts = sizes.cumsum(axis=1) - sizes
        members = []
        for h in range(self.k):
            size, start = sizes[:, h, None], starts[:, h, None]
            places = np.arange(size.max())
            positions = start + np.minimum(places, size - 1)
            observations = np.take_along_axis(sorted_by_group, positions, axis=1)
            members.append(Members(observations, present=places < size))
        return members

    def cell_sums(self, values: Array) -> Array:
        """Sum the observations' values (N, ...) within cells, giving (n_cells, ...)."""
        sums = self._cell_indicators @ values.reshape(len(values), -1)
        return np.asarray(sums).reshape(-1, *values.shape[1:])

    def cluster_sums(self, values: Array) -> Array:
        """Sum the cells' values (..., n_cells) within clusters, giving (..., n_clusters)."""
        if not self.n_spanning:
            return values
        sums = values.reshape(-1, values.shape[-1]) @ self._cluster_indicators.T
        return np.asarray(sums).reshape(*values.shape[:-1], -1)


@dataclass(frozen=True)
class Allocation:
    """A batch of allocations of cells to groups: the observed one, or permutations of it.

    Attributes
    ----------
    cells : Cells
    cell_groups : (b, n_cells) array
        The group of each cell.
    members : list of Members
        Each group's observations.
    kept : list of arrays
        For each group, which of its `members` count: those that are neither padding nor outliers.
    """

    cells: Cells
    cell_groups: Array
    members: list[Members]
    kept: list[Array]

    def by_observation(self, values_by_group: Sequence[Array]) -> Array:
        """Rearrange values (b, n, q) that follow each group's `members` into one (N, b, q)."""
        side_by_side = np.concatenate(values_by_group, axis=1)
        return side_by_side.reshape(-1, side_by_side.shape[-1]).take(self._positions, axis=0)

    @cached_property
    def kept_per_cell(self) -> Array:
        """The number of kept observations in each cell, of shape (n_cells, b, 1)."""
        indicators = [kept[..., None].astype(float) for kept in self.kept]
        return self.cells.cell_sums(self.by_observation(indicators))

    @cached_property
    def membership(self) -> Array:
        """The indicators (b, k, n_cells) that a cell belongs to a group."""
        return (self.cell_groups[:, None] == np.arange(self.cells.k)[:, None]).astype(float)

    @cached_property
    def _positions(self) -> Array:
        """Each observation's position (N, b) once the groups are set side by side and flattened."""
        n_total = len(self.cells.of_observation)
        # The padding is given the number N, and so lands in a spare column that is then dropped.
        numbers = np.hstack([np.where(m.present, m.observations, n_total) for m in self.members])
        flat_positions = np.arange(numbers.size).reshape(numbers.shape)
        positions = np.empty((len(numbers), n_total + 1), int)
        np.put_along_axis(positions, numbers, flat_positions, axis=1)
        return np.ascontiguousarray(positions[:, :n_total].T)


def cells_of(samples: Sequence[Sample]) -> Cells | None:
    """Return the cells of the groups' samples, or None if the observations are independent."""
    clusters = [sample.clustering.clusters for sample in samples if sample.clustering is not None]
    return Cells(clusters) if clusters else None


def observed_allocation(samples: Sequence[Sample]) -> Allocation | None:
    """Return the allocation that was observed, or None if the observations are independent."""
    cells = cells_of(samples)
    if cells is None:
        return None
    n_datasets = len(samples[0].values)
    cell_groups = np.tile(cells.groups, (n_datasets, 1))
    members = cells.members(cell_groups)
    kept = [
        group.present if sample.kept is None else sample.kept
        for sample, group in zip(samples, members)
    ]
    return Allocation(cells, cell_groups, members, kept)


def _indicator_matrix(codes: Array) -> "scipy.sparse.csr_array":
    """Return the sparse matrix whose entry (c, i) is 1 if item i has the code c."""
    return scipy.sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def _log_factorials(counts: Array) -> float:
    """Return the logarithm of the product of the counts' factorials."""
    return float(special.gammaln(counts + 1).sum())
