import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import cpcbook as cb
from cpcbook import plr


@pytest.mark.parametrize("p", [2, 3, 8, 40])
def test_round_trip_of_random_matrices(p):
    for Q in stats.ortho_group.rvs(p, 10, random_state=p):
        P, L, signs = plr.decompose(Q)
        np.testing.assert_allclose(plr.compose(P, L, signs), Q, atol=1e-12)
        np.testing.assert_array_equal(plr.from_parameters(plr.to_parameters(L)), L)


def test_round_trip_of_every_signed_permutation():
    for order, signs in itertools.product(
        itertools.permutations(range(3)), itertools.product([1, -1], repeat=3)
    ):
        Q = np.eye(3)[list(order)] * signs
        np.testing.assert_array_equal(plr.compose(*plr.decompose(Q)), Q)


def test_compose_is_the_papers_formula_and_survives_a_huge_l():
    P, L = np.eye(3)[[2, 0, 1]], plr.from_parameters([0.5, -2, 3])
    R = linalg.cholesky(L.T @ L)
    np.testing.assert_allclose(plr.compose(P, L), P @ L @ np.linalg.inv(R), atol=1e-12)
    Q = plr.compose(P, plr.from_parameters([1e12, -1e9, 1e15]))
    np.testing.assert_allclose(Q.T @ Q, np.eye(3), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plr.decompose([[1, 1], [0, 1]]), "not orthogonal"),
        (lambda: plr.decompose(np.ones((2, 3))), "square"),
        (lambda: plr.decompose([[np.nan, 0], [0, 1]]), "missing"),
        (lambda: plr.compose(np.ones((2, 2)), np.eye(2)), "permutation"),
        (lambda: plr.compose(np.eye(2), 2 * np.eye(2)), "ones on its diagonal"),
        (lambda: plr.compose(np.eye(2), np.eye(2), [1, 0]), "signs"),
        (lambda: plr.from_parameters([1, 2]), "1, 3, 6"),
        (lambda: plr.minimize(lambda Q: np.nan, np.eye(2)), "NaN"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cb.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("method", "gradient"),
    [("BFGS", True), ("BFGS", False), ("L-BFGS-B", True), ("Nelder-Mead", False)],
)
def test_minimize_solves_procrustes_across_charts(method, gradient):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(20, 3))
    B = A @ np.eye(3)[[1, 2, 0]] + 0.05 * rng.normal(size=(20, 3))
    jac = (lambda Q: 2 * A.T @ (A @ Q - B)) if gradient else None
    found = plr.minimize(lambda Q: np.sum((A @ Q - B) ** 2), np.eye(3), jac=jac, method=method)
    assert found.success and found.n_charts > 1
    np.testing.assert_allclose(found.x, linalg.orthogonal_procrustes(A, B)[0], atol=1e-3)


def test_minimize_warns_when_it_is_cut_short():
    target = stats.special_ortho_group.rvs(4, random_state=0)
    with pytest.warns(cb.ConvergenceWarning):
        found = plr.minimize(lambda Q: -np.sum(Q * target), np.eye(4), options={"maxiter": 1})
    assert not found.success


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_minimize_ignores_the_scale_of_the_objective(scale):
    def objective(Q):
        return scale * np.diag(Q.T @ np.diag([3, 1, 7]) @ Q) @ [1, 2, 3]

    found = plr.minimize(objective, stats.ortho_group.rvs(3, random_state=0))
    assert found.fun / scale == pytest.approx(7 * 1 + 3 * 2 + 1 * 3)
