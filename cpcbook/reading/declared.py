"""What SPSS, Stata and R declare of a column, and the sheet that follows from it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cpcbook.inputs.columns import is_measurement
from cpcbook.reading.cells import key, looks_numeric, tidy
from cpcbook.reading.request import Request
from cpcbook.reading.sheets import Sheet
from cpcbook.screening.roles import Role
from cpcbook.text import label, listed


@dataclass(frozen=True, eq=False)
class Variable:
    """A column's values, its value labels, and its level of measurement, if one is declared.

    That is "date", "factor", "list", or SPSS's "nominal", "ordinal" or "scale". A date is a number,
    unless it names groups or clusters.
    """

    name: str
    values: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)
    level: str = ""

    @property
    def is_coded(self) -> bool:
        """Most values have labels, and those are more than the two ends of a scale."""
        if not self.labels or not is_measurement(self.values):
            return False
        labelled = np.isin(np.unique(self.values.dropna()), list(self.labels))
        anchored = len(labelled) > 2 and labelled[0] and labelled[-1] and not labelled.all()
        return bool(labelled.sum() > len(labelled) / 2 and not (anchored and labelled.sum() <= 3))


def as_sheet(variables: Sequence[Variable], request: Request, notes: list[str]) -> Sheet:
    """Put the variables in a sheet, whose rows are numbered from 1 as those programs show them."""
    cells = {}
    for j, variable in enumerate(variables):
        if request.holds_labels(variable.name):
            # Value labels may repeat, which must not join two clusters.
            names = variable.labels if key(variable.name) in map(key, request.by) else {}
            cells[j] = _as_text(variable.values, names)
            notes += _on_shared_labels(variable, names)
        elif is_measurement(variable.values):
            cells[j] = variable.values.to_numpy(float, na_value=np.nan)
        else:
            cells[j] = _as_text(variable.values, variable.labels)
    rows = len(variables[0].values) if variables else 0
    return Sheet(
        [tidy(variable.name) for variable in variables],
        pd.DataFrame(cells, range(1, rows + 1)),
        "",
        notes,
        header_is_guessed=False,
        roles=_roles(variables),
        factors={j for j, x in enumerate(variables) if x.level == "factor" or x.is_coded},
    )


def _as_text(values: pd.Series, names: Mapping[Any, str]) -> np.ndarray:
    codes, levels = pd.factorize(values)
    return np.array([*(names.get(x) or label(x) for x in levels), ""], dtype=object)[codes]


def _on_shared_labels(variable: Variable, names: Mapping[Any, str]) -> list[str]:
    codes: dict[str, list[str]] = {}
    for value in variable.values.dropna().unique() if names else ():
        codes.setdefault(names.get(value) or label(value), []).append(label(value))
    return [
        f"The codes {listed(shared)} of {variable.name!r} share the label {name!r}, and are taken "
        "as one group. If they differ, give each its own label."
        for name, shared in codes.items()
        if len(shared) > 1
    ]


def _roles(variables: Sequence[Variable]) -> dict[int, Role]:
    """Labelled values are codes, unless they are ratings: those share their labels or points."""
    coded = [variable for variable in variables if variable.is_coded]
    wordings = Counter(frozenset(variable.labels.items()) for variable in coded)
    points = Counter(frozenset(variable.labels) for variable in coded)
    scales = sum(variable.level == "scale" for variable in variables)
    numeric = sum(is_measurement(variable.values) for variable in variables)
    roles = {}
    for j, variable in enumerate(variables):
        if variable.level in ("date", "list"):
            roles[j] = Role("a date or time" if variable.level == "date" else "a list or the like")
        elif variable.level == "factor":
            if any(map(looks_numeric, variable.values.dropna().unique()[:100])):
                roles[j] = Role("a factor")
        elif variable in coded:
            shared = wordings[frozenset(variable.labels.items())]
            same_points = len(variable.labels) > 3 and points[frozenset(variable.labels)] >= 3
            if shared == 1 and not same_points and variable.level != "ordinal":
                roles[j] = Role("a factor, by its value labels")
            elif len(coded) < numeric / 2 or shared < 3 <= max(wordings.values()):
                roles[j] = Role(f"a code, as each value of {variable.name!r} has a label", False)
        elif variable.level == "nominal" and not variable.labels and scales >= max(2, numeric - 3):
            # SPSS calls any column of a few whole numbers nominal, unless it is told otherwise.
            roles[j] = Role("a code, as the file calls it nominal", sure=False)
    return roles
