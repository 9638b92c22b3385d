"""The result of a single chi-square test."""

import pandas as pd
from scipy import stats

from cpcbook.errors import check_probability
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
