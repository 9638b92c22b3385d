"""Compare the numbers printed in the papers with ours. `data/README.md` describes the files."""

from collections.abc import Mapping
from decimal import Decimal

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.errors import check_choice
from cpcbook.inputs.resources import resource
from cpcbook.results import Result, record

REPRODUCED = "reproduced"
WITHIN_ERROR = "within Monte Carlo error"
DIFFERS = "differs"
UNCHECKED = "can't be checked"

# The probability that a correct simulated table fails its comparison. It is this small because a
# whole class may run the chapter, each student with a different seed.
FAMILYWISE_ERROR_RATE = 0.00001
# Rounding moves a number by at most half a unit of its last digit. The excess allows for
# floating-point error in a value that lies exactly halfway.
ROUNDING_TOLERANCE = 0.5000001
# A smaller positive number is shown with an exponent, since its decimals would all be zero.
SMALLEST_DECIMAL = 1e-6
# A note names up to this many entries of a table, and only counts them if there are more.
MAX_NAMED_ENTRIES = 3

_MARKS = {DIFFERS: " ≠", UNCHECKED: " ?"}
_MARKS_EXPLAINED = {
    DIFFERS: "≠ marks a known difference.",
    UNCHECKED: "? marks a number that can't be checked.",
}


class PublishedMismatch(AssertionError):
    """One of our numbers differs from the printed one, and no reason is on record."""


@record
class Comparison(Result):
    """A published table beside our values. It prints a count, and the numbers that disagree.

    Attributes
    ----------
    table : DataFrame
        Both values of every entry as text, laid out as in the paper.
    cells : DataFrame
        One row for each printed number, with our value, its status, and the reason for any
        difference.
    """

    cells: pd.DataFrame

    def _tables(self) -> list[pd.DataFrame]:
        disagrees = self.table.map(lambda text: any(mark in text for mark in _MARKS.values()))
        shown = self.table.where(disagrees).dropna(how="all").dropna(how="all", axis="columns")
        return [] if shown.empty else [shown.fillna("")]


def read(name: str) -> pd.DataFrame:
    """Return a file of `data/published` as text, so that the printed digits survive."""
    path = resource("data") / "published" / f"{name}.csv"
    return pd.read_csv(path, dtype=str, keep_default_na=False, index_col=0, encoding="utf-8")


def printed(name: str) -> pd.DataFrame:
    """Return the numbers that a paper prints in one of its tables.

    Parameters
    ----------
    name : str
        The table's file in `data/published`, such as "greselin_punzo/table_5".

    Returns
    -------
    DataFrame
        The printed numbers. An empty entry is NaN, and a bound such as <1e-15 is zero.

    Examples
    --------
    >>> float(book.printed("greselin_punzo/table_5").loc["VEV", "lr"])
    11.34
    """
    return read(name).map(_as_number).astype(float)


def _as_number(text: str) -> float:
    if "<" in text:
        return 0.0
    return float(text) if text else np.nan


def compare(
    name: str,
    ours: pd.DataFrame | Mapping[str, float],
    *,
    applies: bool = True,
    replications: int | None = None,
) -> Comparison:
    """Check our values against a table that a paper prints.

    A value agrees if it rounds to the printed number. Where a difference is known and explained,
    the value must instead agree with the one on record in `data/published/differences.csv`.

    Parameters
    ----------
    name : str
        The table's file in `data/published`, such as "greselin_punzo/table_5".
    ours : DataFrame or mapping
        Our values, labelled as in that file. A mapping stands for a table with one column.
        Eigenvectors are compared up to their sign.
    applies : bool, optional
        Pass False if the chapter's data or parameters are not the paper's. Nothing is then
        compared, and the result says so.
    replications : int, optional
        For a table of simulated rates, the number of replications behind ours. The rates are then
        compared by Fisher's exact test, with a Bonferroni correction that keeps the familywise
        error rate of the table at 0.00001.

    Returns
    -------
    Comparison
        It prints how many numbers agree, and the others with their reasons. Its `table` has the
        paper's layout, and its `cells` have one row for each printed number.

    Raises
    ------
    AssertionError
        If a number differs and no reason is on record. This makes each chapter a test.

    Examples
    --------
    >>> ours = cb.closed_test(iris).table.eval("minus_2_loglik = -2 * loglik")
    >>> book.compare("greselin_punzo/table_5", ours)
    Greselin and Punzo, Table 5: all 72 numbers reproduced.
    """
    catalogue = read("catalogue").reset_index().set_index("file").drop("")
    check_choice("published table", name, list(catalogue.index))
    item = catalogue.loc[name]
    title = f"{item['paper']}, {item['item']}"
    if not applies:
        conclusion = (
            f"{title}: the comparison doesn't apply, "
            "because the data or the parameters are not the paper's."
        )
        return Comparison(conclusion=conclusion, table=pd.DataFrame(), cells=pd.DataFrame())

    paper = read(name)
    if isinstance(ours, Mapping):
        ours = pd.Series(ours).to_frame(paper.columns[0])
    entries = _list_entries(paper, _align_signs(ours, printed(name)), name)

    if replications is None:
        agreement = REPRODUCED
        matches = [_agrees(*values) for values in zip(entries["expected"], entries["ours"])]
    else:
        agreement = WITHIN_ERROR
        matches = _within_monte_carlo_error(entries, int(item["replications"]), replications)
    if not all(matches):
        unexplained = entries.loc[np.logical_not(matches), ["printed", "expected", "ours"]]
        raise PublishedMismatch(
            f"{title}: these numbers differ, and no reason is on record.\n{unexplained.to_string()}"
        )

    entries["status"] = entries["status"].replace("", agreement)
    texts = pd.Series([_side_by_side(entry) for entry in entries.itertuples()], entries.index)
    table = texts.unstack().reindex_like(paper).fillna("")
    return Comparison(
        conclusion=f"{title}: {_count_statuses(entries, agreement)}.",
        table=table.rename_axis(index=None, columns=None),
        notes=_explain_differences(entries, agreement),
        cells=entries,
    )


