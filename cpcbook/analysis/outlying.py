"""Gross outliers, each named by its row and by the column that is most to blame."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.algebra.residuals import KEPT_SHARE, residuals
from cpcbook.analysis import costs
from cpcbook.analysis.steps import quietly
from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.estimate.scatter import group_scatters, resolve
from cpcbook.inputs.access import original
from cpcbook.inputs.groups import Groups

FALSE_ALARM = 0.001  # the chance that normal data have any gross outlier
FAR = 1.5  # times the radius beyond which the reweighted scatter ignores a row
FAR_IN_ONE_COLUMN = 12  # MADs


class Outlying(NamedTuple):
    """The gross outliers, worst first, and whether the reweighted scatter suits the groups.

    `table` is indexed by row, and holds each one's `group`, `column` and `distance`.
    """

    table: pd.DataFrame
    can_reweight: bool


class Far(NamedTuple):
    """For each row of a group: its distance if it is gross and else 0, and its worst column."""

    distance: Array
    column: Array


def gross_outliers(groups: Groups, seed: int) -> Outlying:
    """Search by distance from the bulk; where that can't be found, one column at a time."""
    if groups.data is None:
        return Outlying(pd.DataFrame(columns=["group", "column", "distance"]), False)
    variables, data = original(groups)
    far = [_by_column(rows) for rows in data]
    slow = costs.robust_fits(groups, "reweighted", constants=False) > costs.LEADING / 5
    by_distance = (
        _by_distance(groups, seed) if not slow or any(f.distance.any() for f in far) else None
    )
    found = []
    for h, (distance, column) in enumerate(by_distance or far):
        if groups.reduction is not None:
            column = _mads(data[h]).argmax(axis=1)
        for i in np.flatnonzero(distance):
            found.append(
                ((groups.rows or ())[h][i], groups.names[h], variables[column[i]], distance[i])
            )
    table = pd.DataFrame(found, columns=["row", "group", "column", "distance"]).set_index("row")
    return Outlying(table.sort_values("distance", ascending=False), by_distance is not None)


def _mads(rows: Array) -> Array:
    gaps = np.abs(rows - np.median(rows, axis=0))
    spread = np.median(gaps, axis=0) / stats.norm.ppf(0.75)
    return gaps / np.where(spread > 0, spread, np.inf)


def _by_column(rows: Array) -> Far:
    mads = _mads(rows)
    # A small group's MAD is often tiny by chance.
    gross = mads.max(axis=1) > FAR_IN_ONE_COLUMN * max(1, 20 / len(rows))
    return Far(np.where(gross, mads.max(axis=1), 0), mads.argmax(axis=1))


def _by_distance(groups: Groups, seed: int) -> list[Far] | None:
    """Measure from the reweighted scatter, if the groups allow one."""
    try:
        samples = quietly(lambda: group_scatters(groups, resolve("reweighted", seed))).samples
    except InputError:
        return None
    p, scores = len(groups.variables), []
    for rows in samples:
        found = residuals(rows)
        gaps, df = found.values[0], found.df[0]
        units = np.sqrt(np.diag(found.covariance[0]))
        precision = np.linalg.inv(found.covariance[0] / np.outer(units, units))
        pulls = gaps / units @ precision
        squares = np.vecdot(pulls, gaps / units) / (1 + found.hat[0])
        rare = stats.f.isf(FALSE_ALARM / groups.sizes.sum(), p, df - p + 1) * df * p / (df - p + 1)
        gross = squares > max(rare, FAR**2 * stats.chi2.ppf(KEPT_SHARE, p))
        # The worst column is the one that the row's other columns predict least well.
        worst = np.argmax(pulls**2 / np.diag(precision), axis=1)
        scores.append(Far(np.where(gross, np.sqrt(squares), 0), worst))
    return scores
