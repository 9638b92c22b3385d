"""A normal classifier under any of the covariance models, chosen by cross-validation."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import InputError, Refusal, check_choice
from cpcbook.estimate.fitting import search_notes
from cpcbook.estimate.models import Family, count_parameters
from cpcbook.inference.validation import CANDIDATES, Priors, cross_validate, error_table, log_scores
from cpcbook.inputs.columns import numbers
from cpcbook.inputs.groups import Groups, original_variables, raw_data
from cpcbook.notes import Note, caution
from cpcbook.results import Result
from cpcbook.text import listed


class Classifier(Result):
    """The outcome of `classifier`. With a named model, the table is computed when first asked for.

    Attributes
    ----------
    model : str
    table : DataFrame
        One row to a model: the share of rows misclassified in cross-validation, `error`, with its
        `standard_error` and its 95% interval `low`, `high`. Equal priors weight the groups equally.

    Examples
    --------
    >>> cb.classifier(iris).table.loc["EEE", "error"].round(2).item()
    0.02
    """

    def __init__(self, groups: Groups, model: str | None, priors: Priors, seed: int) -> None:
        self._groups, self._named, self._priors, self._seed = groups, model, priors, seed
        self._family = Family(groups.covariances[None], groups.sizes, seed)
        self._on_the_fit = search_notes(self._family, self.model)

    @cached_property
    def model(self) -> str:
        if self._named is not None:
            return self._named
        k, p, _ = self._groups.covariances.shape
        errors = self.table["error"].round(12)
        return min(CANDIDATES, key=lambda model: (errors[model], count_parameters(model, k, p)))

    @cached_property
    def table(self) -> pd.DataFrame:
        if self._mistakes.empty:
            raise InputError(
                "The groups are too small to cross-validate: without a fold, some group can't be "
                "fitted. Use fewer variables or components, or name a model."
            )
        return error_table(self._mistakes, self._priors)

    @property
    def conclusion(self) -> str:
        if self._mistakes.empty:
            return f"A classifier under model {self.model}, whose error can't be estimated."
        error, _, low, high = self.table.loc[self.model]
        how = "" if self._named else ", which erred least,"
        return (
            f"Model {self.model}{how} misclassifies {error:.1%} of the rows in cross-validation "
            f"({low:.1%} to {high:.1%})."
        )

    @property
    def notes(self) -> tuple[str, ...]:
        notes = (
            [Note("All the rows of a cluster lay in one fold.")] if self._groups.clusters else []
        )
        if self._named is None:
            text = "The least of nine errors is optimistic, and models whose intervals overlap "
            notes.append(Note(f"{text}may differ by chance. A tie goes to the simpler model."))
        if missed := int(self._groups.sizes.sum()) - len(self._mistakes):
            text = f"The errors leave out {missed} rows: without their fold, some group can't be"
            notes.append(caution(f"{text} fitted."))
        return (*notes, *self._on_the_fit)

    def _tables(self) -> list[pd.DataFrame]:
        return [] if self._mistakes.empty else [self.table]

    def predict_proba(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return each group's probability for each row of raw measurements, found by name.

        Examples
        --------
        >>> flower = cb.datasets.load("iris").iloc[[70]]
        >>> cb.classifier(iris, model="VEV").predict_proba(flower)["versicolor"].round(4).item()
        0.396
        """
        rows, fitted = _measurements(frame, self._groups), self._family.solve(self.model)
        scores = log_scores(rows, self._groups, fitted, 0, self._priors)
        return pd.DataFrame(special.softmax(scores, axis=1), frame.index, list(self._groups.names))

    def predict(self, frame: pd.DataFrame) -> pd.Series:
        """Return the name of each row's likeliest group."""
        likeliest = self.predict_proba(frame).to_numpy().argmax(axis=1)
        return pd.Series(np.array(self._groups.names, object)[likeliest], frame.index, name="group")

    @cached_property
    def _mistakes(self) -> pd.DataFrame:
        return cross_validate(self._groups, self._priors, self._seed)


def classifier(
    groups: Groups, *, model: str | None = None, priors: Priors = "proportional", rng: Seed = 0
) -> Classifier:
    """Fit a rule that gives a new row to the group under whose normal density it is likeliest.

    Under EEE that is linear discriminant analysis, and under VVV quadratic, both with divisor n.

    Parameters
    ----------
    model : one of the eight models, or "CPC", optional
        By default the one with the least error in tenfold cross-validation. A cluster's rows stay
        in one fold, and any components are found anew from each fold's training rows.
    priors : {"proportional", "equal"}
        The groups' chances before a row is measured: by their sizes, or all alike.

    Examples
    --------
    >>> cb.classifier(iris).predict(cb.datasets.load("iris").iloc[[0, 149]]).tolist()
    ['setosa', 'virginica']
    """
    raw_data(groups, "A classifier")
    if groups.covariates:
        raise InputError(
            "A classifier can't use covariates: they are regressed out within a group, and a new "
            "row's group is unknown. Leave them out, or make them measurements."
        )
    if model is not None:
        check_choice("model", model, CANDIDATES)
    check_choice("priors", priors, ("proportional", "equal"))
    return Classifier(groups, model, priors, integer_seed(rng))


def _measurements(frame: pd.DataFrame, groups: Groups) -> Array:
    """Find the groups' variables in a frame, and take the same logarithms."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Give the rows as a pandas DataFrame, not a {type(frame).__name__}.")
    names, columns = [str(name) for name in frame.columns], []
    for name in original_variables(groups):
        if names.count(name) != 1:
            fault = "occurs twice" if name in names else f"is missing. There are {listed(names)}"
            raise InputError(f"Column {name!r} {fault}.")
        try:
            columns.append(numbers(frame.iloc[:, names.index(name)], groups.log))
        except Refusal as refusal:
            raise InputError(refusal.problems[0].text) from None
        if (gaps := np.isnan(columns[-1])).any():
            raise InputError(
                f"Column {name!r} has a missing value in row {listed(frame.index[gaps], 10)}. "
                "Fill it in, or drop the row."
            )
    return np.column_stack(columns)
