"""The reference distributions of the permutation test: shuffled rows, or else normal draws."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from cpcbook.algebra.matrices import from_spectrum
from cpcbook.algebra.residuals import Residuals, Rows, residuals, trim
from cpcbook.arrays import Array
from cpcbook.estimate.models import Family, count_parameters
from cpcbook.resampling.invariant import INVARIANT, invariant_statistic
from cpcbook.resampling.sequential import Sequential, sequential_pvalues
from cpcbook.resampling.studentised import NullFit, plain_statistic, roots, studentised


def permutation_test(
    model: str,
    family: Family,
    samples: Sequence[Rows],
    most: int,
    alpha: float,
    rng: Generator,
    advance: Callable[[int], object] = lambda count: None,
) -> Sequential:
    """Test one model against VVV in each sample of a batch, by at most `most` resamples."""
    null = null_world(model, family, samples)
    draw = partial(null.draw, rng=rng)
    return sequential_pvalues(null.fit.statistic, draw, most, alpha, null.width, advance)


def null_world(model: str, family: Family, samples: Sequence[Rows]) -> "Shuffles | NormalDraws":
    """Return the source of data sets in which the model is true."""
    return Shuffles(model, family, samples) if samples else NormalDraws(model, family)


class Shuffles:
    """A model's fit to a batch of samples, and groups made anew from their whitened rows."""

    def __init__(self, model: str, family: Family, samples: Sequence[Rows]) -> None:
        self.model, self.weights = model, family.sizes - 1.0
        self.trimmed = samples[0].kept is not None
        self.designs = [rows.design for rows in samples]
        groups = [residuals(rows) for rows in samples]
        self.fit = studentised(model, groups, self.weights, family.solve(model).axes)
        self.roots = roots(self.fit)
        self.pool = np.ascontiguousarray(_pool(model, groups, samples, self.fit, self.roots))
        self.edges = np.cumsum([rows.values.shape[1] for rows in samples])[:-1]
        self.width = self.pool[0].size

    def groups(self, owners: Array, rng: Generator) -> list[Residuals]:
        """Deal out the pool of each sample in `owners`, and give the groups their fitted matrix.

        They stay white if nothing that is asked of them depends on that matrix.
        """
        _, total, p = self.pool.shape
        order = rng.permuted(owners[:, None] * total + np.arange(total), axis=1)
        groups, (coin,) = [], rng.spawn(1)
        for h, hand in enumerate(np.split(order, self.edges, axis=1)):
            z = self.pool.reshape(-1, p).take(hand, axis=0)
            if self.model in ("EVE", "VVE"):
                # A shuffle keeps the pooled matrix fixed, which understates the axes' noise.
                z *= 1 - 2 * coin.integers(2, size=z.shape, dtype=np.int8)
            design = self.designs[h]
            rows = trim(z, np.vecdot(z, z), design) if self.trimmed else Rows(z, design=design)
            if self.model not in INVARIANT:
                rows = rows._replace(values=z @ self.roots[owners, h].mT)
            groups.append(residuals(rows))
        return groups

    def matrices(self, owners: Array, rng: Generator) -> Array:
        """Return only the groups' unbiased covariances."""
        return np.stack([group.covariance for group in self.groups(owners, rng)], axis=1)

    def draw(self, owners: Array, rng: Generator) -> Array:
        """Return the statistic of one resample of each sample in `owners`, or a harmless bound."""
        groups, start = self.groups(owners, rng), self.fit.axes[owners]
        if self.model in INVARIANT:
            return invariant_statistic(self.model, groups, self.weights, self.fit.statistic[owners])
        return studentised(self.model, groups, self.weights, start).statistic


class NormalDraws:
    """The same where there are only matrices: normal groups stand in for the rows."""

    def __init__(self, model: str, family: Family) -> None:
        self.model, self.weights = model, family.sizes - 1.0
        unbiased = family.scatters * (family.sizes / self.weights)[:, None, None]
        self.fit = plain_statistic(model, unbiased, self.weights, family.solve(model).axes)
        self.roots = roots(self.fit)
        self.width = 4 * self.roots[0].size

    def matrices(self, owners: Array, rng: Generator) -> Array:
        """Draw unbiased covariances by Bartlett's decomposition, which needs no rows."""
        _, k, p, _ = self.roots.shape
        lower = np.tril(rng.standard_normal((len(owners), k, p, p)))
        df = self.weights[:, None] - np.arange(p)
        lower[..., range(p), range(p)] = np.sqrt(rng.chisquare(df, (len(owners), k, p)))
        factors = lower if self.model in INVARIANT else self.roots[owners] @ lower
        return factors @ factors.mT / self.weights[:, None, None]

    def draw(self, owners: Array, rng: Generator) -> Array:
        """Return the statistic of one normal sample for each sample in `owners`."""
        matrices, start = self.matrices(owners, rng), self.fit.axes[owners]
        return plain_statistic(self.model, matrices, self.weights, start).statistic


def _pool(
    model: str, groups: Sequence[Residuals], samples: Sequence[Rows], fit: NullFit, colours: Array
) -> Array:
    """Return all rows (b, N, p) in the model's principal coordinates, with their tails restored."""
    p = colours.shape[-1]
    free = (count_parameters(model, 2, p) - count_parameters(model, 1, p)) / (p * (p + 1) / 2)
    whiteners = colours / fit.values[..., None, :]
    parts, counted = [], []
    for h, (group, rows) in enumerate(zip(groups, samples)):
        kept = 1 if rows.kept is None else rows.kept[..., None]
        count, df = group.size[:, None, None], group.df[:, None, None]
        z = group.values @ whiteners[:, h] * np.sqrt(count / df)
        # What is fitted to each group alone leans toward its far rows, and so draws them in.
        absorbed = kept * free / 2 * np.vecdot(z, z)[..., None] / count
        parts.append(z / np.sqrt(np.maximum(0.05, 1 - absorbed)))
        counted.append(parts[-1] * kept)
    bulk, total = np.concatenate(counted, axis=1), sum(group.size for group in groups)
    values, axes = np.linalg.eigh(bulk.mT @ bulk / np.reshape(total, (-1, 1, 1)))
    return np.concatenate(parts, axis=1) @ from_spectrum(1 / np.sqrt(values), axes)
