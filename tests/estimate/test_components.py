import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import transformed, varied

import cpcbook as cb


def test_iris_matches_flury_1984(iris):
    found = cb.common_components(iris)
    np.testing.assert_allclose(found.loadings["CPC1"], [0.7367, 0.2468, 0.6047, 0.1753], atol=5e-5)
    scores = found.scores(iris)
    np.testing.assert_allclose(scores.groupby("group", sort=False).var(), found.variances)


def test_standard_errors_by_flurys_formula(iris):
    found = cb.common_components(iris)
    Q = found.loadings.to_numpy()
    values = np.array([np.var(x @ Q, axis=0, ddof=1) for x in iris.data]).T
    variances = np.zeros((4, 4))
    for h, j in itertools.permutations(range(4), 2):
        gaps = (values[h] - values[j]) ** 2 / (values[h] * values[j])
        variances[:, h] += Q[:, j] ** 2 / ((iris.sizes - 1) @ gaps)
    np.testing.assert_allclose(found.standard_errors, np.sqrt(variances))


def test_standard_errors_match_the_spread_in_simulation():
    axes = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
    truth = [axes * values @ axes.T for values in ([9, 5, 1], [6, 1, 1.5])]
    fits = [cb.common_components(cb.simulate.sample(truth, [300, 500], rng=s)) for s in range(200)]
    spread = np.std([fit.loadings.abs() for fit in fits], axis=0)
    np.testing.assert_allclose(
        np.mean([fit.standard_errors for fit in fits], axis=0), spread, rtol=0.2
    )


@pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")
def test_stepwise_axes_solve_trendafilovs_equations():
    groups = varied(0, 5, 3)
    Q = cb.common_components(groups, method="stepwise").loadings.to_numpy()
    np.testing.assert_allclose(Q.T @ Q, np.eye(5), atol=1e-12)
    for j, q in enumerate(Q.T):
        pull = sum((n - 1) * S @ q / (q @ S @ q) for n, S in zip(groups.sizes, groups.covariances))
        np.testing.assert_allclose(Q[:, j + 1 :].T @ pull, 0, atol=1e-6)
    leading = cb.common_components(groups, method="stepwise", n_components=2)
    np.testing.assert_allclose(leading.loadings, Q[:, :2])


def test_near_equal_eigenvalues_get_a_warning():
    groups = cb.Groups.from_covariances([np.diag([9, 1.02, 1]), np.diag([5, 2.03, 2])], [60, 60])
    with pytest.warns(cb.DataWarning, match="undetermined: CPC2 and CPC3"):
        cb.common_components(groups)


def test_the_warning_ends_where_sphericity_is_rejected(recwarn):
    def excess(ratio):
        """Return Flury's ratio for two groups of 60, less its critical value on k + 1 df."""
        return 2 * 59 * np.log((1 + ratio) ** 2 / (4 * ratio)) - stats.chi2.isf(0.05, 3)

    edge = optimize.brentq(excess, 1, 10)
    for ratio in 0.99 * edge, 1.01 * edge:
        groups = cb.Groups.from_covariances([np.diag([ratio, 1])] * 2, [60, 60])
        assert bool(cb.common_components(groups).notes) == (ratio < edge)
    assert len(recwarn) == 1


def test_the_warning_counts_the_pairs_that_it_does_not_name():
    matrix = np.diag([102, 101, 100, 10.1, 10, 1.01, 1])  # 3 + 1 + 1 close pairs
    with pytest.warns(cb.DataWarning, match=r"CPC4 and CPC5 and 1 more\."):
        cb.common_components(cb.Groups.from_covariances([matrix] * 2, [60, 60]))


AXES = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7


def clustered(rng, n_clusters, size, spanning=False):
    """Draw two groups with common axes and an intraclass correlation of 0.8."""
    group, cluster = np.indices((2, n_clusters, size))[:2].reshape(2, -1)
    cluster = cluster if spanning else cluster + group * n_clusters
    shared, own = rng.normal(size=(2 * n_clusters, 3)), rng.normal(size=(len(group), 3))
    scores = np.sqrt(0.8) * shared[cluster] + np.sqrt(0.2) * own
    x = scores * np.sqrt([[16, 4, 1], [9, 3, 0.6]])[group] @ AXES.T
    return pd.DataFrame(x, columns=list("xyz")).assign(group=group, cluster=cluster)


def components_of(frame, **options):
    return cb.common_components(cb.Groups.from_frame(frame, "group", columns=[*"xyz"], **options))


@pytest.mark.parametrize("spanning", [False, True])
def test_clustered_standard_errors_match_refits_without_each_cluster(spanning):
    frame = clustered(np.random.default_rng(0), 25, 4, spanning)
    result = components_of(frame, cluster="cluster")
    loadings, squares = result.loadings.to_numpy(), 0
    for cluster in frame["cluster"].unique():
        refitted = components_of(frame[frame["cluster"] != cluster]).loadings.to_numpy()
        squares += (refitted * np.sign(np.diag(refitted.T @ loadings)) - loadings) ** 2
    # These refits also change the groups' weights, by one part in 25.
    np.testing.assert_allclose(result.standard_errors, np.sqrt(squares), rtol=0.04)
    assert "jackknife" in result.notes[-1]


@pytest.mark.filterwarnings("ignore:Near-equal variances")
def test_intervals_from_clustered_standard_errors_cover_the_true_loadings():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        result = components_of(clustered(rng, 30, 5), cluster="cluster")
        errors = np.abs(result.loadings.abs() - np.abs(AXES))
        covered.append(errors < 1.96 * result.standard_errors)
    # The rate has a standard error of at most 0.018. Flury's standard errors would give 0.67.
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)


@pytest.mark.filterwarnings("ignore:Near-equal variances")
def test_standard_errors_that_cannot_allow_for_clusters_say_so():
    frame = clustered(np.random.default_rng(0), 2, 3)
    with pytest.warns(cb.DataWarning, match="assume independent observations"):
        result = components_of(frame, cluster="cluster")
    assert result.notes[-1].kind == "caution" and "probably too small" in result.notes[-1]


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_loadings_and_standard_errors_ignore_an_extreme_scale(iris, scale):
    scaled = transformed(iris, lambda x: x * scale)
    expected, result = cb.common_components(iris), cb.common_components(scaled)
    np.testing.assert_allclose(result.loadings, expected.loadings, atol=1e-6)
    np.testing.assert_allclose(result.standard_errors, expected.standard_errors, atol=1e-6)
    expected, result = (cb.common_components(g, method="stepwise") for g in (iris, scaled))
    np.testing.assert_allclose(result.loadings, expected.loadings, atol=1e-6)
