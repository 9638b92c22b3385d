"""The table of observations: the one place in which `Groups` keeps its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import covariance
from cpcbook.algebra.residuals import Clustering, Sample
from cpcbook.arrays import Array
from cpcbook.inputs.clusters import Clusters
from cpcbook.inputs.covariates import design_matrix, regress_out


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """An immutable table with one row for each of N observations, sorted by group.

    Every field that has a length of N is in the same order, so one mask selects from them all.
    Everything else, such as the groups' regressions, is derived from them when it is needed.

    Attributes
    ----------
    values : (N, p) array
        The variables, as logarithms if those were asked for, but before any regression.
    variables, group_names, group_columns : tuple of str
        The last are the columns of the source that define the groups.
    group_codes : (N,) array
        The position of each observation's group in `group_names`, in increasing order.
    labels : Index
        The label of each observation's row in the source.
    covariates : DataFrame
        The columns to regress out. A slope has floats, and a factor is categorical.
    cluster_columns, cluster_labels
        The columns that define the clusters, and each observation's label by them, if any.
    unused : DataFrame
        Those other columns of the source whose values repeat, encoded like the covariates. They
        may reveal clusters that the user has not declared.
    """

    values: Array
    variables: tuple[str, ...]
    group_names: tuple[str, ...]
    group_columns: tuple[str, ...]
    group_codes: Array
    labels: pd.Index
    covariates: pd.DataFrame
    cluster_columns: tuple[str, ...]
    cluster_labels: Array | None
    unused: pd.DataFrame

    def __post_init__(self) -> None:
        self.values.setflags(write=False)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array) -> "Observations":
        """Return some of the observations, given by a mask or by their positions."""
        return replace(
            self,
            values=np.ascontiguousarray(self.values[rows]),
            group_codes=self.group_codes[rows],
            labels=self.labels[rows],
            covariates=self.covariates.iloc[rows],
            cluster_labels=None if self.cluster_labels is None else self.cluster_labels[rows],
            unused=self.unused.iloc[rows],
        )

    def take_groups(self, positions: Sequence[int]) -> "Observations":
        """Return the observations of the groups at these positions, in this order."""
        members = self.by_group(np.arange(len(self)))
        return replace(
            self.take(np.concatenate([members[h] for h in positions])),
            group_names=tuple(self.group_names[h] for h in positions),
            group_codes=np.repeat(np.arange(len(positions)), self.sizes[list(positions)]),
        )

    def project(self, axes: pd.DataFrame) -> "Observations":
        """Replace the variables by their scores on the axes in the columns of `axes`."""
        return replace(self, values=self.values @ axes.to_numpy(), variables=tuple(axes.columns))

    @cached_property
    def sizes(self) -> Array:
        """The number of observations in each group."""
        return np.bincount(self.group_codes, minlength=len(self.group_names))

    @cached_property
    def slices(self) -> list[slice]:
        """The rows of each group."""
        ends = self.sizes.cumsum().tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends)]

    def by_group(self, column: Array) -> list[Array]:
        """Split an array with one row for each observation into the groups' parts, as views."""
        return [column[rows] for rows in self.slices]

    @cached_property
    def designs(self) -> list[Array | None]:
        """Each group's design matrix, which is None if there are no covariates."""
        return [design_matrix(self.covariates, rows) for rows in self.slices]

    @cached_property
    def common_design(self) -> Array | None:
        """One design matrix for the observations of all groups, or None without covariates."""
        return design_matrix(self.covariates, slice(None))

    @cached_property
    def df(self) -> Array:
        """Each group's residual degrees of freedom: its size less the rank of its design."""
        ranks = [1 if design is None else design.shape[1] for design in self.designs]
        return self.sizes - np.array(ranks)

    @cached_property
    def adjusted(self) -> Array:
        """The values with the covariates regressed out within each group. The means remain."""
        if self.covariates.empty:
            return self.values
        groups = zip(self.by_group(self.values), self.designs)
        adjusted = np.concatenate([regress_out(values, design) for values, design in groups])
        adjusted.setflags(write=False)
        return adjusted

    @cached_property
    def sums_of_squares(self) -> Array:
        """Each group's matrix of residual sums of squares and products, of shape (k, p, p)."""
        return np.array([covariance(x) * len(x) for x in self.by_group(self.adjusted)])

    def covariances(self, ddof: int) -> Array:
        """Return the covariance matrices (k, p, p), with the divisors df + 1 − `ddof`.

        So `ddof=1` gives unbiased estimates. Without covariates, `ddof=0` gives the maximum
        likelihood estimates.
        """
        return self.sums_of_squares / (self.df + 1 - ddof)[:, None, None]

    @cached_property
    def clusters(self) -> Clusters | None:
        """The clusters, or None if the observations are independent."""
        if self.cluster_labels is None:
            return None
        codes, _ = pd.factorize(self.cluster_labels)
        return Clusters(self.cluster_columns, codes, self.group_codes)

    def samples(self) -> list[Sample]:
        """Return each group in the form that the numerical code takes: a batch of one sample."""
        samples = []
        for rows, design in zip(self.slices, self.designs):
            clustering = None
            if self.clusters is not None:
                common = None if self.common_design is None else self.common_design[rows]
                clustering = Clustering(self.clusters.codes[rows], common)
            samples.append(Sample(self.adjusted[None, rows], design=design, clustering=clustering))
        return samples
