"""The confidence intervals of volumes, checked by deleting each observation and refitting."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcbook as cb


def direct_log_volume(x, design):
    """Return the corrected log volume, its variance, and that variance's degrees of freedom."""

    def log_det(keep):
        e = x[keep] - design[keep] @ np.linalg.lstsq(design[keep], x[keep])[0]
        return np.linalg.slogdet(e.T @ e).logabsdet

    (n, p), df = x.shape, len(x) - design.shape[1]
    whole = log_det(np.arange(n))
    drops = np.array([whole - log_det(np.arange(n) != i) for i in range(n)])
    # For normal data, det is a product of χ² variables, and each drop is minus the log of a Beta.
    factors = stats.loggamma((df - np.arange(p)) / 2, loc=np.log(2))
    usual = stats.beta((df - p) / 2, p / 2)
    mean = -usual.expect(np.log)
    variance = usual.expect(lambda b: (np.log(b) + mean) ** 2)
    centre = whole - factors.mean().sum() + df * (drops.mean() - mean)
    departure = drops.var(ddof=1) - variance
    total = factors.var().sum() + departure * (
        df if departure > 0 else factors.var().sum() / variance
    )
    return centre / p, total / p**2, 2 * df / max(2, stats.kurtosis(drops) + 2)


def bounds(centre, variance, df):
    return np.exp(stats.t.interval(0.95, df, centre, np.sqrt(variance)))


@pytest.mark.parametrize("covariate", [False, True])
def test_intervals_for_a_heavy_and_a_light_tailed_group(covariate):
    rng = np.random.default_rng(0)
    x = np.vstack([rng.standard_t(3, size=(25, 3)), rng.uniform(size=(18, 3))])
    frame = pd.DataFrame(x, columns=list("abc")).assign(g=["heavy"] * 25 + ["light"] * 18)
    age = rng.normal(size=43)
    design = np.column_stack([np.ones(43), age])[:, : 1 + covariate]
    options = {"columns": list("abc")} | ({"covariates": ["age"]} if covariate else {})
    found = cb.differences(cb.Groups.from_frame(frame.assign(age=age), "g", **options))
    each = [direct_log_volume(x[part], design[part]) for part in (slice(25), slice(25, None))]
    np.testing.assert_allclose(found.volumes[["low", "high"]], [bounds(*e) for e in each], 1e-6)
    centres, variances, dfs = np.transpose(each)
    welch = variances.sum() ** 2 / np.sum(variances**2 / dfs)
    expected = bounds(centres[0] - centres[1], variances.sum(), welch)
    np.testing.assert_allclose(found.table[["volume_low", "volume_high"]].iloc[0], expected, 1e-6)
