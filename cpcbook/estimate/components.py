"""Common principal components, estimated by maximum likelihood or stepwise."""

import warnings
from dataclasses import field
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.algebra.diagonalise import stepwise_axes
from cpcbook.algebra.matrices import fix_signs, separation, variances_along
from cpcbook.arrays import Array, Seed
from cpcbook.errors import DataWarning, InputError, check_choice, check_count
from cpcbook.estimate.fitting import not_converged
from cpcbook.estimate.models import unbiased_family
from cpcbook.inputs.groups import Groups, dimensions, in_original, raw_data
from cpcbook.results import Result, record
from cpcbook.text import first_few

# Two components are reported as undetermined unless a test at this conventional level shows that
# their variances differ.
SPHERICITY_ALPHA = 0.05
# The warning names at most this many pairs, of which there can be p(p − 1)/2.
MAX_NAMED_PAIRS = 4
# Equal variances give no information about an angle. This floor avoids a division by zero.
MIN_INFORMATION = 1e-300


@record
class Components(Result):
    """Common principal components, as `common_components` returns them.

    They are named CPC1, CPC2 and so on. The sign of each makes its largest loading positive.

    Attributes
    ----------
    loadings : DataFrame
        The common axes, with a row for each variable and a column for each component. This is also
        the `table`.
    original_loadings : DataFrame
        The same axes in the original variables, for groups that were reduced with `components`.
    variances : DataFrame
        The unbiased variance of each component, with a row for each group.
    standard_errors : DataFrame or None
        Flury's asymptotic standard errors of the loadings, which assume normal data and common
        axes. Stepwise components have none.
    converged : bool
        Whether the fit converged.

    Examples
    --------
    >>> cb.common_components(iris).standard_errors["CPC1"].round(4).tolist()
    [0.0236, 0.0357, 0.0271, 0.0199]
    """

    loadings: pd.DataFrame
    variances: pd.DataFrame
    standard_errors: pd.DataFrame | None
    converged: bool
    original_loadings: pd.DataFrame = field(default_factory=pd.DataFrame)

    def scores(self, groups: Groups) -> pd.DataFrame:
        """Compute each observation's scores on the components, centred within its group.

        Parameters
        ----------
        groups : Groups
            They must hold the observations, on the variables that the components were fitted to.

        Returns
        -------
        DataFrame
            A column for each component, indexed by the group and the label of the observation.
        """
        data = raw_data(groups, "Computing scores")
        if list(groups.variables) != list(self.loadings.index):
            raise InputError(
                "Scores can be computed only from the variables that the components were fitted "
                f"to: {', '.join(self.loadings.index)}."
            )
        parts = [
            pd.DataFrame(x - x.mean(axis=0), labels, groups.variables) @ self.loadings
            for x, labels in zip(data, groups.rows or ())
        ]
        return pd.concat(parts, keys=groups.names, names=["group"])


