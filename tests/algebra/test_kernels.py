import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import turn, varied

from cpcbook.algebra.descent import arrange, cayley
from cpcbook.algebra.diagonalise import DiagonalLoss, PartialLoss, decreasing
from cpcbook.algebra.matrices import spectrum
from cpcbook.algebra.projections import _median, draw_subsets
from cpcbook.algebra.proportional import proportional
from cpcbook.algebra.relative import skewers

WEIGHTS = np.array([0.2, 0.3, 0.5])


@pytest.mark.parametrize("p", [1, 2, 3, 9])
def test_isotonic_regression_matches_scipy(p):
    values = np.exp(5 * np.random.default_rng(p).normal(size=(20, 3, p)))
    expected = np.apply_along_axis(
        lambda v: optimize.isotonic_regression(v, increasing=False).x, -1, values
    )
    np.testing.assert_allclose(decreasing(values), expected, rtol=1e-12)


@pytest.mark.parametrize(("count", "p"), [(3, 4), (300, 2), (300, 5), (300, 7)])
def test_cayley_map_matches_its_definition(count, p):
    a = np.random.default_rng(0).normal(size=(count, p, p))
    skew = a - a.mT
    expected = np.linalg.solve(np.eye(p) - skew / 2, np.eye(p) + skew / 2)
    np.testing.assert_allclose(cayley(arrange(skew)), expected, atol=1e-12)


@pytest.mark.parametrize(
    "loss",
    [
        DiagonalLoss(WEIGHTS),
        DiagonalLoss(WEIGHTS, ordered=True),
        DiagonalLoss(WEIGHTS, ordered=True, equal_volume=True),
        PartialLoss(WEIGHTS, 2),
    ],
)
def test_gradients_match_finite_differences(loss):
    S, start = varied(0, 4, 3).covariances, stats.ortho_group.rvs(4, random_state=1)

    def evaluate(angles):
        Q = turn(start, -angles)
        return loss((Q.T @ S @ Q)[None])

    half = evaluate(np.zeros(6))[1][0]
    numeric = optimize.approx_fprime(np.zeros(6), lambda angles: evaluate(angles)[0][0])
    np.testing.assert_allclose(2 * (half - half.T)[np.triu_indices(4, 1)], numeric, atol=1e-5)


def test_small_eigenvalues_of_graded_matrices_are_accurate():
    matrix, units = varied(1, 5, 2).covariances[0], 10.0 ** np.array([-9, 6, 0, 12, -3])
    values, _ = spectrum((matrix * np.outer(units, units))[None])
    # Far apart, the eigenvalues are the conditional variances from the largest variable down.
    order = np.argsort(-units)
    conditional = np.diag(np.linalg.cholesky(matrix[np.ix_(order, order)])) ** 2
    np.testing.assert_allclose(values[0], conditional * units[order] ** 2, rtol=1e-4)


def test_proportional_fit_solves_flurys_equations():
    S = varied(2, 4, 3).covariances * np.array([1e-8, 1, 1e8])[:, None, None]
    (rho,), (common,), converged = proportional(S[None], WEIGHTS)
    assert converged.all()
    np.testing.assert_allclose(np.einsum("hjj->h", np.linalg.solve(common, S)) / 4, rho, rtol=1e-7)


def test_subsets_have_distinct_rows_and_cover_all_evenly():
    subsets = draw_subsets(40, 4, 20_000, 0)
    assert (np.diff(np.sort(subsets, axis=0), axis=0) > 0).all()
    assert stats.chisquare(np.bincount(subsets.ravel())).pvalue > 1e-3


@pytest.mark.parametrize("n", [7, 8, 301, 302])
def test_the_median_of_short_and_long_rows(n):
    values = np.random.default_rng(n).normal(size=(5, n))
    np.testing.assert_allclose(_median(values), np.median(values, axis=1, keepdims=True))


@pytest.mark.parametrize("p", [2, 4, 10, 50])
def test_skewers_are_accurate_to_about_three_decimals(p):
    # Compare I with a matrix that multiplies the first q coordinates by 10. The cosine depends
    # only on their share t of a direction's squared length, which has a Beta distribution.
    q = p // 2
    matrices = np.array([np.eye(p), np.diag([10.0] * q + [1.0] * (p - q))])
    density = stats.beta(q / 2, (p - q) / 2).pdf
    expected, _ = integrate.quad(lambda t: (1 + 9 * t) / np.sqrt(1 + 99 * t) * density(t), 0, 1)
    errors = [skewers(matrices, seed)[0, 1] - expected for seed in range(5)]
    assert np.abs(errors).max() < 5e-4
