"""Common principal components as labelled tables: by maximum likelihood, or stepwise."""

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


@record
class Components(Result):
    """Common principal components, named CPC1, CPC2, … Each has its largest loading positive.

    Attributes
    ----------
    loadings : DataFrame
        Variables by components; also the `table`.
    original_loadings : DataFrame
        The same in the original variables, for groups that were reduced to `components`.
    variances : DataFrame
        Groups by components; unbiased.
    standard_errors : DataFrame or None
        Flury's, for the loadings, assuming normal data. None for stepwise components.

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
        """Project each group's rows, less its own mean, on the components."""
        data = raw_data(groups, "Computing scores")
        if list(groups.variables) != list(self.loadings.index):
            raise InputError(f"Scores need the variables {', '.join(self.loadings.index)}.")
        parts = [
            pd.DataFrame(rows - rows.mean(axis=0), index, groups.variables) @ self.loadings
            for rows, index in zip(data, groups.rows or ())
        ]
        return pd.concat(parts, keys=groups.names, names=["group"])


def common_components(
    groups: Groups,
    *,
    method: Literal["ml", "stepwise"] = "ml",
    n_components: int | None = None,
    rng: Seed = 0,
) -> Components:
    """Estimate common principal components, with Flury's weights n − 1.

    "ml" fits all axes together and orders them by pooled variance. "stepwise" is Trendafilov's
    method: it finds one axis after another, each with the most variance that is left, and stops
    after `n_components`. A warning names components whose variances are too close
    in every group to tell the axes apart.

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
    values = variances_along(matrices, axes)
    notes = [] if converged else [not_converged("The fit of the common components")]
    if doubt := _undetermined(values, family.sizes, count):
        warnings.warn(doubt, DataWarning, stacklevel=2)
        notes.append(doubt)

    def labelled(cells: Array, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(cells[:, :count], index, [f"CPC{j + 1}" for j in range(count)])

    variables = pd.Index(groups.variables, name="variable")
    loadings = labelled(axes, variables)
    errors = labelled(_errors(axes, values, family.sizes), variables) if method == "ml" else None
    share = (family.weights @ values[:, 0]) / np.einsum("h,hjj->", family.weights, matrices)
    return Components(
        conclusion=f"The first common component carries {share:.1%} of the pooled variance.",
        table=loadings,
        notes=tuple(notes),
        loadings=loadings,
        original_loadings=in_original(groups, loadings),
        variances=labelled(values, groups.table.index),
        standard_errors=errors,
        converged=converged,
    )


def _errors(axes: Array, values: Array, sizes: Array) -> Array:
    information = np.einsum("h,hjl->jl", sizes, separation(values))
    np.fill_diagonal(information, np.inf)
    return np.sqrt(axes**2 @ (1 / np.maximum(information, 1e-300)))


def _undetermined(values: Array, sizes: Array, count: int) -> str:
    """Name the pairs for which equal variances in every group (sphericity) aren't rejected."""
    statistics = np.einsum("h,hjl->jl", sizes, np.log1p(separation(values) / 4))
    close = np.triu(statistics < stats.chi2.isf(0.05, len(sizes) + 1), 1)[:count]
    pairs = [f"CPC{first + 1} and CPC{second + 1}" for first, second in np.argwhere(close)]
    if not pairs:
        return ""
    more = f" (and {len(pairs) - 4} more pairs)" if len(pairs) > 4 else ""
    return (
        f"Near-equal variances in every group leave these axes undetermined: "
        f"{'; '.join(pairs[:4])}{more}. Interpret their plane, not their loadings."
    )
