"""What the analyses ask of `Groups`, and the refusals for groups that lack it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpcbook.algebra.residuals import Related, Rows
from cpcbook.arrays import Array, Sizes
from cpcbook.errors import InputError
from cpcbook.inputs.covariates import design_of, joined
from cpcbook.inputs.groups import Groups
from cpcbook.inputs.matrices import published


def effective_sizes(groups: Groups) -> Array:
    """Return the numbers of rows that the groups are worth, once covariates are removed."""
    return groups.df + 1


def samples_of(groups: Groups) -> list[Rows]:
    """Return each group's rows and design, as a batch of one; nothing if there are no rows."""
    related: list[Related | None] = [None] * len(groups._parts)
    if codes := cluster_codes(groups):
        design = common_design(groups)
        pieces = [None] * len(codes) if design is None else np.split(design, groups.sizes.cumsum())
        related = list(map(Related, codes, pieces))
    each = zip(groups.data or (), groups._parts, related)
    return [Rows(x[None], design=part.design, related=ties) for x, part, ties in each]


def cluster_codes(groups: Groups) -> list[Array]:
    """Number the clusters through all groups, and return each group's rows' numbers, if any."""
    if groups.clusters is None:
        return []
    return np.split(pd.factorize(np.concatenate(groups.clusters))[0], groups.sizes.cumsum()[:-1])


def common_design(groups: Groups) -> Array | None:
    """Return one design for the covariates of all the groups' rows, if there are any."""
    return design_of([joined(pieces) for pieces in zip(*(p.predictors for p in groups._parts))])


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


def true_groups(covariances: Sequence[ArrayLike] | Array, sizes: Sizes) -> Groups:
    """Check the true covariance matrices of some groups. Unit variances are no mistake here."""
    return Groups(**published(covariances, sizes, 0, None, None)._asdict())


def population(covariances: Sequence[ArrayLike] | Array) -> Array:
    """Check such matrices where no sizes go with them, and stack them."""
    return true_groups(covariances, [10**9] * len(covariances)).covariances
