"""Box's M test of equal covariance matrices."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.errors import check_probability
from cpcbook.estimate.models import unbiased_family
from cpcbook.inference.cluster_cautions import ignoring_clusters
from cpcbook.inputs.groups import Groups, dimensions, effective_sizes
from cpcbook.notes import caution
from cpcbook.results import Result, record
from cpcbook.tables import format_pvalue


@record
class ChiSquareTest(Result):
    """A `statistic`, its degrees of freedom `df`, and its `pvalue`.

    Examples
    --------
    >>> cb.box_m(iris).df
    20
    """

    statistic: float
    df: int
    pvalue: float


def chi_square_test(
    name: str, null: str, statistic: float, df: int, alpha: float, divisor: float = 1
) -> ChiSquareTest:
    """Refer `statistic / divisor` to χ², and say whether `null` stands."""
    check_probability("alpha", alpha)
    pvalue = float(stats.chi2.sf(statistic / divisor, df))
    verdict = "rejects" if pvalue <= alpha else "does not reject"
    return ChiSquareTest(
        conclusion=f"{name} {verdict} {null} (p-value {format_pvalue(pvalue)}, alpha = {alpha:g}).",
        table=pd.DataFrame({"statistic": statistic, "df": df, "pvalue": pvalue}, [name]),
        statistic=statistic,
        df=df,
        pvalue=pvalue,
    )


@record
class BoxTest(ChiSquareTest):
    """The outcome of `box_m`. `statistic`, `df` and `pvalue` belong to Box's χ² approximation.

    Attributes
    ----------
    m : float
        The uncorrected ratio.
    f, f_df, f_pvalue : float
        Box's F approximation, on `df` and `f_df` degrees of freedom, as SPSS and PAST report it.

    Examples
    --------
    >>> test = cb.box_m(iris)
    >>> round(test.m, 3), round(test.f, 3)
    (146.663, 7.045)
    """

    m: float
    f: float
    f_df: float
    f_pvalue: float


def box_m(groups: Groups, *, alpha: float = 0.05) -> BoxTest:
    """Test that all covariance matrices are equal. The statistic has Box's χ² correction.

    Examples
    --------
    >>> round(cb.box_m(iris).statistic, 3)
    140.943
    """
    excess, df = _bias(groups)
    m = float(unbiased_family(groups, 0).lr("EEE")[0])
    test = chi_square_test("Box's M", "equal covariance matrices", m * (1 - excess), df, alpha)
    f, f_df = _f_approximation(groups, m)
    more = {"m": m, "f": f, "f_df": f_df, "f_pvalue": float(stats.f.sf(f, df, f_df))}
    result = BoxTest(
        conclusion=test.conclusion,
        table=test.table.assign(**more),
        statistic=test.statistic,
        df=df,
        pvalue=test.pvalue,
        m=m,
        f=f,
        f_df=f_df,
        f_pvalue=more["f_pvalue"],
    )
    return ignoring_clusters(result, groups)


def _f_approximation(groups: Groups, m: float) -> tuple[float, float]:
    """Return Box's F, and the degrees of freedom of its denominator."""
    k, p = dimensions(groups)
    c1, df = _bias(groups)
    n = groups.df.astype(float)
    c2 = float(np.sum(1 / n**2) - 1 / n.sum() ** 2) * (p - 1) * (p + 2) / (6 * (k - 1))
    f_df = (df + 2) / max(abs(c2 - c1**2), 1e-15)
    if c2 > c1**2:
        return m * (1 - c1 - df / f_df) / df, f_df
    # Here M is approximated by a multiple of a Beta variable, whose range it can exceed.
    share = m * (1 - c1 + 2 / f_df) / f_df
    return (f_df / df * share / (1 - share) if share < 1 else math.inf), f_df


def chi2_is_doubtful(groups: Groups) -> bool:
    """Tell whether EEE's uncorrected ratio is too large by half a standard deviation of χ²."""
    excess, df = _bias(groups)
    return bool((excess + (1 / effective_sizes(groups)).mean()) * df > 0.5 * (2 * df) ** 0.5)


def small_sample_note(groups: Groups) -> tuple[str, ...]:
    """Return a caution for a result with χ² p-values, if it needs one."""
    note = caution(
        "The groups are small for this many variables, so chi-square p-values are too small even "
        "for normal data. The closed test with ",
        {"method": "permutation"},
        " does not rely on them.",
    )
    return (note,) if chi2_is_doubtful(groups) else ()


def _bias(groups: Groups) -> tuple[float, int]:
    """Return the share by which M exceeds its χ² on average, and the degrees of freedom."""
    k, p = dimensions(groups)
    n = groups.df
    excess = ((1 / n).sum() - 1 / n.sum()) * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (k - 1))
    return float(excess), (k - 1) * p * (p + 1) // 2
