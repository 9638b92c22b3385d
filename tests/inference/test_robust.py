import numpy as np
import pytest
from scipy import linalg, stats
from support import iris_widths, varied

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
    assert round(cb.proportionality_test(groups).statistic, 3) == 2.875


def test_the_robust_iris_values_match_an_independent_prototype():
    levels = cb.plug_in_levels(iris_widths(), scatter="stahel_donoho")
    assert levels.table.loc["T_CPC", "statistic"] == pytest.approx(3.64, abs=0.1)
    np.testing.assert_allclose(levels.table["pvalue"], [0.064, 0.021, 0.003], atol=0.002)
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
