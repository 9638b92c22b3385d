"""Permute pooled observations into groups like the observed ones, singly or in whole clusters.

The caller standardises the observations so that they are exchangeable under the null hypothesis,
and pools them. A permuted group is then treated as the observed one was: it has the same
covariates regressed out, and if outliers were trimmed, it is trimmed again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from cpcbook.algebra.residuals import Sample, trim
from cpcbook.arrays import Array
from cpcbook.resampling.cells import Allocation, Cells

# Directions of the design whose relative singular value is below this are rounding error.
DESIGN_RANK_TOLERANCE = 1e-10


class PermutedGroups(NamedTuple):
    """A batch of permuted data sets. `allocation` is None for independent observations."""

    samples: list[Sample]
    allocation: Allocation | None


class ObservationPermutations:
    """Permutations of independent observations, which keep the groups' sizes.

    Parameters
    ----------
    pool : (n_datasets, N, p) array
        The observations of all groups in turn. They must be roughly white if they are trimmed.
    samples : list of Sample
        The observed groups, which give the sizes and the covariates.
    flip_signs : bool
        Whether to give each coordinate of each observation a random sign as well.
    """

    def __init__(self, pool: Array, samples: Sequence[Sample], flip_signs: bool) -> None:
        self._pool = np.ascontiguousarray(pool)
        self._samples = samples
        self._flip_signs = flip_signs
        self._trimmed = samples[0].kept is not None
        self.footprint = pool[0].size

    def draw(self, sources: Array, rng: Generator) -> PermutedGroups:
        orders = self.draw_orders(sources, rng)
        sign_rng = _separate_stream(rng)
        groups = []
        for values, observed in zip(self.values_by_group(orders), self._samples):
            if self._flip_signs:
                values *= _random_signs(values.shape, sign_rng)
            groups.append(_as_sample(values, None, observed.design, self._trimmed))
        return PermutedGroups(groups, None)

    def draw_orders(self, sources: Array, rng: Generator) -> Array:
        """Return random orders (b, N) of the observations, numbered through all data sets."""
        n_total = self._pool.shape[1]
        return rng.permuted(sources[:, None] * n_total + np.arange(n_total), axis=1)

    def split(self, orders: Array) -> list[Array]:
        """Cut the orders into each group's members (b, n_h)."""
        group_ends = np.cumsum([sample.values.shape[1] for sample in self._samples])
        return np.split(orders, group_ends[:-1], axis=1)

    def values_by_group(self, orders: Array) -> list[Array]:
        """Return each group's observations (b, n_h, p)."""
        all_observations = self._pool.reshape(-1, self._pool.shape[-1])
        return [all_observations.take(members, axis=0) for members in self.split(orders)]


class ClusterPermutations:
    """Permutations of clustered observations, which keep each of the `cells` whole.

    The observations take their covariates along, and those of one cluster share their random
    signs. The other parameters are those of `ObservationPermutations`.
    """

    def __init__(
        self, pool: Array, samples: Sequence[Sample], flip_signs: bool, cells: Cells
    ) -> None:
        self._pool = np.ascontiguousarray(pool)
        self._flip_signs = flip_signs
        self._cells = cells
        self._trimmed = samples[0].kept is not None
        self._design = _common_design(samples)

        _, n_total, p = pool.shape
        n_terms = max(1 if sample.design is None else sample.design.shape[1] for sample in samples)
        self.footprint = n_total * (2 * p + n_terms)

        # A group with barely enough observations has a nearly singular covariance matrix and a
        # huge statistic, which would hide any real difference. So a permuted group must have half
        # of the surplus of the smallest observed group, or a surplus of p if that is less.
        needed = p + n_terms
        surplus = max(0, min(sample.values.shape[1] for sample in samples) - needed)
        self._least_size = needed + min(p, surplus // 2)

    def draw(self, sources: Array, rng: Generator) -> PermutedGroups:
        _, n_total, p = self._pool.shape
        b, cells = len(sources), self._cells
        all_observations = self._pool.reshape(-1, p)
        sign_rng = _separate_stream(rng)
        cell_groups = cells.permute(b, self._least_size, rng)
        members = cells.members(cell_groups)
        signs = _random_signs((b, cells.n_clusters, p), sign_rng) if self._flip_signs else None
        cluster_of_observation = cells.clusters[cells.of_observation]

        groups = []
        for observations, present in members:
            values = all_observations.take(sources[:, None] * n_total + observations, axis=0)
            if signs is not None:
                values *= signs[np.arange(b)[:, None], cluster_of_observation[observations]]
            design = None if self._design is None else self._design[observations]
            groups.append(_as_sample(values, present, design, self._trimmed))
        kept = [np.asarray(group.kept) for group in groups]
        return PermutedGroups(groups, Allocation(cells, cell_groups, members, kept))


def permutations_of(
    pool: Array, samples: Sequence[Sample], observed: Allocation | None, *, flip_signs: bool = False
) -> ObservationPermutations | ClusterPermutations:
    """Return the permutations that suit these samples, given their `observed_allocation`."""
    if observed is None:
        return ObservationPermutations(pool, samples, flip_signs)
    return ClusterPermutations(pool, samples, flip_signs, observed.cells)


def _as_sample(values: Array, present: Array | None, design: Array | None, trimmed: bool) -> Sample:
    if not trimmed:
        return Sample(values, present, design)
    # The values are white, so their squared lengths are their distances from the null fit.
    return trim(values, np.vecdot(values, values), design, present)


def _common_design(samples: Sequence[Sample]) -> Array | None:
    """Return an orthonormal basis (N, r) of the design of all groups, if there are covariates."""
    parts = [
        sample.clustering.design
        for sample in samples
        if sample.clustering is not None and sample.clustering.design is not None
    ]
    return linalg.orth(np.concatenate(parts), rcond=DESIGN_RANK_TOLERANCE) if parts else None


def _separate_stream(rng: Generator) -> Generator:
    """Return a stream for the signs, so that the permutations are the same with or without them."""
    return rng.spawn(1)[0]


def _random_signs(shape: tuple[int, ...], rng: Generator) -> Array:
    return 1 - 2 * rng.integers(2, size=shape, dtype=np.int8)
