"""The reference distributions of the permutation test: shuffled rows, or else normal draws."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from cpcbook.algebra.matrices import from_spectrum
from cpcbook.algebra.residuals import Residuals, Sample, residuals
from cpcbook.arrays import Array
from cpcbook.estimate.models import Family, count_parameters
from cpcbook.resampling.cells import cells_of
from cpcbook.resampling.dealers import dealer_of
from cpcbook.resampling.invariant import INVARIANT, invariant_statistic
from cpcbook.resampling.sequential import Sequential, sequential_pvalues
from cpcbook.resampling.studentised import NullFit, plain_statistic, roots, studentised

# A shuffle keeps the pooled matrix fixed, which understates the noise of these models' axes.
FLIPPED = ("EVE", "VVE")


def permutation_test(
    model: str,
    family: Family,
    samples: Sequence[Sample],
    most: int,
    alpha: float,
    rng: Generator,
    advance: Callable[[int], object] = lambda count: None,
) -> Sequential:
    """Test one model against VVV in each sample of a batch, by at most `most` resamples."""
    null = null_world(model, family, samples)
    draw = partial(null.draw, rng=rng)
    found = sequential_pvalues(null.fit.statistic, draw, most, alpha, null.width, advance)
    return found._replace(pvalues=np.maximum(found.pvalues, least_pvalue(samples)))


def least_pvalue(samples: Sequence[Sample]) -> float:
    """Return the smallest p-value that the clusters allow; 0 for independent rows."""
    cells = cells_of(samples)
    return 0 if cells is None else cells.least_pvalue


def null_world(model: str, family: Family, samples: Sequence[Sample]) -> "Shuffles | NormalDraws":
    """Return the source of data sets in which the model is true."""
    return Shuffles(model, family, samples) if samples else NormalDraws(model, family)


class Shuffles:
    """A model's fit to a batch of samples, and groups made anew from their whitened rows."""

    def __init__(self, model: str, family: Family, samples: Sequence[Sample]) -> None:
        self.model, self.weights = model, family.sizes - 1.0
        self.dealer = dealer_of(samples, flips=model in FLIPPED)
        groups, start = [residuals(rows) for rows in samples], family.solve(model).axes
        self.fit = studentised(model, groups, self.weights, start, deal=self.dealer.observed)
        self.roots = roots(self.fit)
        if self.dealer.observed is not None:
            # A subject's rows in two groups must stay alike when both are whitened.
            agreement = np.sum(self.roots * self.roots[:, :1], axis=-2)
            self.roots *= np.copysign(1, agreement)[..., None, :]
        self.pool = np.ascontiguousarray(_pool(model, groups, samples, self.fit, self.roots))
        self.width = self.dealer.width

    def coloured(self, groups: Sequence[Sample], owners: Array) -> list[Residuals]:
        """Give the groups their fitted matrices, unless nothing depends on those."""
        if self.model not in INVARIANT:
            colours = self.roots[owners].swapaxes(0, 1).mT
            groups = [rows._replace(values=rows.values @ c) for rows, c in zip(groups, colours)]
        return [residuals(rows) for rows in groups]

    def matrices(self, owners: Array, rng: Generator) -> Array:
        """Return only the groups' unbiased covariances."""
        groups = self.coloured(self.dealer.deal(self.pool, owners, rng)[0], owners)
        return np.stack([group.covariance for group in groups], axis=1)

    def draw(self, owners: Array, rng: Generator) -> Array:
        """Return the statistic of one resample of each sample in `owners`, or a harmless bound."""
        white, deal = self.dealer.deal(self.pool, owners, rng)
        groups, fit = self.coloured(white, owners), self.fit
        if self.model in INVARIANT:
            return invariant_statistic(
                self.model, groups, self.weights, fit.statistic[owners], deal
            )
        return studentised(self.model, groups, self.weights, fit.axes[owners], deal=deal).statistic


class NormalDraws:
    """The same where there are only matrices: normal groups stand in for the rows."""

    def __init__(self, model: str, family: Family) -> None:
        self.model, self.weights = model, family.sizes - 1.0
        unbiased = family.scatters * (family.sizes / self.weights)[:, None, None]
        self.fit = plain_statistic(model, unbiased, self.weights, family.solve(model).axes)
        self.roots = roots(self.fit)
        self.width = 4 * self.roots[0].size

    def matrices(self, owners: Array, rng: Generator) -> Array:
        """Draw unbiased covariances."""
        lower = wishart_roots(len(owners), self.weights, self.roots.shape[-1], rng)
        factors = lower if self.model in INVARIANT else self.roots[owners] @ lower
        return factors @ factors.mT / self.weights[:, None, None]

    def draw(self, owners: Array, rng: Generator) -> Array:
        """Return the statistic of one normal sample for each sample in `owners`."""
        matrices, start = self.matrices(owners, rng), self.fit.axes[owners]
        return plain_statistic(self.model, matrices, self.weights, start).statistic


def wishart_roots(count: int, df: Array, p: int, rng: Generator) -> Array:
    """Draw roots (count, k, p, p) of white normal groups' sums of squares, as Bartlett does."""
    lower = np.tril(rng.standard_normal((count, len(df), p, p)))
    squares = rng.chisquare(df[:, None] - np.arange(p), (count, len(df), p))
    lower[..., range(p), range(p)] = np.sqrt(squares)
    return lower


def _pool(
    model: str, groups: Sequence[Residuals], samples: Sequence[Sample], fit: NullFit, colours: Array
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
