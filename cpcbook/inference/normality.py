"""Mardia's tests of multivariate normality."""

import numpy as np
import pandas as pd
from scipy import special

from cpcbook import costs
from cpcbook.algebra.moments import kurtosis, skewness
from cpcbook.arrays import Array
from cpcbook.errors import check_probability
from cpcbook.inference.cluster_cautions import ignoring_clusters
from cpcbook.inputs.groups import Groups, effective_sizes, raw_data
from cpcbook.results import Result, record
from cpcbook.text import listed

# The conclusion names at most this many groups, so that it stays one or two lines long.
MAX_NAMED_GROUPS = 6


@record
class MardiaTest(Result):
    """The result of `mardia_test`.

    Attributes
    ----------
    table : DataFrame
        One row for each group. The p-values are not adjusted for multiple testing. The columns are:

        - `skewness`, Mardia's b₁, and `skewness_pvalue`. Both are left out, with a note, if the
          data are so large that they would take too long.
        - `excess_kurtosis`, Mardia's b₂ minus p(p + 2), its value in a normal population.
        - `kurtosis_z`, the standardised b₂, and its two-sided `kurtosis_pvalue`.
    rejected : tuple of str
        The groups for which normality is rejected, after Bonferroni's correction.

    Examples
    --------
    >>> cb.mardia_test(iris).rejected
    ()
    """

    rejected: tuple[str, ...]


def mardia_test(groups: Groups, *, alpha: float = 0.05, small_sample: bool = True) -> MardiaTest:
    """Test each group for multivariate normality, by Mardia's skewness and kurtosis.

    Let z_i be a group's observations, standardised to mean zero and identity covariance matrix. The
    skewness b₁ is the mean of (z_i′z_j)³ over all i and j, and the kurtosis b₂ is the mean of
    (z_i′z_i)². A normal population of p variables has the values 0 and p(p + 2).

    Parameters
    ----------
    groups : Groups
        The groups to test. They must hold the observations.
    alpha : float
        The familywise error rate. The conclusion applies Bonferroni's correction to all the tests,
        two for each group.
    small_sample : bool
        Whether to standardise the statistics by their exact moments (Mardia 1974). Otherwise the
        asymptotic moments are used, as in most papers, and the Type I error rate is too high when
        there are many variables.

    Returns
    -------
    MardiaTest
        Each group's statistics and p-values, and the groups for which normality is rejected.

    References
    ----------
    Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications.
    *Biometrika* 57, 519–530.

    Mardia, K. V. (1974). Applications of some measures of multivariate skewness and kurtosis in
    testing normality and robustness studies. *Sankhyā B* 36, 115–128.

    Examples
    --------
    >>> cb.mardia_test(iris).table["excess_kurtosis"].round(2).tolist()
    [2.54, -1.12, 0.3]
    """
    data = raw_data(groups, "Mardia's test")
    check_probability("alpha", alpha)
    n = effective_sizes(groups).astype(float)
    p = len(groups.variables)

    columns = {}
    notes = []
    if costs.skewness_is_affordable(n, p):
        b1 = np.array([skewness(observations) for observations in data])
        columns["skewness"] = b1
        columns["skewness_pvalue"] = _skewness_pvalues(b1, n, p, small_sample)
    else:
        notes.append(
            "Only the kurtosis was tested. The skewness would take too long to compute for data of "
            "this size."
        )
    b2 = np.array([kurtosis(observations) for observations in data])
    z = _standardised_kurtosis(b2, n, p, small_sample)
    columns["excess_kurtosis"] = b2 - p * (p + 2)
    columns["kurtosis_z"] = z
    columns["kurtosis_pvalue"] = 2 * special.ndtr(-np.abs(z))
    table = pd.DataFrame(columns, groups.table.index)

    pvalues = table.filter(like="pvalue")
    n_tests = pvalues.size
    rejected = tuple(table.index[pvalues.min(axis=1) <= alpha / n_tests])
    if rejected:
        decision = f"reject normality in {listed(rejected, MAX_NAMED_GROUPS)}"
    else:
        decision = "don't reject normality in any group"
    result = MardiaTest(
        conclusion=f"Mardia's tests {decision} (alpha = {alpha:g}, with Bonferroni's correction "
        f"for {n_tests} tests).",
        table=table,
        notes=tuple(notes),
        rejected=rejected,
    )
    return ignoring_clusters(result, groups)


def _skewness_pvalues(b1: Array, n: Array, p: int, small_sample: bool) -> Array:
    """Refer n b₁ / 6 to χ² on p(p + 1)(p + 2)/6 degrees of freedom.

    For small samples it is first given the mean of that distribution exactly, by the factor

        (p + 1)(n + 1)(n + 3) / (n ((n + 1)(p + 1) − 6)).
    """
    statistic = n * b1 / 6
    if small_sample:
        statistic *= (p + 1) * (n + 1) * (n + 3) / (n * ((n + 1) * (p + 1) - 6))
    return special.chdtrc(p * (p + 1) * (p + 2) // 6, np.maximum(statistic, 0))


def _standardised_kurtosis(b2: Array, n: Array, p: int, small_sample: bool) -> Array:
    """Standardise b₂ by its mean and variance for normal data.

    With β = p(p + 2), the asymptotic moments are β and 8β/n. The exact ones are

        mean = β (n − 1) / (n + 1),
        variance = 8β (n − 3)(n − p − 1)(n − p + 1) / ((n + 1)² (n + 3)(n + 5)).
    """
    beta = p * (p + 2)
    if not small_sample:
        return (b2 - beta) / np.sqrt(8 * beta / n)
    mean = beta * (n - 1) / (n + 1)
    variance = 8 * beta * (n - 3) * (n - p - 1) * (n - p + 1) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    # With n = p + 1 the kurtosis is the same for all data, so it is no evidence, and z is 0.
    variance = np.where(n > p + 1, variance, np.inf)
    return (b2 - mean) / np.sqrt(variance)
