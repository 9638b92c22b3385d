"""Deal a pool of rows into groups like the observed ones: row by row, or by whole clusters."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import linalg

from cpcbook.algebra.residuals import Sample, trim
from cpcbook.arrays import Array
from cpcbook.resampling.cells import Cells, Deal, cells_of


class Dealer:
    """Deals independent rows. If the samples were trimmed, so is each group that is dealt.

    `flips` gives every entry a random sign. One deal takes `width` numbers.
    """

    observed: Deal | None = None

    def __init__(self, samples: Sequence[Sample], flips: bool) -> None:
        self.samples, self.flips = samples, flips
        self.trims = samples[0].kept is not None
        self.width = sum(rows.values[0].size for rows in samples)

    def deal(self, pool: Array, owners: Array, rng: Generator) -> tuple[list[Sample], Deal | None]:
        """Deal out the pool (b, N, p) of each sample in `owners`."""
        (_, total, p), groups = pool.shape, []
        order = rng.permuted(owners[:, None] * total + np.arange(total), axis=1)
        edges, (coin,) = np.cumsum([rows.values.shape[1] for rows in self.samples]), rng.spawn(1)
        for hand, rows in zip(np.split(order, edges, axis=1), self.samples):
            z = pool.reshape(-1, p).take(hand, axis=0)
            if self.flips:
                z *= _signs(z.shape, coin)
            groups.append(self._group(z, None, rows.design))
        return groups, None

    def _group(self, z: Array, present: Array | None, design: Array | None) -> Sample:
        return (
            trim(z, np.vecdot(z, z), design, present) if self.trims else Sample(z, present, design)
        )


class ClusterDealer(Dealer):
    """Deals whole cells, which take their covariates along. A cluster's rows flip together."""

    def __init__(self, samples: Sequence[Sample], flips: bool, cells: Cells) -> None:
        super().__init__(samples, flips)
        (b, _, p), self.cells = samples[0].values.shape, cells
        pieces = [
            r.clustering.design for r in samples if r.clustering and r.clustering.design is not None
        ]
        self.design = linalg.orth(np.concatenate(pieces), rcond=1e-10) if pieces else None
        terms = max(1 if rows.design is None else rows.design.shape[1] for rows in samples)
        # Barely enough rows give a nearly singular matrix, which would hide any difference.
        spare = min(rows.values.shape[1] for rows in samples) - p - terms
        self.fewest = p + terms + min(p, max(0, spare) // 2)
        self.width = len(cells.of_row) * (2 * p + terms)
        groups = np.tile(cells.groups, (b, 1))
        hands = cells.hands(groups)
        kept = [hand.present if r.kept is None else r.kept for r, hand in zip(samples, hands)]
        self.observed = Deal(cells, groups, hands, kept)

    def deal(self, pool: Array, owners: Array, rng: Generator) -> tuple[list[Sample], Deal | None]:
        (_, total, p), cells, (coin,) = pool.shape, self.cells, rng.spawn(1)
        dealt = cells.deal(len(owners), self.fewest, rng)
        hands, groups = cells.hands(dealt), []
        signs = _signs((len(owners), cells.n_clusters, p), coin) if self.flips else None
        for hand in hands:
            z = pool.reshape(-1, p).take(owners[:, None] * total + hand.rows, axis=0)
            if signs is not None:
                z *= signs[np.arange(len(owners))[:, None], cells.clusters[cells.of_row][hand.rows]]
            design = None if self.design is None else self.design[hand.rows]
            groups.append(self._group(z, hand.present, design))
        return groups, Deal(cells, dealt, hands, [np.asarray(rows.kept) for rows in groups])


def dealer_of(samples: Sequence[Sample], *, flips: bool = False) -> Dealer:
    """Return the dealer that these samples call for."""
    cells = cells_of(samples)
    return Dealer(samples, flips) if cells is None else ClusterDealer(samples, flips, cells)


def _signs(shape: tuple[int, ...], rng: Generator) -> Array:
    return 1 - 2 * rng.integers(2, size=shape, dtype=np.int8)
