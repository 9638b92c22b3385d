"""Flag rows by their Stahel–Donoho outlyingness."""

import pandas as pd

from cpcbook.arrays import Seed
from cpcbook.errors import check_probability
from cpcbook.estimate.scatter import abridged, fit_group
from cpcbook.estimate.stahel_donoho import StahelDonoho
from cpcbook.inputs.groups import Groups, raw_data
from cpcbook.results import Result, record

SHOWN = 20


@record
class Outliers(Result):
    """`rows` lists every row's group, outlyingness, cutoff and flag; `table` the worst flagged.

    Examples
    --------
    >>> groups = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status")
    >>> cb.outliers(groups).rows.columns.tolist()
    ['group', 'outlyingness', 'cutoff', 'flagged']
    """

    rows: pd.DataFrame


def outliers(groups: Groups, *, alpha: float = 0.01, rng: Seed = 0) -> Outliers:
    """Flag the rows that are too outlying for a normal group of that size and dimension.

    `alpha` is the chance that a clean group has any row flagged. The cutoff is simulated.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(size=(2, 50, 2))
    >>> rows[1, 7] += 20
    >>> cb.outliers(cb.Groups.from_arrays({"a": rows[0], "b": rows[1]})).table.index.tolist()
    ["7 of group 'b'"]
    """
    data = raw_data(groups, "Flagging outliers")
    check_probability("alpha", alpha)
    estimator, parts, notes = StahelDonoho(rng=rng), [], []
    for name, values, index in zip(groups.names, data, groups.rows or ()):
        fitted, remarks = fit_group(estimator, name, values)
        cutoff = estimator.outlier_cutoff(values.shape[1], len(values), alpha=alpha)
        columns = {"group": name, "outlyingness": fitted.outlyingness, "cutoff": cutoff}
        parts.append(pd.DataFrame(columns, pd.Index(index.to_flat_index(), name="row")))
        notes += remarks
    rows, notes = pd.concat(parts), abridged(notes)
    if groups.covariates:
        notes.append("The rows are residuals, and the cutoff doesn't allow for their regression.")
    rows["flagged"] = rows["outlyingness"] > rows["cutoff"]
    flagged = rows[rows["flagged"]].drop(columns="flagged")
    if len(flagged) > SHOWN:
        notes.append(f"The table shows the {SHOWN} most outlying rows.")
    return Outliers(
        conclusion=f"{len(flagged) or 'None'} of {len(rows)} rows "
        f"{'are' if len(flagged) > 1 else 'is'} too outlying for a normal group.",
        table=flagged.nlargest(SHOWN, "outlyingness"),
        notes=tuple(notes),
        rows=rows,
    )
