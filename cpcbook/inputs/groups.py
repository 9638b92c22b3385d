"""`Groups`: the validated input of every analysis."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpcbook.arrays import Array
from cpcbook.errors import DataWarning, InputError, check_count
from cpcbook.inputs import checks
from cpcbook.inputs.columns import choose, label, mostly_numbers, numbers
from cpcbook.results import Result, record


@record
class Groups(Result):
    """Several groups measured on the same variables. Build one with a ``from_`` method.

    Attributes
    ----------
    names, variables : tuple of str
        Groups are in order of first appearance.
    sizes : (k,) array
    covariances : (k, p, p) array
        Maximum likelihood estimates: sums of squares divided by n.
    data : tuple of (n, p) arrays, or None
        Each group's complete rows; None if only matrices were given.
    rows : tuple of Index, or None
        The labels of those rows in the source.
    left_out : tuple of str
        Columns of the source that are not used.
    log : bool
        Whether `data` holds logarithms.

    Examples
    --------
    >>> iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
    >>> iris.names, iris.sizes.tolist()
    (('setosa', 'versicolor', 'virginica'), [50, 50, 50])
    """

    names: tuple[str, ...]
    variables: tuple[str, ...]
    sizes: Array
    covariances: Array
    data: tuple[Array, ...] | None = None
    rows: tuple[pd.Index, ...] | None = None
    left_out: tuple[str, ...] = ()
    log: bool = False

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        by: Hashable,
        *,
        columns: Sequence[Hashable] | None = None,
        log: bool = False,
    ) -> "Groups":
        """Split a frame by one column. `columns=None` takes every other numeric column.

        Rows with a missing value or group are dropped, with a warning that counts them.

        Examples
        --------
        >>> crabs = cb.datasets.load("crabs")
        >>> cb.Groups.from_frame(crabs, by="sex", columns=["RW", "CL"], log=True).variables
        ('RW', 'CL')
        """
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"from_frame needs a pandas DataFrame, not {type(frame).__name__}.")
        return announce(split_frame(frame, by, columns, log))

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
        if not isinstance(arrays, Mapping):
            raise InputError("from_arrays needs a mapping from group names to arrays of rows.")
        names = [label(name) for name in arrays]
        blocks, variables = _aligned(names, list(arrays.values()), variables)
        checks.check_layout(names, variables, [len(block) for block in blocks])
        rows = [f"{i} of group {n!r}" for n, block in zip(names, blocks) for i in range(len(block))]
        frame = pd.DataFrame(np.concatenate(blocks), rows, list(variables))
        frame[0] = np.repeat(names, [len(block) for block in blocks])
        return announce(split_frame(frame, 0, variables, log=False))

    @classmethod
    def from_covariances(
        cls,
        covariances: Sequence[ArrayLike] | Array,
        sizes: Sequence[int] | Array,
        *,
        ddof: int = 1,
        names: Sequence[str] | None = None,
        variables: Sequence[str] | None = None,
    ) -> "Groups":
        """Take published matrices, whose sums of squares were divided by n − `ddof`.

        Examples
        --------
        >>> groups = cb.Groups.from_covariances([np.eye(2), 3 * np.eye(2)], sizes=[40, 55])
        >>> cb.closed_test(groups).selected
        'VEE'
        """
        if ddof not in (0, 1):
            raise InputError(f"ddof must be 1 (divided by n − 1) or 0 (by n), not {ddof!r}.")
        if isinstance(covariances, Mapping):
            raise InputError("Give the matrices as a list, and their names with names=.")
        k = len(covariances)
        names = [label(name) for name in (range(1, k + 1) if names is None else names)]
        if np.ndim(sizes) != 1 or not k == len(sizes) == len(names):
            raise InputError(f"There are {k} matrices, so sizes and names need {k} entries each.")
        for name, size in zip(names, sizes):
            whole = isinstance(size, float) and size.is_integer()
            check_count(f"The size of group {name!r}", int(size) if whole else size)
        matrices, variables = _aligned(names, list(covariances), variables, square=True)
        counts = np.array(sizes, dtype=int)
        checks.check_layout(names, variables, counts.tolist())
        checked = [checks.checked_matrix(n, m, variables) for n, m in zip(names, matrices)]
        scaled = np.array(checked) * ((counts - ddof) / counts)[:, None, None]
        return _assemble(names, variables, counts, scaled)


def split_frame(
    frame: pd.DataFrame, by: Hashable, columns: Sequence[Hashable] | None, log: bool
) -> Groups:
    """Build `Groups` from a frame, with whatever deserves a warning in its notes."""
    chosen = choose(frame, by, columns)
    variables = [str(name) for name in chosen]
    values = np.empty((len(frame), len(chosen)), order="F")
    for j, name in enumerate(chosen):
        values[:, j] = numbers(frame[name], log)
    codes, levels = pd.factorize(frame[by])
    names = [label(level) for level in levels]
    gaps = np.isnan(values)
    missing = dict(zip(variables, gaps.sum(axis=0)))
    for variable, count in missing.items():
        if 0 < count == len(frame):
            raise InputError(f"Column {variable!r} holds no values. Leave it out.")
    complete = ~gaps.any(axis=1) & (codes >= 0)
    sizes = np.bincount(codes[complete], minlength=len(names))
    checks.check_layout(names, variables, sizes.tolist())

    notes = []
    if not complete.all():
        culprits = [variable for variable, count in missing.items() if count]
        notes.append(
            f"Dropped {(~complete).sum()} of {len(frame)} rows with missing values in "
            f"{checks.listed(culprits + [str(by)] * bool((codes < 0).any()), 10)}. "
            f"Rows dropped: {checks.listed(frame.index[~complete], 10)}."
        )
    doubts = _doubts(frame, by, chosen) if columns is None else []
    order = np.flatnonzero(complete)[np.argsort(codes[complete], kind="stable")]
    members = np.split(order, np.cumsum(sizes)[:-1])
    data = tuple(np.ascontiguousarray(values[member]) for member in members)
    covariances = np.array([checks.checked_covariance(*g, variables) for g in zip(names, data)])
    for block in data:
        block.setflags(write=False)
    return replace(
        _assemble(names, variables, sizes, covariances),
        data=data,
        rows=tuple(frame.index[member] for member in members),
        left_out=tuple(str(name) for name in frame.columns if name not in (by, *chosen)),
        log=log,
        notes=(*notes, *doubts),
    )


def announce(groups: Groups) -> Groups:
    """Raise each note as a warning at the caller of a public constructor."""
    for note in groups.notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return groups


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


def _doubts(frame: pd.DataFrame, by: Hashable, chosen: list[Any]) -> list[str]:
    doubts = []
    for name, column in frame.items():
        if name in chosen:
            if kind := checks.suspicion(str(name), column.dropna().to_numpy(dtype=float)):
                doubts.append(
                    f"Column {name!r} looks like {kind}, but is used as a measurement. "
                    "To leave it out, name the columns that you want."
                )
        elif name != by and mostly_numbers(column):
            doubts.append(f"Column {name!r} is left out: it looks numeric, but is stored as text.")
    return doubts


def _aligned(
    names: Sequence[str], inputs: list[Any], variables: Sequence[str] | None, square: bool = False
) -> tuple[list[Array], list[str]]:
    """Convert each group's input to a float matrix, all with the same columns."""
    headers = [list(x.columns) for x in inputs if isinstance(x, pd.DataFrame)]
    blocks: list[Array] = []
    for name, given in zip(names, inputs):
        if isinstance(given, pd.DataFrame) and list(given.columns) != headers[0]:
            raise InputError(f"Group {name!r} must have the columns {checks.listed(headers[0])}.")
        try:
            if np.iscomplexobj(given):
                raise TypeError("complex numbers")
            if isinstance(given, pd.DataFrame):
                given = given.to_numpy(dtype=float, na_value=np.nan)
            blocks.append(np.ma.filled(np.ma.array(given, dtype=float), np.nan))
        except (TypeError, ValueError) as error:
            raise InputError(f"Group {name!r} must hold real numbers only: {error}.") from None
        shape, p = blocks[-1].shape, blocks[0].shape[-1:]
        if len(shape) != 2 or shape[1:] != p or (square and shape[:1] != p):
            wanted = "a square matrix" if square else "a matrix of rows"
            raise InputError(
                f"Group {name!r} has shape {shape}, but each group must be {wanted} "
                "with the same number of columns."
            )
    width = blocks[0].shape[1] if blocks else 0
    if variables is None:
        variables = headers[0] if headers else [f"x{j + 1}" for j in range(width)]
    if len(variables) != width:
        raise InputError(f"There are {width} columns, but {len(variables)} variable names.")
    return blocks, [str(variable) for variable in variables]


def _assemble(
    names: Sequence[str], variables: Sequence[str], sizes: Array, covariances: Array
) -> Groups:
    sizes.setflags(write=False)
    covariances.setflags(write=False)
    return Groups(
        conclusion=f"{len(names)} groups, {sizes.sum()} rows, and {len(variables)} variables: "
        f"{', '.join(variables)}.",
        table=pd.DataFrame({"rows": sizes}, pd.Index(names, name="group")),
        names=tuple(names),
        variables=tuple(variables),
        sizes=sizes,
        covariances=covariances,
    )
