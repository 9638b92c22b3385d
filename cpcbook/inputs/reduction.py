"""Replace many variables by their scores on a few principal components that all groups share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import covariance, fix_signs
from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.inputs.observations import Observations
from cpcbook.screening.rank import real_dimension


@dataclass(frozen=True, eq=False)
class Reduction:
    """A reduction to principal components.

    Attributes
    ----------
    axes : DataFrame
        The components in columns, in terms of the original variables.
    share : float
        The part of the pooled within-group variance that they retain.
    data : tuple of arrays
        Each group's observations in the original variables, as a view of the table.
    """

    axes: pd.DataFrame
    share: float
    data: tuple[Array, ...]


def reduce(table: Observations, rounding_variances: Array, n_components: int) -> Reduction:
    """Find the leading principal components of Σ_h df_h S_h / tr S_h.

    The ordinary pooled matrix would lean toward the most variable group, and so inflate that
    group's variances on the components. Dividing each matrix by its trace prevents that.
    """
    data = table.by_group(table.adjusted)
    p, total_df = len(table.variables), int(table.df.sum())
    pooled, balanced = np.zeros((2, p, p))
    with np.errstate(over="ignore", invalid="ignore"):
        # One group at a time, because with thousands of variables each matrix is large.
        for values, df in zip(data, table.df):
            squares = covariance(values) * len(values)
            pooled += squares / total_df
            balanced += squares * (df / (np.trace(squares) or 1))
    if not np.isfinite(pooled).all():
        raise InputError("The variances are too large for floating point. Change the units.")

    dimension = real_dimension(pooled, rounding_variances, total_df)
    if n_components > dimension:
        text = f"The data have {dimension} real dimensions, too few for {n_components} components."
        raise Refusal(Problem(text, {"components": dimension} if dimension >= 2 else {}))

    decreasing = np.linalg.eigh(balanced).eigenvectors[:, ::-1]
    axes = fix_signs(decreasing[:, :n_components])
    names = [f"PC{j + 1}" for j in range(n_components)]
    return Reduction(
        axes=pd.DataFrame(axes, pd.Index(table.variables, name="variable"), names),
        share=float(np.trace(axes.T @ pooled @ axes) / np.trace(pooled)),
        data=tuple(data),
    )
