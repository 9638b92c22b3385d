import numpy as np
import pandas as pd
import pytest
from support import load

import cpcbook as cb

CRABS = load("crabs")


def frame_of(rows, sizes):
    names = np.repeat(list("abcdef")[: len(sizes)], sizes)
    return pd.DataFrame(rows).add_prefix("x").assign(g=names)


def test_crossing_excluding_and_selecting():
    groups = cb.Groups.from_frame(CRABS, ["species", "sex"], exclude=["FL"])
    assert groups.names == ("blue / male", "blue / female", "orange / male", "orange / female")
    assert groups.variables == ("RW", "CL", "CW", "BD") and groups.left_out == ("FL",)
    two = groups.select(["orange / female", "blue / male"])
    expected = CRABS.query("species == 'orange' and sex == 'female'")
    np.testing.assert_array_equal(two.data[0], expected[list(groups.variables)])
    np.testing.assert_allclose(two.covariances[0], np.cov(two.data[0].T, ddof=0))
    assert two.rows[0].equals(expected.index) and two.conclusion.startswith(
        "2 groups, 100 observations"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": []}, "at least one"),
        ({"exclude": ["fl"]}, "no column 'fl'"),
        ({"covariates": ["species"]}, "names the groups"),
        ({"covariates": ["FL"], "columns": ["FL", "RW", "CL"]}, "is a covariate"),
        ({"components": 6}, "can't exceed the 5"),
        ({"components": 1}, "at least 2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.Groups.from_frame(CRABS, **{"by": "species"} | options)


def test_small_groups_are_all_named_and_can_be_dropped():
    frame = frame_of(np.random.default_rng(0).normal(size=(65, 3)), [30, 3, 30, 2])
    with pytest.raises(cb.InputError, match=r"'b' \(3\), 'd' \(2\).*drop_small=True"):
        cb.Groups.from_frame(frame, "g")
    with pytest.warns(cb.DataWarning, match=r"Dropped the groups.*'b' \(3\), 'd' \(2\)"):
        assert cb.Groups.from_frame(frame, "g", drop_small=True).names == ("a", "c")


def test_covariates_match_r():
    groups = cb.Groups.from_frame(CRABS, "species", covariates=["sex"], log=True)
    assert cb.box_m(groups).statistic == pytest.approx(34.55121, abs=1e-5)
    assert cb.differences(groups).table["distance"].iloc[0] == pytest.approx(1.221955, abs=1e-6)


@pytest.mark.parametrize(
    "analysis",
    [
        cb.closed_test,
        cb.flury_hierarchy,
        cb.box_m,
        cb.plug_in_levels,
        cb.common_components,
        lambda g: cb.fit(g, "VEV"),
    ],
)
@pytest.mark.filterwarnings("ignore:Near-equal variances")
def test_a_group_with_covariates_counts_as_one_of_df_plus_one_rows(analysis):
    import statsmodels.formula.api as smf

    crabs, traits = CRABS.drop(range(30, 100)[::2]).assign(same=3.0), ["FL", "RW", "BD"]
    groups = cb.Groups.from_frame(
        crabs, "species", columns=traits, covariates=["sex", "CL", "same"]
    )
    matrices, sizes = [], []
    for _, part in crabs.groupby("species"):
        fits = [smf.ols(f"{trait} ~ sex + CL", part).fit() for trait in traits]
        errors = np.array([fitted.resid for fitted in fits])
        matrices.append(errors @ errors.T / fits[0].df_resid)
        sizes.append(fits[0].df_resid + 1)
    direct = cb.Groups.from_covariances(matrices, sizes)
    np.testing.assert_allclose(analysis(groups).table, analysis(direct).table, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "analysis", [cb.fit_leptokurtic, cb.compare_leptokurtic, lambda g: cb.cpc_test(g, scatter="s")]
)
def test_what_cannot_allow_for_covariates_says_so(analysis):
    with pytest.raises(cb.InputError, match="degrees of freedom that covariates"):
        analysis(cb.Groups.from_frame(CRABS, "species", covariates=["sex"]))


def test_a_column_that_follows_from_the_covariates_is_refused():
    with pytest.raises(cb.InputError, match=r"'twice' is constant.*covariates"):
        cb.Groups.from_frame(CRABS.eval("twice = 2 * CL"), "species", covariates=["CL"])


def test_an_outlier_does_not_take_its_level_of_a_factor_with_it():
    rows = np.random.default_rng(0).uniform(size=(120, 2))
    rows[5, 0] = 4000
    frame = frame_of(rows, [60, 60]).assign(sex=np.arange(120) % 60 < 15)
    groups = cb.Groups.from_frame(frame, "g", covariates=["sex"])
    clean = cb.Groups.from_frame(frame.drop(5), "g", covariates=["sex"])
    found = cb.differences(groups, scatter="reweighted", n_resamples=19)
    assert found.ignored == (5,)
    assert found.table["distance"].iloc[0] == pytest.approx(
        cb.differences(clean).table["distance"].iloc[0]
    )


def level(make, count=400):
    rng = np.random.default_rng(0)
    tables = [cb.differences(make(rng), n_resamples=19, rng=rng).table for _ in range(count)]
    return np.mean([table["pvalue"].iloc[0] <= 0.05 for table in tables])


def test_the_permutation_test_keeps_its_level_with_covariates():
    def make(rng):
        ages = rng.exponential(size=(44, 4))
        slopes = np.where(np.arange(44)[:, None] < 14, 3, -1)
        frame = frame_of(rng.standard_t(6, (44, 3)) + slopes * ages[:, :3], [14, 30])
        return cb.Groups.from_frame(frame.join(pd.DataFrame(ages)), "g", covariates=range(4))

    assert 0.02 < level(make) < 0.08


def test_the_permutation_test_keeps_its_level_after_reduction():
    def make(rng):
        rows = rng.normal(size=(40, 60)) * np.geomspace(3, 0.3, 60)
        return cb.Groups.from_frame(frame_of(rows, [15, 25]), "g", components=4)

    assert 0.02 < level(make) < 0.08


def test_components_are_the_leading_axes_of_the_matrices_pooled_at_equal_traces():
    groups = cb.Groups.from_frame(CRABS, "species", components=3, log=True)
    logs = np.log(CRABS.iloc[:, 2:])
    centred = logs - logs.groupby(CRABS["species"]).transform("mean")
    axes = np.linalg.svd(np.vstack([x / np.linalg.norm(x) for x in np.split(centred.values, 2)])).Vh
    share = np.sum((centred.values @ axes[:3].T) ** 2) / np.sum(centred.values**2)
    assert groups.reduction.share == pytest.approx(share) and f"{share:.1%}" in groups.conclusion
    np.testing.assert_allclose(np.abs(groups.data[0]), np.abs(logs[:100] @ axes[:3].T))
    found = cb.relative_components(groups, "blue", "orange")
    scores = (logs @ found.original_weights).groupby(CRABS["species"]).var()
    np.testing.assert_allclose(scores.iloc[0] / scores.iloc[1], found.ratios)
    expected = logs[100:].corrwith(logs[100:] @ found.original_weights["RC1"])
    np.testing.assert_allclose(found.correlations["RC1"], expected)
    np.testing.assert_allclose(found.traits["ratio"], logs[:100].var() / logs[100:].var())


def test_all_components_only_turn_the_variables():
    plain, turned = (cb.Groups.from_frame(CRABS, "species", components=n) for n in (None, 5))
    expected = cb.common_components(plain).loadings
    np.testing.assert_allclose(
        cb.common_components(turned).original_loadings.abs(), expected.abs(), atol=1e-5
    )


def parts(rng, count=3):
    return 100 * rng.dirichlet(np.full(count, 20), size=80)


@pytest.mark.parametrize("decimals", [0, 1, 4, 15])
def test_a_constant_sum_is_refused_however_it_is_rounded(decimals):
    frame = frame_of(parts(np.random.default_rng(0)).round(decimals), [40, 40])
    with pytest.raises(cb.InputError, match=r"only 2 real.*constant sum.*exclude=\['x2'\]"):
        cb.Groups.from_frame(frame, "g")
    with pytest.raises(cb.InputError, match="components=2"):
        cb.Groups.from_frame(frame, "g", components=3)
    assert cb.Groups.from_frame(frame, "g", components=2).reduction.share > 0.99


@pytest.mark.parametrize(
    "store", [lambda x: x.round(3), np.float32, np.vectorize(lambda x: float(f"{x:.5g}"))]
)
def test_dimensions_that_hold_only_rounding_are_counted(store):
    rng = np.random.default_rng(0)
    rows = store(rng.normal(size=(80, 6)) @ rng.normal(size=(6, 10)) + np.geomspace(0.1, 300, 10))
    with pytest.raises(cb.InputError, match=r"only 6 real dimensions.*components=6"):
        cb.Groups.from_frame(frame_of(rows, [40, 40]), "g")


def test_strong_correlations_and_coarse_scales_pass():
    rng = np.random.default_rng(0)
    likert = np.clip(
        np.round(3 + rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, 8))), 1, 5
    )
    assert len(cb.Groups.from_frame(frame_of(likert, [100, 100]), "g").variables) == 8
    for log in False, True:
        assert len(cb.Groups.from_frame(CRABS, ["species", "sex"], log=log).variables) == 5


@pytest.mark.parametrize(
    "triangle",
    [
        [[4], [2, 3], [1, -1, 2]],
        [4, 2, 3, 1, -1, 2],
        [[4, 0, 0], [2, 3, 0], [1, -1, 2]],
        pd.DataFrame([[4, np.nan, np.nan], [2, 3, np.nan], [1, -1, 2]]),
    ],
)
def test_lower_triangles(triangle):
    groups = cb.Groups.from_covariances([triangle, np.eye(3)], [20, 20], ddof=0)
    assert groups.covariances[0].tolist() == [[4, 2, 1], [2, 3, -1], [1, -1, 2]]


@pytest.mark.parametrize("broken", [[[4], [2, 3], [1, 2]], [4, 2, 3, 1]])
def test_a_broken_triangle_is_refused(broken):
    with pytest.raises(cb.InputError, match="triangle"):
        cb.Groups.from_covariances([broken, broken], [20, 20])
