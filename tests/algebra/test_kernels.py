import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import turn, varied

from cpcbook.algebra.descent import arrange, cayley
from cpcbook.algebra.diagonalise import DiagonalLoss, PartialLoss, decreasing
from cpcbook.algebra.matrices import first_axes, is_definite, spectrum, whitening_matrix
from cpcbook.algebra.projections import _median, draw_subsets
from cpcbook.algebra.proportional import proportional, proportional_values
from cpcbook.algebra.relative import skewers

WEIGHTS = np.array([0.2, 0.3, 0.5])


@pytest.mark.parametrize("p", [1, 2, 3, 9, 11, 50])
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
        return loss(Q[None], (S @ Q)[None])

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


def test_the_proportional_fit_of_eigenvalues_is_that_of_diagonal_matrices():
    values = np.exp(3 * np.random.default_rng(0).normal(size=(20, 3, 6)))
    factors, common, _ = proportional(values[..., None] * np.eye(6), WEIGHTS)
    fitted, converged = proportional_values(values, WEIGHTS)
    assert converged.all()
    np.testing.assert_allclose(fitted, np.einsum("bh,bjj->bhj", factors, common), rtol=1e-9)


@pytest.mark.parametrize("p", [3, 20])
def test_whitening_inverts_the_cholesky_factor(p):
    matrices = stats.wishart(p + 5, np.eye(p)).rvs(6, random_state=0).reshape(2, 3, p, p)
    expected = np.linalg.inv(np.linalg.cholesky(matrices)).mT
    np.testing.assert_allclose(whitening_matrix(matrices), expected, atol=1e-12)
    assert whitening_matrix(matrices[:0]).shape == (0, 3, p, p)


def test_definiteness_is_judged_alike_singly_and_in_a_stack():
    # A 2 × 2 correlation matrix has the smallest eigenvalue 1 − r.
    smallest = np.array([0.5, 2e-12, 5e-13, 0, -0.1])
    matrices = np.array([[[1, 1 - value], [1 - value, 1]] for value in smallest])
    expected = [True, True, False, False, False]
    assert is_definite(matrices).tolist() == expected
    assert [is_definite(matrix) for matrix in matrices] == expected


@pytest.mark.parametrize("p", [3, 20])
def test_first_axes_are_found_whether_or_not_they_dominate(p):
    axes = stats.ortho_group.rvs(p, random_state=0)
    matrices = [
        axes * np.r_[first, np.linspace(1, 0.1, p - 1)] @ axes.T for first in (1.01, 4, 1e4)
    ]
    # Here the variable with the largest variance is an axis, but not the first, which is (0, 1, 1).
    misleading = 0.01 * np.eye(p)
    misleading[:3, :3] = [[1.5, 0, 0], [0, 1, 0.9], [0, 0.9, 1]]
    expected = [axes[:, 0]] * 3 + [np.r_[0, 1, 1, np.zeros(p - 3)] / np.sqrt(2)]
    result = first_axes(np.array([*matrices, misleading]))
    signs = np.sign(np.vecdot(result, expected))
    np.testing.assert_allclose(result * signs[:, None], expected, atol=1e-10)
