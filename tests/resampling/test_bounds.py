"""The bounds for many variables, against the plain computation from each permuted group."""

import numpy as np
import pytest

from cpcbook.algebra.residuals import Sample
from cpcbook.estimate.models import Family
from cpcbook.resampling import bounds
from cpcbook.resampling.bounds import BoundedPermutations, can_be_bounded
from cpcbook.resampling.null_distributions import null_distribution
from cpcbook.resampling.permutation import permutation_test
from cpcbook.resampling.studentised import studentised_ratio

P = 10
SOURCES = np.zeros(40, dtype=int)


def heavy_tailed(sizes, difference=1.0):
    """Return the fits and samples of groups, of which the first has other standard deviations."""
    rng = np.random.default_rng(0)
    data = [rng.standard_t(4, size=(n, P)) for n in sizes]
    data[0] *= np.geomspace(difference, 1 / difference, P)
    return fits_and_samples(data)


def fits_and_samples(data):
    matrices = np.array([np.cov(x.T, ddof=0) for x in data])
    sizes = np.array([len(x) for x in data])
    return Family(matrices[None], sizes), [Sample(x[None]) for x in data]


def bounds_and_groups(model, family, samples, observed):
    """Return the bounds, and the same permutations as the plain null distribution draws them."""
    null = null_distribution(model, family, samples, transform_back=False)
    bounded = BoundedPermutations(model, null.pool, samples, observed)
    orders = bounded.draw(SOURCES, np.random.default_rng(1))
    return bounded.upper_bounds(orders), null.draw(SOURCES, np.random.default_rng(1)).groups


@pytest.mark.parametrize("sizes", [(12, 13), (60, 25), (20, 45, 30)])
@pytest.mark.parametrize("model", ["EEE", "VEE"])
@pytest.mark.parametrize("observed", [0, np.inf])
def test_no_bound_is_below_its_statistic(sizes, model, observed):
    family, samples = heavy_tailed(sizes)
    upper, groups = bounds_and_groups(model, family, samples, observed)
    plain = studentised_ratio(model, groups, family.sizes - 1.0, np.eye(P)).statistic
    assert np.isfinite(upper).all()
    assert (upper >= plain).all()


@pytest.mark.parametrize("sizes", [(12, 13), (60, 25), (20, 45, 30)])
def test_the_sharper_bound_equals_its_definition(sizes):
    upper, groups = bounds_and_groups("EEE", *heavy_tailed(sizes), observed=0)
    m = np.array(sizes) - 1
    for draw, bound in enumerate(upper):
        deviations = [group.values[draw] for group in groups]
        matrices = np.array([np.cov(e.T) for e in deviations])
        pooled = np.average(matrices, axis=0, weights=m)
        lr = m @ np.log(np.linalg.det(pooled) / np.linalg.det(matrices))
        distances = [np.diag(e @ np.linalg.inv(pooled) @ e.T) for e in deviations]
        fourth_moments = (m + 2) / m * [P**2 * np.mean(d**2) / d.mean() ** 2 for d in distances]
        K = np.average(fourth_moments, weights=m.sum() - m)
        assert bound == pytest.approx(lr / min((K - P**2) / (2 * P), K / (P * (P + 2))))


def both_tests(model, family, samples, monkeypatch):
    assert can_be_bounded(model, samples)
    bounded = permutation_test(model, family, samples, 199, 0.05, np.random.default_rng(2))
    monkeypatch.setattr(bounds, "LEAST_VARIABLES", P + 1)
    plain = permutation_test(model, family, samples, 199, 0.05, np.random.default_rng(2))
    return bounded, plain


@pytest.mark.parametrize("model", ["EEE", "VEE"])
@pytest.mark.parametrize("difference", [1, 1.4, 1.7, 5])
def test_the_bounds_change_no_pvalue(model, difference, monkeypatch):
    bounded, plain = both_tests(model, *heavy_tailed((40, 30, 50), difference), monkeypatch)
    np.testing.assert_array_equal(bounded, plain)


@pytest.mark.parametrize("model", ["EEE", "VEE"])
def test_singular_permutations_count_as_failures(model, monkeypatch):
    # With one value of 1 and one of −1 in each group, a permuted group often has only zeros.
    data = np.random.default_rng(0).normal(size=(2, 20, P))
    data[:, :, 0] = np.r_[1, -1, np.zeros(18)]
    bounded, plain = both_tests(model, *fits_and_samples(data), monkeypatch)
    assert plain.n_failed > 0
    np.testing.assert_array_equal(bounded, plain)


def test_the_bounds_are_not_used_with_trimming_or_covariates():
    _, (first, second) = heavy_tailed((20, 20))
    assert not can_be_bounded("EEE", [first, second._replace(kept=np.ones((1, 20), dtype=bool))])
    assert not can_be_bounded("EEE", [first, second._replace(design=np.ones((20, 1)))])


@pytest.mark.parametrize("model", ["EVE", "VVE"])
def test_cholesky_factors_give_the_same_likelihood_ratio_as_eigenvalues(model):
    searched, _ = heavy_tailed((40, 30), difference=2)
    resampled = Family(searched.scatters, searched.sizes, start=searched.solve(model).axes)
    assert resampled.lr(model) == pytest.approx(searched.lr(model), rel=1e-6)
