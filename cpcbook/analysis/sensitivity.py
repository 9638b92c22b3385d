"""What the answer says about outliers, and about the analyses with and without them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpcbook.analysis.subsets import Subset, Subsets
from cpcbook.arrays import Array
from cpcbook.estimate.models import FEATURES
from cpcbook.inference.closed import ClosedTest
from cpcbook.inference.closure import ELEMENTARY
from cpcbook.inference.outliers import OutlierSearch
from cpcbook.inputs.groups import observations_of
from cpcbook.inputs.observations import Observations
from cpcbook.notes import Note, alert, caution
from cpcbook.tables import pvalue_clause
from cpcbook.text import counted, first_few, in_words

# A sentence names at most so many rows with their columns, rows alone, and groups.
MAX_CELLS = 5
MAX_ROWS = 10
MAX_GROUPS = 6


def findings(test: ClosedTest) -> pd.DataFrame:
    """Return the finding and the adjusted p-value for volume, shape and orientation."""
    adjusted = _feature_pvalues(test)
    otherwise = "no difference found" if test.least_pvalue <= test.alpha else "too few clusters"
    finding = np.where(adjusted <= test.alpha, "differs", otherwise)
    return pd.DataFrame({"finding": finding, "adjusted_pvalue": adjusted}, list(FEATURES))


def on_outliers(search: OutlierSearch, subsets: Subsets, tests: Sequence[ClosedTest]) -> list[Note]:
    """Say which observations were set aside, and whether the result depends on the outliers."""
    if search.table.empty:
        return []
    first, second = subsets.first, subsets.second
    notes = [_on_gross_errors(search, first)] if first.omitted.any() else []
    included = search.table["column"].drop(list(first.ignored), errors="ignore")
    including = f"The test includes outliers: {_cells(included)}. " if len(included) else ""
    if second is None:
        impossible = f"{including}It could not be repeated without all outliers. "
        return [*notes, caution(impossible, subsets.obstacle)]
    if second is first:
        return notes or [caution(including.strip())]

    outliers = second.omitted & ~first.omitted
    described = _describe(observations_of(first.source, "A sensitivity analysis"), outliers)
    dependence = _dependence(tests[0], tests[1], described, "it" if outliers.sum() == 1 else "them")
    if dependence:
        return [alert(dependence), *notes]
    return [*notes, caution(f"The findings are the same with and without {described}.")]


def on_a_named_test(search: OutlierSearch, first: Subset, test: ClosedTest) -> list[Note]:
    """Name the most extreme outliers, and say what a test that the user named does with them."""
    if search.table.empty:
        return []
    if test.scatter == "sample":
        fate = "The test includes them. Name no method to have it run with and without them."
    elif test.ignored:
        fate = f"The test ignores {counted(len(test.ignored), 'observation')} in all."
    else:
        fate = "The robust scatter gives them little weight."
    advice = f" {_on_typing_errors(first)}" if first.omitted.any() else ""
    return [caution(f"There are outliers: {_cells(search.table['column'])}. {fate}{advice}")]


def _feature_pvalues(test: ClosedTest) -> Array:
    return test.table.loc[list(ELEMENTARY), "adjusted_pvalue"].to_numpy()


def _dependence(first: ClosedTest, second: ClosedTest, outliers: str, them: str) -> str:
    """Give both p-values of whatever only one analysis finds; return nothing if they agree."""
    alpha = first.alpha

    def contrast(subject: str, included: float, omitted: float) -> str:
        with_them = f"with {them} ({pvalue_clause(included, alpha)})"
        without = f"without {them} ({pvalue_clause(omitted, alpha)})"
        found, not_found = (with_them, without) if included <= alpha else (without, with_them)
        return f"{subject} {found}, but not {not_found}."

    contrasts = {
        feature: contrast(f"{feature.capitalize()} differs", included, omitted)
        for feature, included, omitted in zip(
            FEATURES, _feature_pvalues(first), _feature_pvalues(second)
        )
        if (included <= alpha) != (omitted <= alpha)
    }
    if contrasts:
        subject = "results for {} depend" if len(contrasts) > 1 else "result for {} depends"
        lead = f"The {subject.format(in_words(list(contrasts)))} on {outliers}."
        return " ".join([lead, *contrasts.values()])
    included, omitted = (test.table.loc["EEE", "pvalue"] for test in (first, second))
    if (included <= alpha) != (omitted <= alpha):
        both = contrast("The matrices differ", included, omitted)
        return f"The result depends on {outliers}. {both}"
    return ""


def _describe(table: Observations, marked: Array) -> str:
    """Count some outliers, and say in which groups and rows they are."""
    counts = np.bincount(table.group_codes[marked], minlength=len(table.group_names))
    by_group = {name: count for name, count in zip(table.group_names, counts) if count}
    rows = first_few([str(row) for row in table.labels[marked]], MAX_ROWS)
    if marked.sum() == 1:
        return f"one outlier, in group {next(iter(by_group))!r} (row {rows})"
    if len(by_group) == 1:
        where = f"all in group {next(iter(by_group))!r}"
    else:
        parts = [f"{count} in {name!r}" for name, count in by_group.items()]
        where = in_words(parts) if len(parts) <= MAX_GROUPS else f"in {len(parts)} groups"
    return f"{marked.sum():,} outliers, {where} (rows {rows})"


def _cells(columns: pd.Series) -> str:
    """List rows, each with the column that is most to blame."""
    return first_few([f"row {row} in {column!r}" for row, column in columns.items()], MAX_CELLS)


def _on_gross_errors(search: OutlierSearch, first: Subset) -> Note:
    count = int(first.omitted.sum())
    columns = pd.Series(search.worst_variables[first.omitted], list(first.ignored))
    return caution(
        f"Set aside {counted(count, 'observation')} that {'lies' if count == 1 else 'lie'} far "
        f"from all others: {_cells(columns)}. {_on_typing_errors(first)}"
    )


def _on_typing_errors(first: Subset) -> str:
    """Suspect a typing error only where a value lies outside the range of all the others."""
    values = observations_of(first.source, "A sensitivity analysis").values
    omitted, kept = values[first.omitted], values[~first.omitted]
    if ((omitted < kept.min(axis=0)) | (omitted > kept.max(axis=0))).any():
        return "Check for typing errors."
    return "Each value is within its column's range, so it is the combination that is unusual."
