"""From each group's complete rows to the matrices: covariates, reduction, and checks of rank."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpcbook.algebra.matrices import covariance, is_definite
from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.inputs.checks import dependent
from cpcbook.inputs.covariates import adjusted
from cpcbook.inputs.parts import Part
from cpcbook.inputs.reduction import Reduction, reduce
from cpcbook.screening import rank
from cpcbook.text import listed


class Prepared(NamedTuple):
    variables: list[str]
    data: tuple[Array, ...]
    covariances: Array
    reduction: Reduction | None


def prepare(
    parts: Sequence[Part], variables: list[str], log: bool, components: int | None
) -> Prepared:
    """Return rows and matrices of full rank. A matrix is divided by its group's df + 1."""
    reduction = None
    data = [adjusted(part.values, part.design) for part in parts]
    df = np.array([part.df for part in parts])

    def noise() -> Array:
        each = [rank.rounding_noise(part.values, log) for part in parts]
        return np.average(each, axis=0, weights=df)

    if components is not None:
        reduction = reduce(data, noise(), df, variables, components)
        data = [rows @ reduction.axes.to_numpy() for rows in data]
        variables = list(reduction.axes.columns)
    _check_spread(parts, data, variables, reduced=components is not None)
    squares = np.array([covariance(rows) * len(rows) for rows in data])
    sound = is_definite(squares)
    if not sound.all():
        _check_for_an_enormous_value(parts, data, variables)
    pooled = squares.sum(axis=0) / df.sum()
    if components is None and rank.is_nearly_singular(pooled):
        rank.check_dimension(pooled, noise(), int(df.sum()), variables)
    if not sound.all():
        h = int(sound.argmin())
        names = dependent(squares[h], variables)
        text = (
            f"Columns {listed(names)} are collinear in group {parts[h].name!r}: one follows from "
            "the others."
        )
        raise Refusal(Problem(text, {"exclude": names[-1:]} if components is None else {}))
    return Prepared(variables, tuple(data), squares / (df + 1)[:, None, None], reduction)


def _check_spread(
    parts: Sequence[Part], data: Sequence[Array], variables: Sequence[str], reduced: bool
) -> None:
    """Refuse every column that is constant in some group, or whose square can't be computed."""
    constant: dict[str, list[str]] = {}
    for part, rows in zip(parts, data):
        with np.errstate(over="ignore"):
            spans, floors = np.ptp(rows, axis=0), 4e-16 * np.abs(rows).max(axis=0)
        if part.design is not None and not reduced:
            floors = np.maximum(floors, 1e-10 * np.ptp(part.values, axis=0))
        for variable, span, floor in zip(variables, spans, floors):
            if span <= floor:
                constant.setdefault(variable, []).append(part.name)
            elif not 1e-140 < span < 1e140:
                raise InputError(
                    f"Column {variable!r} spans {span:.3g} in group {part.name!r}, and its square "
                    "is beyond floating point. Change its units."
                )
    given = "" if parts[0].design is None else ", once the covariates are removed"
    problems = [
        Problem(
            f"Column {variable!r} is constant in group {listed(names, 5)}{given}.",
            {} if reduced else {"exclude": [variable]},
        )
        for variable, names in constant.items()
    ]
    if problems:
        raise Refusal(*problems)


def _check_for_an_enormous_value(
    parts: Sequence[Part], data: Sequence[Array], variables: Sequence[str]
) -> None:
    """One row that dwarfs the others in two columns makes those look collinear."""
    for part, rows in zip(parts, data):
        gaps = np.abs(rows - np.median(rows, axis=0))
        second, largest = np.sort(gaps, axis=0)[-2:]
        dwarfed = np.flatnonzero((largest > 1e4 * second) & (second > 0))
        if len(dwarfed) > 1:
            row = part.labels[gaps[:, dwarfed[0]].argmax()]
            where = listed(variables[j] for j in dwarfed.tolist())
            raise InputError(
                f"Row {row} is an enormous outlier in {where}. Correct it, or mark it as missing."
            )