def common_components(
    groups: Groups,
    *,
    method: Literal["ml", "stepwise"] = "ml",
    n_components: int | None = None,
    rng: Seed = 0,
) -> Components:
    """Estimate principal axes that all groups share, each with its own variances along them.

    As in Flury's work, the covariance matrices have the divisor n − 1 and the weight n − 1.

    Parameters
    ----------
    groups : Groups
    method : {"ml", "stepwise"}
        "ml" is Flury's maximum likelihood estimate. It fits all axes together, and orders them by
        pooled variance. We compute it by a search of our own from several starts, as in `fit`.
        "stepwise" is Trendafilov's method. Like ordinary PCA, it finds one axis at a time, and
        each has the largest mean log variance that is possible at right angles to the earlier ones.
    n_components : int, optional
        The number of leading components to return. By default there is one for each variable.
    rng : int, Generator or SeedSequence
        The source of the random starts.

    Returns
    -------
    Components

    Warns
    -----
    DataWarning
        If two components have such similar variances in every group that their axes can't be told
        apart.

    References
    ----------
    Flury, B. (1984). Common principal components in k groups. *Journal of the American Statistical
    Association* 79, 892–898.

    Flury, B. (1988). *Common Principal Components and Related Multivariate Models*. Wiley.

    Trendafilov, N. T. (2010). Stepwise estimation of common principal components. *Computational
    Statistics & Data Analysis* 54, 3446–3457.

    Examples
    --------
    >>> cb.common_components(iris).loadings["CPC1"].round(4).tolist()
    [0.7367, 0.2468, 0.6047, 0.1753]
    >>> cb.common_components(iris, method="stepwise").loadings["CPC1"].round(2).tolist()
    [0.75, 0.44, 0.47, 0.15]
    """
    _, p = dimensions(groups)
    check_choice("method", method, ("ml", "stepwise"))
    count = p if n_components is None else n_components
    check_count("n_components", count)
    if count > p:
        raise InputError(f"n_components can't exceed the {p} variables.")

    family = unbiased_family(groups, rng)
    matrices = family.scatters[0]
    if method == "ml":
        axes, converged = family.cpc.axes[0, 0], bool(np.all(family.cpc.converged))
    else:
        axes, converged = stepwise_axes(matrices, family.weights, count)
    axes = fix_signs(axes)
    variances = variances_along(matrices, axes)

    notes = [] if converged else [not_converged("The fit of the common components")]
    undetermined = _undetermined_pairs(variances, family.sizes, count)
    if undetermined:
        note = (
            "Near-equal variances in every group leave the axes of these pairs of components "
            f"undetermined: {first_few(undetermined, MAX_NAMED_PAIRS, '; ')}. Interpret the plane "
            "that each pair spans, not the separate loadings."
        )
        warnings.warn(note, DataWarning, stacklevel=2)
        notes.append(note)

    def labelled(entries: Array, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(entries[:, :count], index, [f"CPC{j + 1}" for j in range(count)])

    variables = pd.Index(groups.variables, name="variable")
    loadings = labelled(axes, variables)
    standard_errors = None
    if method == "ml":
        standard_errors = labelled(_normal_errors(axes, variances, family.sizes), variables)

    total_variance = np.einsum("h,hjj->", family.weights, matrices)
    share = (family.weights @ variances[:, 0]) / total_variance
    return Components(
        conclusion=f"The first common component accounts for {share:.1%} of the pooled variance.",
        table=loadings,
        notes=tuple(notes),
        loadings=loadings,
        original_loadings=in_original(groups, loadings),
        variances=labelled(variances, groups.table.index),
        standard_errors=standard_errors,
        converged=converged,
    )


def _angle_information(variances: Array, df: Array) -> Array:
    """Return the Fisher information about the angle in the plane of each two axes j and l.

    With the degrees of freedom m_h, it is I_jl = Σ_h m_h (λ_hj − λ_hl)² / (λ_hj λ_hl). The diagonal
    is infinite, since an axis can't be rotated toward itself.
    """
    information = np.einsum("h,hjl->jl", df, separation(variances))
    np.fill_diagonal(information, np.inf)
    return np.maximum(information, MIN_INFORMATION)


def _normal_errors(axes: Array, variances: Array, df: Array) -> Array:
    """Return Flury's standard errors of the loadings: se(q_mj)² = Σ_l q_ml² / I_jl."""
    return np.sqrt(axes**2 @ (1 / _angle_information(variances, df)))


def _undetermined_pairs(variances: Array, df: Array, count: int) -> list[str]:
    """Name the pairs of components that may have equal variances in every group.

    The likelihood ratio statistic for this hypothesis of sphericity,

        Σ_h m_h log((λ_hj + λ_hl)² / (4 λ_hj λ_hl)),

    has k + 1 degrees of freedom, since the hypothesis removes k variances and one angle. Only the
    pairs that involve one of the first `count` components are named.
    """
    statistics = np.einsum("h,hjl->jl", df, np.log1p(separation(variances) / 4))
    critical_value = stats.chi2.isf(SPHERICITY_ALPHA, len(df) + 1)
    not_rejected = np.triu(statistics < critical_value, 1)[:count]
    return [f"CPC{first + 1} and CPC{second + 1}" for first, second in np.argwhere(not_rejected)]
