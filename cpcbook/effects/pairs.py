"""The groups as pairs see them: unbiased matrices, and what a pair would show by chance."""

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
from cpcbook.errors import check_choice
from cpcbook.estimate.models import Family
from cpcbook.estimate.scatter import group_scatters, resolve
from cpcbook.inputs.groups import Groups, covariances_of
from cpcbook.resampling.invariant import log_determinants
from cpcbook.resampling.permutation import least_pvalue, null_world, permutation_test
from cpcbook.resampling.sequential import BLOCK

PairScatter: TypeAlias = Literal["sample", "reweighted"]


def chance_limit(draws: Array, share: float) -> Array:
    """Return the value that a further draw stays under with this probability."""
    return np.quantile(draws, share, axis=0, method="weibull")


class Pairs:
    """Each group's unbiased `matrices` (k, p, p) and its rows, if there are any."""

    def __init__(self, groups: Groups, scatter: str, seed: int) -> None:
        check_choice("scatter", scatter, ("sample", "reweighted"))
        found = group_scatters(groups, resolve(scatter, seed))
        self.samples, self.ignored, self.notes = found.samples, found.ignored, found.notes
        self.df, self.reduction = groups.df, groups.reduction
        if self.samples:
            self.matrices = np.concatenate([residuals(rows).covariance for rows in self.samples])
        else:
            self.matrices = covariances_of(groups, ddof=1)
            self.notes += ("There are no rows, so intervals and tests assume normal data.",)

    @cached_property
    def unreduced(self) -> list[Residuals]:
        """Each group's residuals in the variables from before a reduction."""
        each = zip(self.samples, self.reduction.data if self.reduction else ())
        return [residuals(rows._replace(values=values[None])) for rows, values in each]

    def log_volume(self, h: int) -> LogVolume:
        if self.samples:
            return log_volume(self.samples[h])
        return normal_log_volume(self.matrices[h], self.df[h])

    def chance_ratios(self, pair: list[int], rng: Generator) -> Array:
        """Return the relative eigenvalues (draws, p) of pairs whose matrices are truly equal."""
        world = null_world("EEE", *self._alone(pair))
        parts = min(NULL_DRAWS, 1 + NULL_DRAWS * world.width // BLOCK)
        owners = np.array_split(np.zeros(NULL_DRAWS, dtype=int), parts)
        matrices = np.concatenate([world.matrices(part, rng) for part in owners])
        matrices = matrices[log_determinants(matrices)[1]]
        return relative_eigenvalues(matrices[:, 0], matrices[:, 1])

    def pvalue(
        self,
        pair: list[int],
        most: int,
        alpha: float,
        rng: Generator,
        advance: Callable[[int], object],
    ) -> float:
        """Test that the pair's matrices are equal."""
        found = permutation_test("EEE", *self._alone(pair), most, alpha, rng, advance)
        return float(found.pvalues[0])

    def least_pvalue(self, pair: list[int]) -> float:
        return least_pvalue(self._alone(pair)[1])

    def _alone(self, pair: list[int]) -> tuple[Family, list[Sample]]:
        df = self.df[pair]
        family = Family((self.matrices[pair] * (df / (df + 1))[:, None, None])[None], df + 1)
        return family, [self.samples[h] for h in pair] if self.samples else []
