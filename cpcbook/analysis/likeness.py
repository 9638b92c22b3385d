"""Notice rows that aren't independent: tied by an unused column, or alike in succession."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from cpcbook.arrays import Array
from cpcbook.inputs.covariates import Predictor, joined
from cpcbook.inputs.groups import Groups
from cpcbook.notes import Note, alert
from cpcbook.text import listed

FALSE_TIE = 0.01  # the chance of an alert on independent rows, for all the columns together
FALSE_SUCCESSION = 0.002
LEAST_SHARE = 0.02  # of the variance that a column's levels must account for
LEAST_SUCCESSION = 0.2  # a correlation that makes variances 8% noisier
FEW_LEVELS = 5
MOST_ROWS = 50_000  # which show any likeness that matters
MOST_RUNS = 10  # of a column by which a group's rows are sorted


class Tie(NamedTuple):
    """A column whose levels hold alike rows. `share` is the correlation of two such rows."""

    pvalue: float
    share: float
    name: str
    n_levels: int
    few: bool


def on_likeness(groups: Groups) -> list[Note]:
    """Raise alerts that offer clusters or covariates, unless the user has named clusters."""
    if groups.data is None or groups.clusters is not None:
        return []
    most = max(500, MOST_ROWS // len(groups.names))
    data = [rows[:most] for rows in groups.data]
    idle = [
        {n: c.take(np.arange(len(x))) for n, c in p.idle.items()}
        for p, x in zip(groups._parts, data)
    ]
    ties = _ties(data, {name: joined([own[name] for own in idle]) for name in idle[0]})
    clusters, factors = ([tie for tie in ties if tie.few == few] for few in (False, True))
    notes = [_on_clusters(clusters)] if clusters else _on_succession(data, idle)
    if factors:
        names = [tie.name for tie in factors[:3]]
        text = (
            f"Within the groups, rows differ by {listed(names)}, and that counts as the groups' "
            "own variation. To compare what is left, regress it out"
        )
        notes.append(alert(text, covariates=[*groups.covariates, *names]))
    return notes


def _on_clusters(ties: list[Tie]) -> Note:
    best, others = ties[0], [tie.name for tie in ties[1:]]
    also = f", as are those that share their {listed(others, 3)}" if others else ""
    return alert(
        f"Rows that share their {best.name!r} ({best.n_levels:,} values) are more alike than "
        f"chance allows{also}. The p-values assume independent rows, and can be far off. Treat "
        "each set of them as one unit",
        cluster=best.name,
    )


def _ties(data: list[Array], idle: dict[str, Predictor]) -> list[Tie]:
    """Return the columns that tie rows together, the clearest first."""
    if not idle:
        return []
    scores = np.concatenate([_normal_scores(rows) for rows in data])
    owners = np.repeat(np.arange(len(data)), [len(rows) for rows in data])
    ties = [
        _tie(name, column, scores, owners, FALSE_TIE / len(idle)) for name, column in idle.items()
    ]
    return sorted(filter(None, ties), key=lambda tie: (tie.pvalue, -tie.share))


def _tie(name: str, column: Predictor, scores: Array, owners: Array, level: float) -> Tie | None:
    known = column.values >= 0 if column.categorical else np.isfinite(column.values)
    n_levels = len(np.unique(column.values[known]))
    # A row that shares its value with no other has nothing to tell.
    known &= pd.Series(column.values).duplicated(keep=False).to_numpy()
    if not known.any():
        return None
    values, z, owners = column.values[known], scores[known], pd.factorize(owners[known])[0]
    pvalue, share = _between_levels(z, values, owners)
    if pvalue > level or share < LEAST_SHARE:
        return None
    most = int(pd.Series(values).groupby(owners).nunique().max())
    few = n_levels <= FEW_LEVELS or most <= 3
    if not column.categorical and not few:
        # Rows with one value of an unused trait are alike too, but so are those with near values.
        for own in owners == np.unique(owners)[:, None]:
            z[own] = _detrended(z[own], values[own], degree=1 if most < 20 else 3)
        still, left = _between_levels(z, values, owners)
        if still > FALSE_TIE or left < LEAST_SHARE:
            return None
    return Tie(pvalue, share, name, n_levels, few)


def _between_levels(scores: Array, values: Array, owners: Array) -> tuple[float, float]:
    """Return the p-value of Pillai's trace for the values' levels, and their share of variance."""
    levels = pd.factorize(values)[0]
    sizes, counts = np.bincount(owners), np.bincount(levels)
    cells, n = np.unique(levels * len(sizes) + owners, return_counts=True)
    # The groups' means have taken a part of the levels' degrees of freedom.
    between = len(counts) - np.sum(n**2 / counts[cells // len(sizes)] / sizes[cells % len(sizes)])
    total, frame = len(scores) - len(sizes), pd.DataFrame(scores)
    z = linalg.orth(frame - frame.groupby(owners).transform("mean"), rcond=1e-8)
    if not (p := z.shape[1]) or between < 0.5 or total - between < 2:
        return 1, 0
    explained = np.sum(pd.DataFrame(z).groupby(levels).sum().to_numpy() ** 2 / counts[:, None]) / p
    pvalue = stats.beta.sf(explained, p * between / 2, p * (total - between) / 2)
    return float(pvalue), float(1 - (1 - explained) * total / (total - between))


def _on_succession(data: list[Array], idle: list[dict[str, Predictor]]) -> list[Note]:
    """Correlate each row with the next, once the effect of any sorting is taken out."""
    runs = [run for rows, own in zip(data, idle) for run in _runs(rows, own) if len(run) >= 12]
    lagged = variance = total = 0.0
    for run in runs:
        steps = np.diff(run, axis=0)
        unsorted = run[:, (steps > 0).any(axis=0) & (steps < 0).any(axis=0)]
        z = _detrended(_normal_scores(unsorted), np.arange(len(run)))
        lagged, total = lagged + np.sum(z[1:] * z[:-1]), total + np.sum(z**2)
        variance += np.sum((z.T @ z) ** 2) / len(z)
    if lagged <= max(LEAST_SUCCESSION * total, stats.norm.isf(FALSE_SUCCESSION) * variance**0.5):
        return []
    text = (
        f"Successive rows are alike (correlation {lagged / total:.2f}), as in a time series or "
        "repeated recordings. The tests assume independent rows, so the p-values are too small. "
        "Add a column that names each subject or long stretch of rows"
    )
    return [alert(text, cluster=...)]


def _runs(rows: Array, idle: dict[str, Predictor]) -> list[Array]:
    """Cut a group's rows wherever a column changes by which they seem to be sorted."""
    changes = [
        np.flatnonzero(np.diff(np.nan_to_num(column.values))) + 1 for column in idle.values()
    ]
    return np.split(rows, sorted({int(i) for own in changes if len(own) < MOST_RUNS for i in own}))


def _normal_scores(values: Array) -> Array:
    """Replace each column by its ranks on a normal scale, which no far row can sway."""
    return special.ndtri(stats.rankdata(values, axis=0) / (len(values) + 1))


def _detrended(scores: Array, values: Array, degree: int = 3) -> Array:
    """Remove a smooth dependence on the values."""
    basis = linalg.orth(np.vander(_normal_scores(values), degree + 1))
    return scores - basis @ (basis.T @ scores)
