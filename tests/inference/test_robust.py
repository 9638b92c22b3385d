import numpy as np
import pytest
from scipy import linalg, optimize, stats
from support import iris_widths, slow_huber_constants, slow_stahel_donoho, turn, varied

import cpcbook as cb
from cpcbook.estimate import huber
from cpcbook.estimate.models import Family
from cpcbook.inference.plugin import TESTS, plug_in

AXES = stats.ortho_group.rvs(3, random_state=0)
BASE = AXES * [5, 2, 1] @ AXES.T
PROPORTIONAL = np.array([BASE, 3 * BASE, 0.5 * BASE])
COMMON = np.array([AXES * values @ AXES.T for values in ([5, 2, 1], [1, 4, 2], [3, 3, 1])])
SHARES = np.array([0.2, 0.3, 0.5])


def test_the_classical_iris_values_are_the_papers():
    groups = iris_widths()
    test = cb.cpc_test(groups)
    assert (round(test.statistic, 4), round(test.pvalue, 4), test.sigma1) == (1.7463, 0.1863, 1)
    assert round(cb.proportionality_test(groups, method="wald").pvalue, 4) == 0.1198


@pytest.mark.parametrize("robust", [False, True])
def test_the_iris_statistics_match_a_direct_computation(robust):
    groups, scatter, sigma1 = iris_widths(), "sample", 1
    S = groups.covariances
    if robust:
        scatter, sigma1 = cb.StahelDonoho(n_directions=50 * 49 // 2), slow_huber_constants(2)[0]
        S = np.array([slow_stahel_donoho(x)[1] for x in groups.data])

    def variances(angle):
        Q = turn(np.eye(2), angle)
        return np.diagonal(Q.T @ S @ Q, axis1=1, axis2=2)

    def t_cpc(angle):
        return 50 * np.log(variances(angle).prod(axis=1) / np.linalg.det(S)).sum()

    angle = optimize.brute(t_cpc, [(0, np.pi / 2)], Ns=90, finish=optimize.minimize)
    a, b = np.divide(*variances(angle).T)
    # With two equal groups of two variables, both tests depend only on these two ratios.
    wald = 50 * (a - b) ** 2 / (4 * sigma1 * (a**2 + b**2))
    t_prop = 100 * np.log((a + b + 2 * np.sqrt(a * b)) / (4 * np.sqrt(a * b)))
    levels = cb.plug_in_levels(groups, scatter=scatter)
    np.testing.assert_allclose(levels.table["statistic"], [t_cpc(angle), wald, t_prop], rtol=1e-4)
    pvalues = stats.chi2.sf([t_cpc(angle) / sigma1, wald, t_prop / sigma1], 1)
    np.testing.assert_allclose(levels.table["pvalue"], pvalues, atol=1e-4)


def test_the_robust_decisions_on_iris_are_the_papers():
    levels = cb.plug_in_levels(iris_widths(), scatter="stahel_donoho")
    assert (levels.table["pvalue"] <= 0.05).tolist() == [False, True, True]
    assert levels.selected == "CPC"


def test_the_reconstruction_overturns_only_the_classical_test():
    groups = iris_widths("iris_modified")
    assert cb.cpc_test(groups).pvalue < 0.05 < cb.cpc_test(groups, scatter="stahel_donoho").pvalue


def test_the_wald_statistic_equals_its_matrix_form():
    groups = varied(0, 4, 3)
    test, n = cb.proportionality_test(groups, method="wald"), groups.sizes
    assert (np.diff(test.eigenvalues[0]) < 0).all()
    c = test.eigenvalues[:, 1:] / test.eigenvalues[:, :1]
    B = [2 * (np.outer(row, row) + np.diag(row**2)) / size for row, size in zip(c, n)]
    covariance, D = (
        np.kron(np.ones((2, 2)), B[0]) + linalg.block_diag(*B[1:]),
        (c[1:] - c[0]).ravel(),
    )
    assert test.statistic == pytest.approx(D @ np.linalg.solve(covariance, D))


def test_all_three_tests_hold_their_size_with_three_groups_and_variables():
    rates = cb.simulate.robust_test_rates(PROPORTIONAL, [400, 600, 1000], replications=4000)
    np.testing.assert_allclose(rates.table["rate"], 0.05, atol=0.012)


@pytest.mark.parametrize("scatter", ["sample", "stahel_donoho"])
@pytest.mark.parametrize("group", [0, 2])
@pytest.mark.parametrize("test", TESTS)
def test_partial_influence_matches_finite_contamination(test, group, scatter):
    truth, x, epsilon = COMMON if test == "T_CPC" else PROPORTIONAL, np.array([4.0, -3, 5]), 1e-4
    sigma, sigma1 = truth[group], 1
    influence = np.outer(x, x) - sigma
    if scatter == "stahel_donoho":
        r = np.sqrt(x @ np.linalg.solve(sigma, x))
        alpha, trace = huber.radial_influence(r, 3, stats.chi.ppf(0.95, 3))
        influence = alpha * np.outer(x, x) / r**2 - (alpha - trace) / 3 * sigma
        sigma1 = cb.StahelDonoho().constants(3)[0]
    spoilt = truth.copy()
    spoilt[group] += epsilon * influence
    statistic = plug_in(Family(spoilt[None], SHARES, 0), sigma1).statistics[0, TESTS.index(test)]
    found = cb.partial_influence(
        x, truth, test=test, group=group, proportions=SHARES, scatter=scatter
    )
    assert found == pytest.approx(np.sqrt(statistic) / epsilon, rel=0.01)


@pytest.mark.parametrize(
    ("scatter", "sigma1"), [("sample", 1), (cb.StahelDonoho(cutoff=1.5), None)]
)
@pytest.mark.parametrize(
    ("test", "truth", "df"), [("T_CPC", COMMON, 6), ("T_PROP", PROPORTIONAL, 4)]
)
def test_both_identities_of_remark_3(test, truth, df, scatter, sigma1):
    total, options = 0, {"test": test, "proportions": SHARES, "scatter": scatter}
    for h, rows in enumerate(cb.simulate.sample(truth, [100_000] * 3).data):
        total += np.mean(cb.partial_influence(rows, truth, group=h, **options) ** 2) / SHARES[h]
    assert total == pytest.approx((sigma1 or scatter.constants(3)[0]) * df, rel=0.02)


def test_influence_needs_its_null_hypothesis():
    with pytest.raises(cb.InputError, match="be proportional"):
        cb.partial_influence([1, 2, 3], COMMON, test="Wald")
    assert cb.partial_influence([0, 0, 0], COMMON, scatter="stahel_donoho") == 0


def test_with_the_reweighted_scatter_outliers_do_not_count_towards_the_sizes():
    rows = np.random.default_rng(0).normal(size=(2, 60, 2)) * [3, 1]
    rows[0, :12] += [40, -40]
    found = cb.cpc_test(cb.Groups.from_arrays(dict(enumerate(rows))), scatter="reweighted")
    clean = cb.Groups.from_arrays({"a": rows[0, 12:], "b": rows[1]})
    assert len(found.ignored) == 12
    assert found.statistic == pytest.approx(cb.cpc_test(clean).statistic)
