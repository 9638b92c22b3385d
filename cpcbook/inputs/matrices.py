"""Take each group's array as users have it: rows, a matrix, or a printed triangle."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpcbook.arrays import Array, Sizes
from cpcbook.errors import InputError, check_count
from cpcbook.inputs.checks import check_labels, checked_matrix
from cpcbook.text import label, listed


class Published(NamedTuple):
    """Groups without rows. The matrices are divided by n."""

    names: tuple[str, ...]
    variables: tuple[str, ...]
    sizes: Array
    covariances: Array


def stacked(arrays: Mapping[Any, ArrayLike], variables: Sequence[str] | None) -> pd.DataFrame:
    """Put the groups' rows in one frame, whose last column, 0, names the groups."""
    if not isinstance(arrays, Mapping):
        raise InputError("from_arrays needs a mapping from group names to arrays of rows.")
    names = [label(name) for name in arrays]
    blocks, variables = _aligned(names, list(arrays.values()), variables)
    _check_layout(names, variables, [len(block) for block in blocks])
    rows = [f"{i} of group {n!r}" for n, block in zip(names, blocks) for i in range(len(block))]
    frame = pd.DataFrame(np.concatenate(blocks), rows, list(variables))
    frame[0] = np.repeat(names, [len(block) for block in blocks])
    return frame


def published(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    ddof: int,
    names: Sequence[str] | None,
    variables: Sequence[str] | None,
) -> Published:
    """Check the arguments of `Groups.from_covariances`."""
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
    _check_layout(names, variables, counts.tolist())
    checked = [checked_matrix(n, m, variables) for n, m in zip(names, matrices)]
    scaled = np.array(checked) * ((counts - ddof) / counts)[:, None, None]
    return Published(tuple(names), tuple(variables), counts, scaled)


def _check_layout(names: Sequence[str], variables: Sequence[str], sizes: Sequence[int]) -> None:
    check_labels(names, variables)
    p = len(variables)
    for name, size in zip(names, sizes):
        if size <= p:
            raise InputError(
                f"Group {name!r} has a size of {size}, but {p} variables need at least {p + 1} "
                "rows. Leave the group out, or use fewer variables."
            )


def _aligned(
    names: Sequence[str], inputs: list[Any], variables: Sequence[str] | None, square: bool = False
) -> tuple[list[Array], list[str]]:
    """Convert each group's input to a float matrix, all with the same columns."""
    headers = [list(x.columns) for x in inputs if isinstance(x, pd.DataFrame)]
    blocks: list[Array] = []
    for name, given in zip(names, inputs):
        if isinstance(given, pd.DataFrame) and list(given.columns) != headers[0]:
            raise InputError(f"Group {name!r} must have the columns {listed(headers[0])}.")
        try:
            blocks.append(_mirrored(_floats(_flattened(given))) if square else _floats(given))
        except (TypeError, ValueError) as error:
            raise InputError(f"Group {name!r} must hold real numbers only: {error}.") from None
        shape, p = blocks[-1].shape, blocks[0].shape[-1:]
        if len(shape) != 2 or shape[1:] != p or (square and shape[:1] != p):
            wanted = "a square matrix or a lower triangle," if square else "a matrix of rows"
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


def _floats(given: Any) -> Array:
    if np.iscomplexobj(given):
        raise TypeError("complex numbers")
    if isinstance(given, pd.DataFrame):
        given = given.to_numpy(dtype=float, na_value=np.nan)
    return np.ma.filled(np.ma.array(given, dtype=float), np.nan)


def _flattened(given: Any) -> Any:
    """Join rows of 1, 2, 3, … entries into one list."""
    if not isinstance(given, list | tuple) or len(given) < 2:
        return given
    lengths = [np.size(row) for row in given]
    if lengths == list(range(1, len(given) + 1)):
        return np.concatenate([np.ravel(row) for row in given])
    if len(set(lengths)) > 1:
        raise ValueError(f"its rows have {listed(lengths)} entries, but a triangle has 1, 2, 3, …")
    return given


def _mirrored(entries: Array) -> Array:
    """Complete a lower triangle: one list, row by row, or a matrix that is blank above it."""
    if entries.ndim == 1:
        p = math.isqrt(2 * len(entries))
        if p * (p + 1) // 2 != len(entries):
            return entries
        entries, listing = np.zeros((p, p)), entries
        entries[np.tril_indices(p)] = listing
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        return entries
    above = entries[np.triu_indices(len(entries), 1)]
    if np.isnan(above).all() or (above == 0).all():
        return np.tril(entries) + np.tril(entries, -1).T
    return entries
