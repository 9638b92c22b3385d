"""The local tests of the closed test, for a batch of samples: one analysis or a whole study."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cpcbook.algebra.moments import kurtosis
from cpcbook.arrays import Array
from cpcbook.errors import InputError, check_choice, check_count, check_probability
from cpcbook.estimate.models import MODELS, Family, count_parameters
from cpcbook.estimate.scatter import Estimator, constants_of
from cpcbook.inference.bootstrap import resampled_ratios, resampling_pvalues

METHODS = ("chi2", "elliptical", "bootstrap")
_VOLUME_FREED = [MODELS.index("V" + model[1:]) for model in MODELS]


class LocalTests(NamedTuple):
    """Arrays (b, 8), but for `resampled` (b, B, 8) and the last three (b,)."""

    lr: Array
    statistic: Array
    pvalues: Array
    resampled: Array
    sigma1: Array
    sigma2: Array
    converged: Array


def check_options(method: str, estimator: Estimator | None, alpha: float, count: int) -> None:
    """Refuse options that make no sense together; `count` is the number of resamples."""
    check_choice("method", method, METHODS)
    check_probability("alpha", alpha)
    if method != "bootstrap":
        return
    if estimator is not None:
        raise InputError(
            "The bootstrap can't be combined with a robust scatter: resampling ties rows, which "
            "breaks robust fits. Use the bootstrap for heavy tails, or the scatter for outliers."
        )
    check_count("n_resamples", count)
    if 1 / (count + 1) > alpha:
        raise InputError(
            f"With {count} resamples no p-value can reach alpha = {alpha:g}. "
            f"Use at least {np.ceil(1 / alpha) - 1:.0f} (n_resamples), or a larger alpha."
        )


def degrees_of_freedom(k: int, p: int) -> Array:
    """Return what each model saves against VVV."""
    counts = np.array([count_parameters(model, k, p) for model in MODELS])
    return counts[-1] - counts


def pooled_constants(estimator: Estimator | None, sizes: Array, p: int) -> tuple[float, float]:
    """Average the constants at the groups' sizes, weighted as in a contrast's variance."""
    each = [constants_of(estimator, p, int(n)) for n in sizes]
    sigma1, sigma2 = np.average(each, axis=0, weights=sizes.sum() - sizes)
    return float(sigma1), float(sigma2)


@dataclass(frozen=True)
class Calibration:
    """How likelihood ratios become p-values. Without `constants`, Mardia's kurtosis gives them."""

    constants: tuple[float, float] | None
    n_resamples: int

    @classmethod
    def choose(
        cls, method: str, estimator: Estimator | None, sizes: Array, p: int, n_resamples: int
    ) -> "Calibration":
        from_kurtosis = method == "elliptical" and estimator is None
        constants = None if from_kurtosis else pooled_constants(estimator, sizes, p)
        return cls(constants, n_resamples if method == "bootstrap" else 0)

    def test(
        self, family: Family, samples: Sequence[Array], rng: np.random.Generator
    ) -> LocalTests:
        b, k, p, _ = family.scatters.shape
        lr = np.column_stack([family.lr(model) for model in MODELS])
        if self.constants is None:
            n = family.sizes
            weights = family.weights * (n + 1) / ((n - 1) * p * (p + 2))
            # Kurtosis is at least p², so both divisors below are positive.
            sigma1 = np.column_stack([kurtosis(rows) for rows in samples]) @ weights
            sigma2 = sigma1 - 1
        else:
            sigma1, sigma2 = (np.full(b, value) for value in self.constants)
        freed = lr[:, _VOLUME_FREED]
        statistic = freed / sigma1[:, None] + (lr - freed) / (sigma1 + p * sigma2 / 2)[:, None]
        if self.n_resamples:
            resampled = resampled_ratios(samples, family, self.n_resamples, rng)
            pvalues = np.concatenate(list(map(resampling_pvalues, lr[:, None], resampled)))
        else:
            resampled, pvalues = np.empty((b, 0, len(MODELS))), np.ones_like(lr)
            df = degrees_of_freedom(k, p)
            pvalues[:, :-1] = special.chdtrc(df[:-1], np.maximum(0, statistic[:, :-1]))
        converged = np.ones(b, dtype=bool)
        for model in MODELS:
            converged &= family.solve(model).converged
        return LocalTests(lr, statistic, pvalues, resampled, sigma1, sigma2, converged)
