"""Compare groups two at a time: their matrices, their volumes and the null distribution."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from cpcbook.algebra.relative import relative_eigenvalues
from cpcbook.algebra.residuals import Residuals, Sample, residuals
from cpcbook.arrays import Array
from cpcbook.costs import NULL_DRAWS
from cpcbook.effects.jackknife import LogVolume, log_volume, normal_log_volume
from cpcbook.effects.nonproportionality import log_variance
from cpcbook.errors import check_choice
from cpcbook.estimate.models import Family
from cpcbook.estimate.scatter import group_scatters, resolve
from cpcbook.inputs.groups import Groups, covariances_of
from cpcbook.resampling.null_distributions import null_draws
from cpcbook.resampling.permutation import least_pvalue, permutation_test

PairScatter: TypeAlias = Literal["sample", "reweighted"]


def chance_limit(draws: Array, share: float) -> Array:
    """Return a quantile of a null distribution, from B draws along the first axis.

    A further draw falls below the i-th smallest with probability i/(B + 1). We use that plotting
    position, so that it falls below the result with the probability `share`.
    """
    return np.quantile(draws, share, axis=0, method="weibull")


def leading_angles(first: Array, second: Array) -> Array:
    """Return the angles in degrees between the first principal axes of two stacks of matrices."""
    first_axes = np.linalg.eigh(first).eigenvectors[..., -1]
    second_axes = np.linalg.eigh(second).eigenvectors[..., -1]
    cosines = np.abs(np.vecdot(first_axes, second_axes))
    return np.degrees(np.arccos(np.minimum(1, cosines)))


class Pairs:
    """What the comparisons of pairs need of the groups. A `pair` is a list of two group indices.

    Attributes
    ----------
    matrices : (k, p, p) array
        The unbiased covariance matrices, without the outliers if the scatter is "reweighted".
    samples : list of Sample
        Each group's observations. The list is empty if only matrices were given.
    df : (k,) array
        The groups' degrees of freedom.
    ignored : tuple
        The labels of the outliers.
    notes : tuple of str
    """

    def __init__(self, groups: Groups, scatter: str, seed: int) -> None:
        check_choice("scatter", scatter, ("sample", "reweighted"))
        scatters = group_scatters(groups, resolve(scatter, seed))
        self.samples = scatters.samples
        self.ignored = scatters.ignored
        self.notes = scatters.notes
        self.df = groups.df
        self.reduction = groups.reduction
        if self.samples:
            self.matrices = np.concatenate([residuals(group).covariance for group in self.samples])
        else:
            self.matrices = covariances_of(groups, ddof=1)
            self.notes += (
                "Only covariance matrices were given, so the confidence intervals and tests "
                "assume normal data.",
            )

    @cached_property
    def unreduced(self) -> list[Residuals]:
        """Each group's residuals in the original variables, if they were reduced to components."""
        if not self.reduction:
            return []
        return [
            residuals(sample._replace(values=original[None]))
            for sample, original in zip(self.samples, self.reduction.data)
        ]

    def log_volume(self, h: int) -> LogVolume:
        """Estimate the logarithm of group h's volume, with its bias and sampling variance."""
        if self.samples:
            return log_volume(self.samples[h])
        return normal_log_volume(self.matrices[h], self.df[h])

    def null_draws(
        self,
        pair: list[int],
        model: str,
        statistic: Callable[[Array], Array],
        rng: Generator,
        *,
        transform_back: bool = True,
    ) -> Array:
        """Draw a statistic of the pair's matrices (b, 2, p, p) from a model's null distribution.

        See `resampling.null_distributions.null_draws`.
        """
        family, samples = self._family(pair), self._samples(pair)
        return null_draws(
            model, family, samples, statistic, NULL_DRAWS, rng, transform_back=transform_back
        )

    def chance_ratios(self, pair: list[int], rng: Generator) -> Array:
        """Draw the pair's relative eigenvalues (draws, p) under the hypothesis of equality."""

        def eigenvalues(matrices: Array) -> Array:
            return relative_eigenvalues(matrices[:, 0], matrices[:, 1])

        return self.null_draws(pair, "EEE", eigenvalues, rng, transform_back=False)

    def proportional_draws(self, pair: list[int], rng: Generator) -> tuple[Array, Array]:
        """Draw two statistics (draws,) under the hypothesis that the matrices are proportional.

        They are the variance of the logarithms of the relative eigenvalues, and the angle between
        the first principal axes.
        """

        def statistics(matrices: Array) -> Array:
            first, second = matrices[:, 0], matrices[:, 1]
            variances = log_variance(relative_eigenvalues(first, second))
            return np.column_stack([variances, leading_angles(first, second)])

        variances, angles = self.null_draws(pair, "VEE", statistics, rng).T
        return variances, angles

    def pvalue(
        self,
        pair: list[int],
        model: str,
        n_resamples: int,
        alpha: float,
        rng: Generator,
        advance: Callable[[int], object] = lambda count: None,
    ) -> float:
        """Return the p-value of the permutation test that a model holds for the pair."""
        family, samples = self._family(pair), self._samples(pair)
        test = permutation_test(model, family, samples, n_resamples, alpha, rng, advance)
        return float(test.pvalues[0])

    def least_pvalue(self, pair: list[int]) -> float:
        """Return the smallest p-value that the pair's clusters allow, or 0 without clusters."""
        return least_pvalue(self._samples(pair))

    def _family(self, pair: list[int]) -> Family:
        """Return the models' fits to the pair alone, as a batch of one data set."""
        sizes = self.df[pair] + 1
        maximum_likelihood = self.matrices[pair] * (self.df[pair] / sizes)[:, None, None]
        return Family(maximum_likelihood[None], sizes)

    def _samples(self, pair: list[int]) -> list[Sample]:
        return [self.samples[h] for h in pair] if self.samples else []
