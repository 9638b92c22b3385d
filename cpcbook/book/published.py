"""Set the papers' printed numbers beside ours. `data/README.md` describes the files."""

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
# The chance that a correct simulated table fails. A whole class may run it, each with a seed.
FALSE_ALARM = 0.00001
_MARKS = {DIFFERS: " ≠", UNCHECKED: " ?"}
_KEY = {
    DIFFERS: "≠ marks a known difference.",
    UNCHECKED: "? marks a number that can't be checked.",
}


class PublishedMismatch(AssertionError):
    """One of our numbers differs from the printed one, and no reason is on record."""


@record
class Comparison(Result):
    """`cells` has one row to a printed number; `table` lays them out as the paper does.

    It prints as a count, and the numbers that disagree.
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
    """Return a published table as numbers; a bound such as <1e-15 counts as zero.

    Examples
    --------
    >>> float(book.printed("greselin_punzo/table_5").loc["VEV", "lr"])
    11.34
    """
    return read(name).map(lambda text: 0.0 if "<" in text else float(text or "nan")).astype(float)


def compare(
    name: str,
    ours: pd.DataFrame | Mapping[str, float],
    *,
    applies: bool = True,
    replications: int | None = None,
) -> Comparison:
    """Count the printed numbers that agree with ours, and show the rest with their reasons.

    A difference that has no reason on record raises an error.

    Parameters
    ----------
    ours : DataFrame or mapping
        Labelled as the published file is. Axes are compared up to sign.
    applies : bool
        False if the chapter's parameters aren't the paper's: nothing is then compared.
    replications : int, optional
        Ours, for a simulated table. Cells are then compared by Fisher's exact test.

    Examples
    --------
    >>> ours = cb.closed_test(iris).table.eval("minus_2_loglik = -2 * loglik")
    >>> book.compare("greselin_punzo/table_5", ours)
    Greselin and Punzo, Table 5: all 72 numbers reproduced.
    """
    catalogue = read("catalogue").reset_index().set_index("file").drop("")
    check_choice("published table", name, list(catalogue.index))
    entry = catalogue.loc[name]
    title = f"{entry['paper']}, {entry['item']}"
    if not applies:
        conclusion = f"{title}: the comparison doesn't apply, since data or parameters differ."
        return Comparison(conclusion=conclusion, table=pd.DataFrame(), cells=pd.DataFrame())

    paper = read(name)
    if isinstance(ours, Mapping):
        ours = pd.Series(ours).to_frame(paper.columns[0])
    cells = _pair(paper, _align_signs(ours, printed(name)), name)
    if replications is None:
        cells["matches"] = [_agrees(*pair) for pair in zip(cells["expected"], cells["ours"])]
    else:
        theirs = int(entry["replications"])
        cells["matches"] = _within_error(cells, theirs, replications)
    if not cells["matches"].all():
        wrong = cells.loc[~cells["matches"], ["printed", "expected", "ours"]]
        raise PublishedMismatch(f"{title}: unexplained differences.\n{wrong.to_string()}")

    agreed = REPRODUCED if replications is None else WITHIN_ERROR
    cells["status"] = cells["status"].replace("", agreed)
    shown = [_side_by_side(cell) for cell in cells.itertuples()]
    table = pd.Series(shown, cells.index).unstack().reindex_like(paper).fillna("")
    reasons = cells[cells["status"] != agreed].groupby("reason", sort=False)
    counts = cells["status"].value_counts()
    summary = f"{counts.get(agreed, 0)} of {len(cells)} numbers {agreed}"
    if len(counts) == 1 and agreed in counts:
        summary = f"all {len(cells)} numbers {agreed}"
    if DIFFERS in counts:
        summary += f"; {counts[DIFFERS]} with a known difference"
    if UNCHECKED in counts:
        summary += f"; {counts[UNCHECKED]} {UNCHECKED}"
    key = " ".join(
        ["Ours first, then the printed number.", *(_KEY[s] for s in _KEY if s in counts)]
    )
    notes = [f"{_places(group.index)}: {reason}" for reason, group in reasons]
    return Comparison(
        conclusion=f"{title}: {summary}.",
        table=table.rename_axis(index=None, columns=None),
        notes=(key, *notes) if notes else (),
        cells=cells.drop(columns="matches"),
    )


def _align_signs(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Flip each row's axis, in the columns q1, q2, …, toward the printed one."""
    ours = ours.reindex_like(paper).astype(float)
    axis = paper.filter(regex=r"^q\d+$").columns
    flips = np.where((ours[axis] * paper[axis]).sum(axis=1) < 0, -1, 1)
    ours[axis] = ours[axis].mul(flips, axis=0)
    return ours


def _pair(paper: pd.DataFrame, ours: pd.DataFrame, name: str) -> pd.DataFrame:
    """List each printed cell with our value, and the value that is on record for it."""
    index = pd.MultiIndex.from_product([paper.index, paper.columns], names=["row", "column"])
    cells = pd.DataFrame(
        {"printed": paper.to_numpy().ravel(), "ours": ours.to_numpy().ravel()}, index
    )
    known = read("differences").query("file == @name").set_index(["row", "column"])
    cells = cells[cells["printed"] != ""].join(known).fillna({"status": "", "expected": ""})
    cells["expected"] = cells["expected"].mask(cells["status"] == "", cells["printed"])
    cells["reason"] = cells["reason"].map(read("reasons")["text"])
    return cells


def _agrees(expected: str, ours: float) -> bool:
    """Read 0.450 as "rounds to it", <1e-15 as a bound, and 1..2 as a range."""
    if not expected:
        return bool(np.isfinite(ours))
    if expected.startswith("<"):
        return 0 <= ours < float(expected[1:])
    if ".." in expected:
        low, high = map(float, expected.split(".."))
        return low <= ours <= high
    return abs(ours - float(expected)) <= 0.5000001 * _last_digit(expected)


def _last_digit(text: str) -> float:
    return 10.0 ** int(Decimal(text).as_tuple().exponent)


def _within_error(cells: pd.DataFrame, theirs: int, ours: int) -> list[bool]:
    from statsmodels.stats.multitest import multipletests

    def pvalue(expected: float, rate: float) -> float:
        if not 0 <= rate <= 1:
            return 0.0
        a, b = round(expected * theirs), round(rate * ours)
        return float(stats.fisher_exact([[a, theirs - a], [b, ours - b]]).pvalue)

    pvalues = list(map(pvalue, cells["expected"].astype(float), cells["ours"]))
    return [not rejected for rejected in multipletests(pvalues, FALSE_ALARM, "bonferroni")[0]]


def _side_by_side(cell: pd.Series) -> str:
    if "e" in cell.printed or 0 < cell.ours < 1e-6:
        ours = f"{cell.ours:.2e}"
    else:
        digits = len(cell.printed.partition(".")[2])
        ours = f"{cell.ours:z.{digits}f}"
    mark = _MARKS.get(cell.status, "")
    return f"{ours}{mark} [{cell.printed}]"


def _places(index: pd.MultiIndex) -> str:
    if len(index) > 3:
        return f"{len(index)} cells"
    return "; ".join(row if column == "value" else f"{row}, {column}" for row, column in index)
