"""Gross outliers, each named by its row and by the column that is most to blame."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook import costs
from cpcbook.algebra.residuals import KEPT_SHARE, residuals
from cpcbook.analysis.by_group import (
    original,
    work,
)
from cpcbook.analysis.steps import quietly
from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.estimate.scatter import group_scatters, resolve
from cpcbook.inputs.groups import Groups, samples_of

FALSE_ALARM = 0.001  # the chance that normal data have any gross outlier
FAR = 1.5  # times the radius beyond which the reweighted scatter ignores a row
FAR_IN_ONE_COLUMN = 12  # MADs


class Outlying(NamedTuple):
    """The gross outliers, worst first, and for every row of each group the column most to blame.

    `table` is indexed by row, and holds each one's `group`, `column` and `distance`. `bulk` marks
    the rows that the reweighted scatter keeps, if it was fitted.
    """

    table: pd.DataFrame
    columns: list[Array]
    bulk: list[Array] | None = None


class Far(NamedTuple):
    """For each row of a group: its distance if it is gross and else 0, and its worst column."""

    distance: Array
    column: Array


def gross_outliers(groups: Groups, seed: int) -> Outlying:
    """Search by distance from the bulk; where that can't be found, one column at a time."""
    if groups.data is None:
        return Outlying(pd.DataFrame(columns=["group", "column", "distance"]), [])
    variables, data = original(groups)
    far = [_by_column(rows) for rows in data]
    seconds = costs.robust_fits(work(groups), "reweighted")
    bulk = None
    if seconds <= costs.MAIN_TEST_BUDGET / (1 if any(f.distance.any() for f in far) else 5):
        with contextlib.suppress(InputError):
            bulk = bulk_of(groups, seed)
    if bulk is not None:
        by_distance = _by_distance(groups, bulk)
        if groups.reduction is not None:
            # The components may have missed a far cell, and name no column.
            by_distance = [
                Far(np.where(d.distance > 0, d.distance, f.distance), f.column)
                for d, f in zip(by_distance, far)
            ]
        far = by_distance
    found = [
        (labels[i], name, variables[column[i]], distance[i])
        for labels, name, (distance, column) in zip(groups.rows, groups.names, far)
        for i in np.flatnonzero(distance)
    ]
    table = pd.DataFrame(found, columns=["row", "group", "column", "distance"]).set_index("row")
    return Outlying(table.sort_values("distance", ascending=False), [f.column for f in far], bulk)


def bulk_of(groups: Groups, seed: int) -> list[Array]:
    """Mark the rows that the reweighted scatter keeps, or raise `InputError` if there is none."""
    samples = quietly(lambda: group_scatters(groups, resolve("reweighted", seed))).samples
    return [np.asarray(rows.kept)[0] for rows in samples]


def largest_cells(mads: Array) -> Array:
    """Return each row's largest cell, given all cells in MADs.

    A small group's MAD is often tiny by chance, so its distances count for less.
    """
    return mads.max(axis=1) / max(1, 20 / len(mads))


def in_mads(rows: Array) -> Array:
    """Return each cell's distance from its column's median.

    Where most cells tie, so that the MAD is 0, that of the other cells serves.
    """
    gaps = np.abs(rows - np.median(rows, axis=0))
    spreads = np.median(gaps, axis=0)
    for j in np.flatnonzero(spreads == 0):
        others = gaps[gaps[:, j] > 0, j]
        spreads[j] = np.quantile(others, 0.5, method="lower") if len(others) else np.inf
    return gaps / spreads * stats.norm.ppf(0.75)


def _by_column(rows: Array) -> Far:
    mads = in_mads(rows)
    gross = largest_cells(mads) > FAR_IN_ONE_COLUMN
    # A column's only untied cell can still be to blame.
    sds = np.abs(rows - np.median(rows, axis=0)) / np.maximum(rows.std(axis=0), 1e-300)
    return Far(np.where(gross, mads.max(axis=1), 0), np.maximum(mads, sds).argmax(axis=1))


def _by_distance(groups: Groups, bulk: list[Array]) -> list[Far]:
    """Measure from the mean and covariance of the bulk."""
    p, scores = len(groups.variables), []
    for rows, kept in zip(samples_of(groups), bulk):
        found = residuals(rows._replace(kept=kept[None]))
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
