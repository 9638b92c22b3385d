"""The whitening and the leverages on which the null distributions and the statistics rest."""

import numpy as np
import pytest
from scipy import linalg

from cpcbook.algebra.matrices import Spectrum, whiten
from cpcbook.algebra.residuals import Sample, leverages, residuals

COVARIANCE = np.array([[9, 2, -1], [2, 4, 1], [-1, 1, 2.0]])
SPECTRUM = Spectrum(*linalg.eigh(COVARIANCE))
OBSERVATIONS = np.random.default_rng(0).normal(size=(12, 3))


@pytest.mark.parametrize("given", [COVARIANCE, SPECTRUM])
def test_each_root_whitens_as_its_name_says(given):
    by_cholesky = linalg.solve(linalg.cholesky(COVARIANCE, lower=True), OBSERVATIONS.T).T
    by_symmetric_root = OBSERVATIONS @ linalg.inv(linalg.sqrtm(COVARIANCE))
    components = OBSERVATIONS @ SPECTRUM.axes / np.sqrt(SPECTRUM.values)
    assert np.allclose(whiten(OBSERVATIONS, given), by_cholesky)
    assert np.allclose(whiten(OBSERVATIONS, given, "symmetric"), by_symmetric_root)
    assert np.allclose(np.abs(whiten(OBSERVATIONS, given, "principal")), np.abs(components))


@pytest.mark.parametrize("n_terms", [1, 2])
def test_a_leverage_is_the_share_of_the_determinant_that_goes_with_the_observation(n_terms):
    design = np.vander(np.arange(12.0), n_terms)

    def determinant(kept):
        errors = (
            OBSERVATIONS[kept] - design[kept] @ linalg.lstsq(design[kept], OBSERVATIONS[kept])[0]
        )
        return linalg.det(errors.T @ errors)

    expected = [1 - determinant(np.arange(12) != i) / determinant(slice(None)) for i in range(12)]
    sample = Sample(OBSERVATIONS[None], design=linalg.orth(design) if n_terms > 1 else None)
    assert np.allclose(leverages(residuals(sample))[0], expected)
