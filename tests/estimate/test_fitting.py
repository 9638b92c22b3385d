import numpy as np
import pytest
from scipy import stats
from support import MODELS, PENGUIN, lr, real, slow_lr, transformed, varied

import cpcbook as cb
from cpcbook.algebra import descent, search
from cpcbook.estimate.models import Family, implies

ALL = [*MODELS[:-1], "CPC"]
SOURCES = {
    "iris": ("iris",),
    "margins": ("banknotes", ["left", "right"]),
    "crabs": ("crabs", ["RW", "CL"], "species == 'blue'", "sex"),
    "turtles": ("turtles", ["length", "height"]),
    "turtles_ade4": ("turtles_ade4", ["length", "height"]),
    "banknotes": ("banknotes",),
    "penguins": ("penguins", PENGUIN),
}


@pytest.mark.parametrize(
    ("source", "row"),
    [  # Greselin and Punzo (2013), Tables 5 and 7 to 9.
        ("iris", "149.66 114.61 107.24 64.85 66.31 11.34 51.96 VEV"),
        ("margins", "14.25 3.10 13.98 11.51 2.88 0.20 11.32 VEE"),
        ("crabs", "69.09 67.42 67.89 3.25 67.29 0.01 3.24 EEV"),
        ("turtles", "25.27 13.66 23.97 14.97 13.48 0.11 14.89 VEV"),
    ],
)
def test_published_ratios(source, row):
    groups, (*ratios, selected) = real(*SOURCES[source]), row.split()
    assert [f"{lr(groups, model):.2f}" for model in MODELS[:-1]] == ratios
    assert cb.closed_test(groups).selected == selected


@pytest.mark.parametrize("model", ALL)
@pytest.mark.parametrize("source", SOURCES)
def test_ratios_of_real_data_match_a_direct_minimisation(source, model):
    groups = real(*SOURCES[source])
    expected = slow_lr(groups, model, 2 * len(groups.variables) ** 2)
    assert lr(groups, model) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("model", ["EVE", "VVE", "CPC"])
@pytest.mark.parametrize(
    ("p", "k", "common"),
    [(2, 2, True), (2, 5, False), (3, 2, True), (3, 4, False), (4, 3, True), (5, 3, False)],
)
def test_the_search_reaches_a_slow_many_start_reference(p, k, common, model):
    groups = varied(10 * p + k, p, k, common)
    assert lr(groups, model) == pytest.approx(slow_lr(groups, model, 8 * p), abs=2e-3)


@pytest.mark.parametrize("model", [*MODELS, "CPC"])
def test_a_fit_obeys_its_model_and_its_likelihood_is_the_densitys(model):
    groups = varied(3, 4, 3)
    fit = cb.fit(groups, model)
    densities = [
        stats.multivariate_normal(x.mean(axis=0), S).logpdf(x)
        for x, S in zip(groups.data, fit.covariances)
    ]
    assert fit.converged
    assert fit.loglik == pytest.approx(np.concatenate(densities).sum(), abs=1e-6)
    rebuilt = fit.orientations * (fit.volumes[:, None] * fit.shapes)[:, None] @ fit.orientations.mT
    np.testing.assert_allclose(rebuilt, fit.covariances, atol=1e-12)
    np.testing.assert_allclose(fit.shapes.prod(axis=1), 1)
    for letter, part in zip(
        model.replace("CPC", "VVE"), [fit.volumes, fit.shapes, fit.orientations]
    ):
        assert np.allclose(part, part[0]) == (letter == "E")
    assert model == "CPC" or (np.diff(fit.shapes) <= 1e-12).all()


@pytest.mark.parametrize(("p", "k"), [(2, 6), (3, 3), (6, 2), (7, 4), (14, 3)])
@pytest.mark.parametrize("common", [True, False])
def test_nesting(p, k, common):
    groups = varied(p, p, k, common)
    ratios = cb.closed_test(groups).table["lr"]
    assert lr(groups, "CPC") <= ratios["VVE"] + 1e-7
    for strict in MODELS:
        assert all(ratios[strict] >= ratios[m] - 1e-7 for m in MODELS if implies(strict, m))


def test_ratios_ignore_a_common_scale_an_offset_and_a_rotation(iris):
    expected, Q = [lr(iris, model) for model in ALL], stats.ortho_group.rvs(4, random_state=0)
    for change in lambda x: x * 1e-100, lambda x: x * 1e100, lambda x: x + 1e9, lambda x: x @ Q:
        groups = transformed(iris, change)
        assert [lr(groups, model) for model in ALL] == pytest.approx(expected, abs=1e-4)


def test_wildly_different_units(iris):
    wide, wider = (transformed(iris, lambda x, s=s: x * [1 / s, s * s, 1, s]) for s in (1e4, 1e12))
    for model in ALL:
        assert lr(wider, model) == pytest.approx(lr(wide, model), abs=1e-4)
    for model in "EEE", "VEE", "EVV":
        assert lr(wider, model) == pytest.approx(lr(iris, model), abs=1e-6)


def test_a_batch_equals_its_members():
    scatters, sizes = (
        np.array([varied(seed, 3, 3).covariances for seed in range(60)]),
        np.array([20, 50, 90]),
    )
    batch = Family(scatters, sizes, 0)
    for i in range(0, 60, 7):
        single = Family(scatters[i, None], sizes, 0)
        assert [batch.lr(m)[i] for m in ALL] == pytest.approx(
            [single.lr(m)[0] for m in ALL], abs=1e-7
        )


def test_spherical_and_identical_groups():
    groups = cb.Groups.from_covariances([np.eye(3)] * 2, [30, 30])
    assert [lr(groups, model) for model in ALL] == pytest.approx([0] * 8, abs=1e-9)


def test_a_fit_that_is_cut_short_warns_and_says_so(iris, monkeypatch):
    monkeypatch.setattr(search, "descend", lambda *args: descent.descend(*args[:3], steps=3))
    with (
        pytest.warns(cb.ConvergenceWarning, match="EVE fit did not converge"),
        np.errstate(all="ignore"),
    ):
        fit = cb.fit(iris, "EVE")
    assert not fit.converged and "did not converge" in str(fit)


def test_an_unknown_model_lists_the_known_ones(iris):
    with pytest.raises(cb.InputError, match="EEE, VEE"):
        cb.fit(iris, "VII")


def test_a_closed_form_counts_as_one_start(iris):
    fit = cb.fit(iris, "EEV")
    assert (fit.n_starts, fit.n_agreeing, fit.notes) == (1, 1, ())


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_orientations_ignore_an_extreme_scale(iris, scale):
    scaled = transformed(iris, lambda x: x * scale)
    for model in ALL:
        expected = cb.fit(iris, model).orientations
        np.testing.assert_allclose(cb.fit(scaled, model).orientations, expected, atol=1e-5)
