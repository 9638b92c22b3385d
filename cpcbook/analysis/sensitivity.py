"""What the answer says about outliers, and about the analyses with and without them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from cpcbook.analysis.steps import LeftOut
from cpcbook.analysis.subsets import Subset, Subsets, combine
from cpcbook.arrays import Array
from cpcbook.estimate.models import FEATURES
from cpcbook.inference.closed import ClosedTest
from cpcbook.inference.closure import ELEMENTARY
from cpcbook.inference.families import Comparison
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
# The second analysis also trims the odd ordinary observation. If at least this share of what it
# omits is extreme, the others are mentioned apart, so that they don't obscure a subpopulation.
MOSTLY_EXTREME = 0.8


DIFFERS = "differs"
NOT_FOUND = "no difference found"
DEPENDS = "depends on outliers"
UNTESTABLE = "too few clusters"

C = TypeVar("C", bound=Comparison)


def finding(pvalues: Sequence[float], alpha: float, least_pvalue: float = 0) -> str:
    """Say what the analyses with and without outliers, or a single one, find for one hypothesis."""
    if least_pvalue > alpha:
        return UNTESTABLE
    if max(pvalues) <= alpha:
        return DIFFERS
    return DEPENDS if min(pvalues) <= alpha else NOT_FOUND


def findings(combined: ClosedTest, tests: Sequence[ClosedTest]) -> pd.DataFrame:
    """Return the finding and the adjusted p-values for volume, shape and orientation."""
    by_analysis = np.column_stack([_feature_pvalues(test) for test in tests])
    table = pd.DataFrame(
        {
            "finding": [finding(row, combined.alpha, combined.least_pvalue) for row in by_analysis],
            "adjusted_pvalue": _feature_pvalues(combined),
        },
        list(FEATURES),
    )
    if len(tests) > 1:
        table["with_outliers_pvalue"], table["without_outliers_pvalue"] = by_analysis.T
    return table


def conclusion(combined: ClosedTest, tests: Sequence[ClosedTest]) -> str:
    """State the findings in words."""
    if combined.least_pvalue > combined.alpha:
        return combined.conclusion
    found = findings(combined, tests)["finding"]
    differing, depending, others = (
        found.index[found == outcome].tolist() for outcome in (DIFFERS, DEPENDS, NOT_FOUND)
    )
    # The selected model can be rejected by its own test, although none of its equal features is.
    selected = finding([t.table.loc[combined.selected, "pvalue"] for t in tests], combined.alpha)

    sentences = []
    if differing:
        sentences.append(f"The groups differ in {in_words(differing)}.")
    if selected == DIFFERS and differing:
        either = in_words([feature for feature in FEATURES if feature not in differing], "or")
        sentences.append(f"They also differ in {either}, but the data don't show which.")
    elif selected == DIFFERS:
        sentences.append("The covariance matrices differ, but the data don't show how.")
    if depending:
        subject = "they" if sentences else "the groups"
        sentences.append(f"Whether {subject} differ in {in_words(depending)} depends on outliers.")
    elif selected == DEPENDS and not differing:
        return "Whether the covariance matrices differ depends on outliers."
    if others and selected != DIFFERS:
        sentences.append(f"No difference in {in_words(others, 'or')} was found.")
    return " ".join(sentences)


def further_test(what: str, results: list[C] | LeftOut) -> C | LeftOut:
    """Combine the comparisons of the correlations or of the means, and say if they disagree."""
    if isinstance(results, LeftOut):
        return results
    combined = combine(results)
    if len(results) == 1:
        return combined
    note = "The estimates include the outliers, and each p-value is the larger of those with and"
    combined = replace(combined, notes=(*combined.notes, f"{note} without them."))
    included, omitted = (result.pvalue for result in results)
    if finding([included, omitted], combined.alpha) == DEPENDS:
        both = _contrast("They differ", included, omitted, combined.alpha, "the outliers")
        # The conclusion is a field that the result derives itself, so `replace` can't set it.
        vars(combined)["conclusion"] = f"Whether the {what} differ depends on outliers. {both}"
    return combined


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

    table = observations_of(first.source, "A sensitivity analysis")
    outliers, remark = second.omitted & ~first.omitted, ""
    extreme = outliers & table.labels.isin(search.table.index)
    if MOSTLY_EXTREME * outliers.sum() <= extreme.sum() < outliers.sum():
        milder = outliers & ~extreme
        outliers = extreme
        remark = f" The second analysis also omits {_describe(table, milder, 'milder outlier')}."
    described = _describe(table, outliers, "outlier")
    dependence = _dependence(tests[0], tests[1], described, "it" if outliers.sum() == 1 else "them")
    if dependence:
        return [alert(dependence + remark), *notes]
    return [*notes, caution(f"The findings are the same with and without {described}.{remark}")]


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
    contrasts = {
        feature: _contrast(f"{feature.capitalize()} differs", included, omitted, alpha, them)
        for feature, included, omitted in zip(
            FEATURES, _feature_pvalues(first), _feature_pvalues(second)
        )
        if finding([included, omitted], alpha) == DEPENDS
    }
    if contrasts:
        subject = "results for {} depend" if len(contrasts) > 1 else "result for {} depends"
        lead = f"The {subject.format(in_words(list(contrasts)))} on {outliers}."
        return " ".join([lead, *contrasts.values()])
    included, omitted = (test.table.loc["EEE", "pvalue"] for test in (first, second))
    if finding([included, omitted], alpha) == DEPENDS:
        both = _contrast("The matrices differ", included, omitted, alpha, them)
        return f"The result depends on {outliers}. {both}"
    return ""


def _contrast(claim: str, included: float, omitted: float, alpha: float, them: str) -> str:
    """Say that a claim holds with the outliers but not without them, or the other way round."""
    if included <= alpha:
        found, not_found = f"with {them}", "without"
    else:
        found, not_found = f"without {them}", "with"
    smaller, larger = (pvalue_clause(pvalue, alpha) for pvalue in sorted([included, omitted]))
    pronoun = "it" if them == "it" else "them"
    return f"{claim} {found} ({smaller}), but not {not_found} {pronoun} ({larger})."


def _describe(table: Observations, marked: Array, noun: str) -> str:
    """Count some outliers, and say in which groups and rows they are."""
    counts = np.bincount(table.group_codes[marked], minlength=len(table.group_names))
    by_group = {name: count for name, count in zip(table.group_names, counts) if count}
    rows = first_few([str(row) for row in table.labels[marked]], MAX_ROWS)
    if marked.sum() == 1:
        return f"one {noun}, in group {next(iter(by_group))!r} (row {rows})"
    if len(by_group) == 1:
        where = f"all in group {next(iter(by_group))!r}"
    else:
        parts = [f"{count} in {name!r}" for name, count in by_group.items()]
        where = in_words(parts) if len(parts) <= MAX_GROUPS else f"in {len(parts)} groups"
    return f"{counted(int(marked.sum()), noun)}, {where} (rows {rows})"


def _cells(columns: pd.Series) -> str:
    """List rows, each with the column that is most to blame."""
    return first_few([f"row {row} in {column!r}" for row, column in columns.items()], MAX_CELLS)


def _on_gross_errors(search: OutlierSearch, first: Subset) -> Note:
    count = int(first.omitted.sum())
    columns = pd.Series(search.worst_columns[first.omitted], list(first.ignored))
    return alert(
        f"Set aside {counted(count, 'observation')} that {'lies' if count == 1 else 'lie'} far "
        f"from all others: {_cells(columns)}. {_on_typing_errors(first)}"
    )


def _on_typing_errors(first: Subset) -> str:
    """Suspect a typing error only where a value lies outside the range of all the others."""
    table = observations_of(first.source, "A sensitivity analysis")
    values = np.hstack([table.values, table.covariates.select_dtypes(float).to_numpy()])
    omitted, kept = values[first.omitted], values[~first.omitted]
    if ((omitted < kept.min(axis=0)) | (omitted > kept.max(axis=0))).any():
        return "Check for typing errors."
    return "Each value is within its column's range, so it is the combination that is unusual."