def _align_signs(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Give each row's eigenvector, in the columns q1, q2, …, the sign of the printed one."""
    ours = ours.reindex_like(paper).astype(float)
    columns = paper.filter(regex=r"^q\d+$").columns
    inner_products = (ours[columns] * paper[columns]).sum(axis=1)
    signs = np.where(inner_products < 0, -1, 1)
    ours[columns] = ours[columns].mul(signs, axis=0)
    return ours


def _list_entries(paper: pd.DataFrame, ours: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return one row for each printed number, with our value and the value expected of us.

    The expected value is the printed one, unless a difference is on record. Only such an entry has
    a status so far.
    """
    index = pd.MultiIndex.from_product([paper.index, paper.columns], names=["row", "column"])
    values = {"printed": paper.to_numpy().ravel(), "ours": ours.to_numpy().ravel()}
    entries = pd.DataFrame(values, index)
    entries = entries[entries["printed"] != ""]

    differences = read("differences")
    on_record = differences[differences.index == name].set_index(["row", "column"])
    entries = entries.join(on_record).fillna({"status": "", "expected": ""})
    entries["expected"] = entries["expected"].mask(entries["status"] == "", entries["printed"])
    entries["reason"] = entries["reason"].map(read("reasons")["text"])
    return entries


def _agrees(expected: str, ours: float) -> bool:
    """Tell whether our value meets an expectation.

    "0.450" means that it rounds to this number, "<1e-15" is a bound, "1..2" is a range, and an
    empty text accepts any finite value.
    """
    if not expected:
        return bool(np.isfinite(ours))
    if expected.startswith("<"):
        return 0 <= ours < float(expected[1:])
    if ".." in expected:
        low, high = map(float, expected.split(".."))
        return low <= ours <= high
    last_digit = 10.0 ** int(Decimal(expected).as_tuple().exponent)
    return abs(ours - float(expected)) <= ROUNDING_TOLERANCE * last_digit


def _within_monte_carlo_error(
    entries: pd.DataFrame, their_replications: int, our_replications: int
) -> list[bool]:
    """Tell for each entry whether two simulated rates may estimate the same probability."""
    from statsmodels.stats.multitest import multipletests

    pvalues = []
    for their_rate, our_rate in zip(entries["expected"].astype(float), entries["ours"]):
        if not 0 <= our_rate <= 1:
            pvalues.append(0.0)
            continue
        their_count = round(their_rate * their_replications)
        our_count = round(our_rate * our_replications)
        contingency_table = [
            [their_count, their_replications - their_count],
            [our_count, our_replications - our_count],
        ]
        pvalues.append(float(stats.fisher_exact(contingency_table).pvalue))
    rejections, *_ = multipletests(pvalues, FAMILYWISE_ERROR_RATE, "bonferroni")
    return [not rejected for rejected in rejections]


def _side_by_side(entry: pd.Series) -> str:
    """Write our value with as many digits as the paper's, which follows in brackets."""
    if "e" in entry.printed or 0 < entry.ours < SMALLEST_DECIMAL:
        ours = f"{entry.ours:.2e}"
    else:
        decimals = len(entry.printed.partition(".")[2])
        ours = f"{entry.ours:z.{decimals}f}"
    return f"{ours}{_MARKS.get(entry.status, '')} [{entry.printed}]"


def _count_statuses(entries: pd.DataFrame, agreement: str) -> str:
    counts = entries["status"].value_counts()
    agreeing = counts.get(agreement, 0)
    if agreeing == len(entries):
        return f"all {agreeing} numbers {agreement}"
    clauses = [f"{agreeing} of {len(entries)} numbers {agreement}"]
    if DIFFERS in counts:
        clauses.append(f"{counts[DIFFERS]} with a known difference")
    if UNCHECKED in counts:
        clauses.append(f"{counts[UNCHECKED]} {UNCHECKED}")
    return "; ".join(clauses)


def _explain_differences(entries: pd.DataFrame, agreement: str) -> tuple[str, ...]:
    """Return a key to the table of disagreements, and then one note for each reason."""
    exceptions = entries[entries["status"] != agreement]
    if exceptions.empty:
        return ()
    key = ["Our value comes first, and the printed one follows in brackets."]
    key += [text for status, text in _MARKS_EXPLAINED.items() if status in set(entries["status"])]
    by_reason = exceptions.groupby("reason", sort=False)
    notes = [f"{_locate(explained.index)}: {reason}" for reason, explained in by_reason]
    return (" ".join(key), *notes)


def _locate(index: pd.MultiIndex) -> str:
    """Name a few entries of a table by their row and column, and count a larger number."""
    if len(index) > MAX_NAMED_ENTRIES:
        return f"{len(index)} entries"
    return "; ".join(row if column == "value" else f"{row}, {column}" for row, column in index)
