"""`Groups`: the validated input of every analysis."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpcbook.arrays import Array, Sizes
from cpcbook.errors import DataWarning, InputError, Refusal
from cpcbook.inputs import checks
from cpcbook.inputs.choices import Choices
from cpcbook.inputs.columns import as_list
from cpcbook.inputs.frames import split
from cpcbook.inputs.matrices import published, stacked
from cpcbook.inputs.preparation import prepare
from cpcbook.inputs.reduction import Reduction
from cpcbook.results import Result, record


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
    _designs: tuple[Array, ...] | None = None
    _source: str = ""  # the file's name
    _positive: bool = False  # whether every measurement has a logarithm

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
        vars(self).update(conclusion=conclusion, table=table)

    @property
    def df(self) -> Array:
        if self._designs is None:
            return self.sizes - 1
        return self.sizes - np.array([design.shape[1] for design in self._designs])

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
            Analyse the scores on this many leading axes of the pooled within-group matrix. Use it
            for aligned coordinates, parts of a whole, or more variables than rows.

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
            # A tuple may be the name of one column in a MultiIndex.
            by=[by] if isinstance(by, tuple) and by in list(frame.columns) else _names(by),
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
        in one list, or with only zeros or NaN above the diagonal.

        Examples
        --------
        >>> groups = cb.Groups.from_covariances([np.eye(2), 3 * np.eye(2)], sizes=[40, 55])
        >>> cb.closed_test(groups).selected
        'VEE'
        >>> cb.Groups.from_covariances([[[4], [2, 3]], [9, 1, 2]], [40, 55], ddof=0).covariances[1]
        array([[9., 1.],
               [1., 2.]])
        """
        return cls(**published(covariances, sizes, ddof, names, variables)._asdict())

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
            _designs=some(self._designs),
        )


def split_frame(frame: pd.DataFrame, choices: Choices, guessed: bool = False) -> Groups:
    """Build `Groups` from a frame, with whatever deserves a warning in its notes."""
    found = split(frame, choices, guessed)
    prepared = prepare(found, choices.log, choices.components)
    designs = tuple(part.design for part in found.parts if part.design is not None)
    return Groups(
        notes=found.notes,
        names=tuple(part.name for part in found.parts),
        variables=tuple(prepared.variables),
        sizes=np.array([len(part.values) for part in found.parts]),
        covariances=prepared.covariances,
        data=prepared.data,
        rows=tuple(part.labels for part in found.parts),
        left_out=found.left_out,
        log=choices.log,
        covariates=tuple(map(str, choices.covariates)),
        reduction=prepared.reduction,
        _designs=designs or None,
        _positive=all((part.values > 0).all() for part in found.parts),
    )


def announce(groups: Groups) -> Groups:
    """Raise each note as a warning at the caller of a public constructor."""
    for note in groups.notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return groups


def _names(by: Any) -> list[Any]:
    if isinstance(by, pd.Series | pd.DataFrame):
        raise InputError(f"by must be the name of a column, not a {type(by).__name__}.")
    return [None] if by is None else as_list(by)
