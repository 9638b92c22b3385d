"""Mardia's tests of multivariate normality."""

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook import costs
from cpcbook.algebra.moments import kurtosis, skewness
from cpcbook.errors import check_probability
from cpcbook.inference.cluster_cautions import ignoring_clusters
from cpcbook.inputs.groups import Groups, effective_sizes, raw_data
from cpcbook.results import Result, record
from cpcbook.text import listed


@record
class MardiaTest(Result):
    """Skewness and kurtosis by group. `rejected` names the groups that aren't normal.

    Examples
    --------
    >>> cb.mardia_test(iris).rejected
    ()
    """

    rejected: tuple[str, ...]


def mardia_test(groups: Groups, *, alpha: float = 0.05, small_sample: bool = True) -> MardiaTest:
    """Test each group's multivariate skewness and kurtosis against the normal's.

    The table holds unadjusted p-values; the conclusion applies Bonferroni's correction to all
    2k of them. `small_sample` uses the exact moments of Mardia (1974). Without it the limits
    are used, as in most papers, and normal data are rejected too often when p is large.

    Examples
    --------
    >>> cb.mardia_test(iris).table["excess_kurtosis"].round(2).tolist()
    [2.54, -1.12, 0.3]
    """
    data = raw_data(groups, "Mardia's test")
    check_probability("alpha", alpha)
    n, p = effective_sizes(groups).astype(float), len(groups.variables)
    normal = p * (p + 2)
    b2 = np.array([kurtosis(rows) for rows in data])
    mean, variance, factor = np.full_like(n, normal), 8 * normal / n, np.ones_like(n)
    if small_sample:
        mean = normal * (n - 1) / (n + 1)
        variance = 8 * normal * (n - 3) * (n - p - 1) * (n - p + 1) / (n + 1) ** 2
        # With n = p + 1 the kurtosis is a constant, and tells nothing.
        variance = np.where(n > p + 1, variance / ((n + 3) * (n + 5)), np.inf)
        factor = (p + 1) * (n + 1) * (n + 3) / (n * ((n + 1) * (p + 1) - 6))
    z = (b2 - mean) / np.sqrt(variance)
    columns, notes = {}, []
    if costs.skewness_is_affordable(n, p):
        b1 = np.array([skewness(rows) for rows in data])
        pvalues = stats.chi2.sf(factor * n * b1 / 6, p * (p + 1) * (p + 2) // 6)
        columns = {"skewness": b1, "skewness_pvalue": pvalues}
    else:
        notes.append("Skewness is left out: it would take too long for data of this size.")
    columns |= {
        "excess_kurtosis": b2 - normal,
        "kurtosis_z": z,
        "kurtosis_pvalue": 2 * stats.norm.sf(np.abs(z)),
    }
    table = pd.DataFrame(columns, groups.table.index)
    tests = table.filter(like="pvalue")
    rejected = tuple(table.index[tests.min(axis=1) <= alpha / tests.size])
    verdict = f"reject normality in {listed(rejected, 6)}" if rejected else "don't reject normality"
    result = MardiaTest(
        conclusion=f"Mardia's tests {verdict} (alpha = {alpha:g} over all {tests.size} tests).",
        table=table,
        notes=tuple(notes),
        rejected=rejected,
    )
    return ignoring_clusters(result, groups)
