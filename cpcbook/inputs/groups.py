"""`Groups`: the validated input of every analysis."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpcbook.algebra.matrices import diagonal
from cpcbook.arrays import Array, Sizes
from cpcbook.errors import DataWarning, InputError, Refusal
from cpcbook.inputs import checks
from cpcbook.inputs.choices import Choices
from cpcbook.inputs.clusters import check_clusters
from cpcbook.inputs.columns import as_list
from cpcbook.inputs.frames import split
from cpcbook.inputs.matrices import published, stacked
from cpcbook.inputs.parts import Part
from cpcbook.inputs.preparation import prepare
from cpcbook.inputs.reduction import Reduction
from cpcbook.notes import alert
from cpcbook.results import Result, record
from cpcbook.text import listed


@record
class Groups(Result):
    """Several groups measured on the same variables. Build one with a ``from_`` method.

    Attributes
    ----------
    names, variables : tuple of str
        Groups are in order of first appearance.
    sizes, df : (k,) arrays
        Each group's rows n, and its degrees of freedom: n − 1, less the terms of any covariates.
        Every test treats a group as one of `df + 1` rows.
    covariances : (k, p, p) array
        Sums of squares divided by `df + 1`: without covariates, the maximum likelihood estimates.
    data : tuple of (n, p) arrays, or None
        Each group's complete rows, less the effect of any covariates; None for mere matrices.
    rows : tuple of Index, or None
        The labels of those rows in the source.
    clusters : tuple of (n,) arrays, or None
        The label of each of those rows' cluster.
    left_out, covariates : tuple of str
        Columns of the source that are not used, and those that were regressed out.
    reduction : object or None
        With `components`, its `axes` give them in the original variables, and `share` is the part
        of the pooled variance that they keep.
    log : bool
        Whether `data` holds logarithms.

    Examples
    --------
    >>> iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
    >>> iris.names, iris.sizes.tolist()
    (('setosa', 'versicolor', 'virginica'), [50, 50, 50])
    """

    conclusion: str = field(init=False)
    table: pd.DataFrame = field(init=False)
    names: tuple[str, ...]
    variables: tuple[str, ...]
    sizes: Array
    covariances: Array
    data: tuple[Array, ...] | None = None
    rows: tuple[pd.Index, ...] | None = None
    left_out: tuple[str, ...] = ()
    log: bool = False
    covariates: tuple[str, ...] = ()
    reduction: Reduction | None = None
    _parts: tuple[Part, ...] = ()
    _clustered_by: tuple[str, ...] = ()
    _standardised: bool = False  # whether the matrices were given with unit variances
    _source: str = ""  # the file's name

    def __post_init__(self) -> None:
        super().__post_init__()
        for array in self.sizes, self.covariances, *(self.data or ()):
            array.setflags(write=False)
        k, p = len(self.names), len(self.variables)
        conclusion = f"{k} groups, {self.sizes.sum()} rows, and {p} "
        if self.reduction is None:
            conclusion += f"variables: {', '.join(self.variables)}."
        else:
            conclusion += (
                f"components, which keep {self.reduction.share:.1%} of the pooled variance of "
                f"{len(self.reduction.axes)} variables."
            )
        table = pd.DataFrame({"rows": self.sizes}, pd.Index(self.names, name="group"))
        if self.covariates:
            conclusion += f" Regressed out within each group: {', '.join(self.covariates)}."
            table["df"] = self.df
        if self.clusters:
            conclusion += (
                f" Rows that share their {' and '.join(self._clustered_by)} form a cluster."
            )
            table["clusters"] = [len(set(labels)) for labels in self.clusters]
        vars(self).update(conclusion=conclusion, table=table)

    @property
    def df(self) -> Array:
        return np.array([part.df for part in self._parts]) if self._parts else self.sizes - 1

    @property
    def clusters(self) -> tuple[Array, ...] | None:
        return tuple(np.asarray(p.clusters) for p in self._parts) if self._clustered_by else None

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        by: Hashable | Sequence[Hashable],
        *,
        columns: Sequence[Hashable] | None = None,
        log: bool = False,
        exclude: Sequence[Hashable] | None = None,
        covariates: Sequence[Hashable] | None = None,
        drop_small: bool = False,
        components: int | None = None,
        cluster: Hashable | Sequence[Hashable] | None = None,
    ) -> "Groups":
        """Split a frame into groups. Rows with a missing value are dropped, with a warning.

        Parameters
        ----------
        by : name or list of names
            Several columns are crossed, which gives names such as "blue / male".
        columns, exclude : lists of names, optional
            The measurements, by default every other numeric column, and some to leave out.
        log : bool
            Take natural logarithms of the measurements, but not of the covariates.
        covariates : list of names, optional
            Regressed out within each group: a numeric one as a slope, any other as a factor.
        drop_small : bool
            Drop the groups with too few rows, and name them in a warning, instead of refusing.
        components : int, optional
            Analyse the scores on this many leading axes of the groups' matrices, pooled at equal
            traces. Use it for aligned coordinates, parts of a whole, or more variables than rows.
        cluster : name or list of names, optional
            Rows that share a label, such as sibs or one subject's visits, are related. The
            permutation test and the intervals then treat them as one unit. A list is crossed.

        Examples
        --------
        >>> crabs = cb.datasets.load("crabs")
        >>> cb.Groups.from_frame(crabs, by="sex", columns=["RW", "CL"], log=True).variables
        ('RW', 'CL')
        >>> cb.Groups.from_frame(crabs, by=["species", "sex"]).names[0]
        'blue / male'
        >>> cb.Groups.from_frame(crabs, by="species", covariates=["sex"], components=3).df
        array([98, 98])
        """
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"from_frame needs a pandas DataFrame, not {type(frame).__name__}.")
        choices = Choices(
            by=[None] if by is None else _names(frame, "by", by),
            cluster=_names(frame, "cluster", cluster),
            columns=columns,
            exclude=exclude,
            covariates=covariates,
            log=log,
            drop_small=drop_small,
            components=components,
        )
        return announce(split_frame(frame, choices, guessed=columns is None))

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[Any, ArrayLike], *, variables: Sequence[str] | None = None
    ) -> "Groups":
        """Take a mapping from each group's name to its rows, of shape (n, p).

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(size=(2, 30, 3))
        >>> cb.Groups.from_arrays({"a": rows[0], "b": rows[1]}).variables
        ('x1', 'x2', 'x3')
        """
        frame = stacked(arrays, variables)
        try:
            return announce(split_frame(frame, Choices(by=[0], columns=list(frame.columns[:-1]))))
        except Refusal as refusal:
            raise InputError(refusal.describe(with_arguments=False)) from None

    @classmethod
    def from_covariances(
        cls,
        covariances: Sequence[ArrayLike] | Array,
        sizes: Sizes,
        *,
        ddof: int = 1,
        names: Sequence[str] | None = None,
        variables: Sequence[str] | None = None,
    ) -> "Groups":
        """Take published matrices, whose sums of squares were divided by n − `ddof`.

        A matrix may be given by its lower triangle: as rows of 1, 2, 3, … entries, as those rows
        in one list, or with only zeros or NaN above the diagonal. Correlation matrices get a
        warning, since only `compare_correlations` suits them.

        Examples
        --------
        >>> groups = cb.Groups.from_covariances([np.eye(2), 3 * np.eye(2)], sizes=[40, 55])
        >>> cb.closed_test(groups).selected
        'VEE'
        >>> cb.Groups.from_covariances([[[4], [2, 3]], [9, 1, 2]], [40, 55], ddof=0).covariances[1]
        array([[9., 1.],
               [1., 2.]])
        """
        groups = cls(**published(covariances, sizes, ddof, names, variables)._asdict())
        given = groups.covariances * (groups.sizes / (groups.sizes - ddof))[:, None, None]
        # Identity matrices are an example, not anybody's correlations.
        if not np.allclose(diagonal(given), 1) or np.allclose(given, np.eye(given.shape[-1])):
            return groups
        note = alert(
            "Every variance is 1, so these look like correlation matrices, for which the tests of "
            "covariance matrices don't hold. Use cpcbook.compare_correlations."
        )
        return announce(replace(groups, notes=(note,), _standardised=True))

    def select(self, names: Sequence[str]) -> "Groups":
        """Return these groups, in this order. Any `components` stay those of all the groups.

        Examples
        --------
        >>> iris.select(["virginica", "setosa"]).names
        ('virginica', 'setosa')
        """
        chosen = checks.positions(as_list(names), self.names)
        checks.check_labels([self.names[h] for h in chosen], self.variables)

        def some(each: tuple[Any, ...] | None) -> Any:
            return None if each is None else tuple(each[h] for h in chosen)

        reduction = self.reduction
        return replace(
            self,
            names=some(self.names),
            sizes=self.sizes[chosen],
            covariances=self.covariances[chosen],
            data=some(self.data),
            rows=some(self.rows),
            reduction=reduction and replace(reduction, data=some(reduction.data)),
            _parts=some(self._parts) if self._parts else (),
        )


def split_frame(
    frame: pd.DataFrame, choices: Choices, guessed: bool = False, unused: pd.DataFrame | None = None
) -> Groups:
    """Build `Groups` from a frame, with whatever deserves a warning in its notes."""
    found = split(frame, choices, guessed, unused)
    return Groups(
        notes=found.notes,
        left_out=found.left_out,
        log=choices.log,
        covariates=tuple(map(str, choices.covariates)),
        _clustered_by=tuple(map(str, choices.cluster)),
        **_fields(found.parts, found.variables, choices.log, choices.components),
    )


def some_rows(groups: Groups, kept: Sequence[Array]) -> Groups:
    """Return the groups with only the marked rows. Regressions and components are found anew."""
    parts = [part.take(marks) for part, marks in zip(groups._parts, kept)]
    p, reduction = len(groups.variables), groups.reduction
    if small := [part.name for part in parts if part.df < p]:
        raise InputError(f"Too few rows are left in group {listed(small, 5)}.")
    check_clusters(parts, groups._clustered_by)
    variables = groups.variables if reduction is None else reduction.axes.index
    return replace(groups, **_fields(parts, list(variables), groups.log, p if reduction else None))


def unreduced(groups: Groups, what: str) -> Groups:
    """Return the groups in their original variables, or say that `what` can't be had in those."""
    if groups.reduction is None:
        return groups
    variables = list(groups.reduction.axes.index)
    refusal = f"{what} of components say nothing about the traits, and the {len(variables)} traits"
    if groups.df.min() < len(variables):
        raise InputError(f"{refusal} are too many for a group of {groups.sizes.min()} rows.")
    try:
        return replace(groups, **_fields(groups._parts, variables, groups.log, None))
    except InputError:
        raise InputError(f"{refusal} are not all free to vary.") from None


def _fields(
    parts: Sequence[Part], variables: list[str], log: bool, components: int | None
) -> dict[str, Any]:
    """Return the fields of `Groups` that follow from the rows."""
    prepared = prepare(parts, variables, log, components)
    return {
        "names": tuple(part.name for part in parts),
        "variables": tuple(prepared.variables),
        "sizes": np.array([len(part.values) for part in parts]),
        "covariances": prepared.covariances,
        "data": prepared.data,
        "rows": tuple(part.labels for part in parts),
        "reduction": prepared.reduction,
        "_parts": tuple(parts),
    }


def announce(groups: Groups) -> Groups:
    """Raise each note as a warning at the caller of a public constructor."""
    for note in groups.notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return groups


def _names(frame: pd.DataFrame, option: str, given: Any) -> list[Any]:
    if isinstance(given, pd.Series | pd.DataFrame):
        raise InputError(f"{option} must be the name of a column, not a {type(given).__name__}.")
    # A tuple may be the name of one column in a MultiIndex.
    return [given] if isinstance(given, tuple) and given in list(frame.columns) else as_list(given)
