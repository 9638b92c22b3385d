"""One group's rows as they were given, with all that is known of each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from cpcbook.arrays import Array
from cpcbook.inputs.covariates import Predictor, design_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """The `values` are before any regression or reduction, and `labels` name their rows.

    `predictors` are the covariates. `idle` holds those unused columns that tie rows together.
    """

    name: str
    values: Array
    labels: pd.Index
    predictors: list[Predictor]
    clusters: Array | None
    idle: dict[str, Predictor]

    @cached_property
    def design(self) -> Array | None:
        """Orthonormal columns that span the constant and the covariates, if there are any."""
        return design_of(self.predictors)

    @property
    def df(self) -> int:
        return len(self.values) - (1 if self.design is None else self.design.shape[1])

    def take(self, rows: Array) -> "Part":
        """Pick some rows, by their positions or by a mask."""
        return replace(
            self,
            values=self.values[rows],
            labels=self.labels[rows],
            predictors=[predictor.take(rows) for predictor in self.predictors],
            clusters=None if self.clusters is None else self.clusters[rows],
            idle={name: column.take(rows) for name, column in self.idle.items()},
        )
