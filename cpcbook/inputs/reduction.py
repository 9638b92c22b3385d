"""Replace many variables by their scores on a few axes that all groups share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import covariance, fix_signs
from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.screening.rank import real_dimension


@dataclass(frozen=True, eq=False)
class Reduction:
    """The `axes` in the original variables, their `share` of the variance, and the rows before."""

    axes: pd.DataFrame
    share: float
    data: tuple[Array, ...]


def reduce(
    data: Sequence[Array], noise: Array, df: Array, variables: Sequence[str], count: int
) -> Reduction:
    """Find the leading axes of the groups' matrices, pooled at equal traces and weighted by `df`.

    Plain pooling would lean toward the most variable group, and so inflate its variances on the
    axes. `noise` is each variable's variance from rounding.
    """
    pooled, balanced = np.zeros((2, len(variables), len(variables)))
    with np.errstate(over="ignore", invalid="ignore"):
        for rows, weight in zip(data, df):
            squares = covariance(rows) * len(rows)
            pooled += squares / df.sum()
            balanced += squares * (weight / (np.trace(squares) or 1))
    if not np.isfinite(pooled).all():
        raise InputError("The variances are beyond floating point. Change the units.")
    dimension = real_dimension(pooled, noise, int(df.sum()))
    if count > dimension:
        text = f"The data have {dimension} real dimensions, too few for {count} components."
        raise Refusal(Problem(text, {"components": dimension} if dimension >= 2 else {}))
    axes = fix_signs(np.linalg.eigh(balanced).eigenvectors[:, ::-1][:, :count])
    table = pd.DataFrame(
        axes, pd.Index(variables, name="variable"), [f"PC{j + 1}" for j in range(count)]
    )
    return Reduction(table, float(np.trace(axes.T @ pooled @ axes) / np.trace(pooled)), tuple(data))
