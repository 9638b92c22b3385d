"""What the analyses ask of `Groups`, and the refusals for groups that lack it."""

from collections.abc import Sequence

import pandas as pd
from numpy.typing import ArrayLike

from cpcbook.algebra.residuals import Rows
from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.inputs.groups import Groups


def effective_sizes(groups: Groups) -> Array:
    """Return the numbers of rows that the groups are worth, once covariates are removed."""
    return groups.df + 1


def samples_of(groups: Groups) -> list[Rows]:
    """Return each group's rows and design, as a batch of one; nothing if there are no rows."""
    each = zip(groups.data or (), groups._parts)
    return [Rows(x[None], design=part.design) for x, part in each]


def original(groups: Groups) -> tuple[tuple[str, ...], tuple[Array, ...]]:
    """Return the variables and each group's rows, if any, as they were before any reduction."""
    if groups.reduction is None:
        return groups.variables, groups.data or ()
    return tuple(groups.reduction.axes.index), groups.reduction.data


def in_original(groups: Groups, vectors: pd.DataFrame) -> pd.DataFrame:
    """Express columns that refer to the groups' variables in those before any reduction."""
    return vectors if groups.reduction is None else groups.reduction.axes @ vectors


def without_covariates(groups: Groups, purpose: str) -> None:
    """Refuse covariates where `purpose` can't allow for them."""
    if groups.covariates:
        raise InputError(
            f"{purpose} can't allow for the degrees of freedom that covariates use up. Cross a "
            "categorical covariate with the groups instead, or analyse one of its levels."
        )


def dimensions(groups: Groups) -> tuple[int, int]:
    """Return k and p, refusing anything that isn't `Groups`."""
    if not isinstance(groups, Groups):
        raise InputError(
            f"Expected Groups, not {type(groups).__name__}. "
            "Build them first, for example with Groups.from_frame(frame, by=...)."
        )
    return len(groups.names), len(groups.variables)


def raw_data(groups: Groups, purpose: str) -> tuple[Array, ...]:
    """Return each group's rows, or say that `purpose` can't do without them."""
    dimensions(groups)
    if groups.data is None:
        raise InputError(
            f"{purpose} needs the raw data, but these groups hold only covariance matrices. "
            "Build them with from_frame or from_arrays."
        )
    return groups.data


def population(covariances: Sequence[ArrayLike] | Array) -> Array:
    """Check the true covariance matrices of some groups, and stack them."""
    sizes = [10**9] * len(covariances)
    return Groups.from_covariances(covariances, sizes, ddof=0).covariances
