"""The pooled bootstrap of each model's likelihood ratio.

Zhang and Boos (1992) test the equality of covariance matrices by drawing every group, with
replacement, from the pooled residuals. We extend that to the other models: the residuals are
whitened by the model's fit before they are pooled, and each resampled group is transformed back.
The extension is our own, and its error rates rest on simulation.

References
----------
Zhang, J. and Boos, D. D. (1992). Bootstrap critical values for testing homogeneity of covariance
matrices. Journal of the American Statistical Association 87, 425–429.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from cpcbook.algebra.matrices import Spectrum, covariance, from_spectrum, is_definite, whiten
from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.estimate.models import MODELS, Family
from cpcbook.resampling.engine import FixedNumber, monte_carlo_pvalues, resample, split_equally
from cpcbook.resampling.studentised import replace_singular

# Resampled observations are reduced to their covariance matrices about 16 MB at a time.
NUMBERS_AT_ONCE = 2**21
# If a resample is singular 200 times in a row, nearly all resamples of that group are.
MAX_ATTEMPTS = 200


class BootstrapNull:
    """Covariance matrices of groups that are drawn with replacement under a model.

    `samples` holds each group's observations (n_datasets, n, p), and `family` their fits.
    """

    def __init__(self, model: str, family: Family, samples: Sequence[Array]) -> None:
        self._model = model
        self._family = family
        fit = family.solve(model)
        axes = np.broadcast_to(fit.axes, family.scatters.shape)
        self._symmetric_roots = from_spectrum(np.sqrt(fit.values), axes)

        # Whitening by the model's fit, and not by each group's own matrix, keeps the tails.
        # The symmetric root is that of Zhang and Boos. It doesn't line up groups whose axes differ,
        # as `null_distributions` does, which matters only if the data are not elliptical.
        parts = []
        for h, observations in enumerate(samples):
            centred = observations - observations.mean(axis=1, keepdims=True)
            parts.append(whiten(centred, Spectrum(fit.values[:, h], axes[:, h]), "symmetric"))
        pool = np.concatenate(parts, axis=1)
        self._pool = whiten(pool, covariance(pool), "symmetric")

    def draw(self, sources: Array, rng: Generator) -> Array:
        """Return the groups' maximum likelihood covariance matrices (b, k, p, p)."""
        white = [self._draw_group(sources, size, rng) for size in self._family.sizes]
        roots = self._symmetric_roots[sources]
        return roots @ np.stack(white, axis=1) @ roots

    def test_statistic(self, covariances: Array) -> Array:
        """Return the likelihood ratios (b,). One whose fit fails is infinite."""
        matrices, definite = replace_singular(covariances)
        refit = Family(matrices, self._family.sizes, self._family.seed)
        fitted = definite & refit.solve(self._model).converged
        return np.where(fitted, refit.lr(self._model), np.inf)

    def _draw_group(self, sources: Array, size: int, rng: Generator) -> Array:
        """Return the covariance matrices (b, p, p) of `size` observations from the white pool.

        The observed groups have full rank, so a resample that repeats too many observations to
        have full rank is drawn again.
        """
        _, n_total, p = self._pool.shape
        all_observations = self._pool.reshape(-1, p)
        matrices = np.empty((len(sources), p, p))
        pending = np.arange(len(sources))
        for _ in range(MAX_ATTEMPTS):
            for part in split_equally(pending, size * p, NUMBERS_AT_ONCE):
                within_pool = rng.integers(n_total, size=(len(part), size))
                chosen = sources[part, None] * n_total + within_pool
                matrices[part] = covariance(all_observations.take(chosen, axis=0))
            pending = pending[~is_definite(matrices[pending])]
            if not len(pending):
                return matrices
        raise InputError(
            f"A group of {size} observations is too small to resample with {p} variables: nearly "
            "all its bootstrap samples have a singular covariance matrix. Use fewer variables."
        )


def bootstrap_ratios(
    samples: Sequence[Array], family: Family, n_resamples: int, rng: Generator
) -> Array:
    """Return each model's likelihood ratios (b, n_resamples, 8) in resamples under that model.

    `samples` holds each group's observations (b, n, p). A resample whose fit fails has an infinite
    ratio, which counts against rejection. The ratio of the last model, VVV, is always zero.
    """
    b = len(family.scatters)
    ratios = np.zeros((b, n_resamples, len(MODELS)))
    for position, model in enumerate(MODELS[:-1]):
        null = BootstrapNull(model, family, samples)
        # A resample is only k matrices, and the search for common axes is fastest in one batch.
        rule = FixedNumber(n_resamples, footprint=None, n_datasets=b)
        ratios[..., position] = resample(null, null.test_statistic, rule, rng).reshape(b, -1)
    return ratios


def resampling_pvalues(observed: Array, resampled: Array) -> Array:
    """Refer each model's observed ratios (b, 8) to that model's resampled ratios (B, 8)."""
    return np.column_stack(list(map(monte_carlo_pvalues, observed.T, resampled.T)))
