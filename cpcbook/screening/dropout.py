"""Whether the rows dropped for a missing value may have biased the groups that remain."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.arrays import Array
from cpcbook.notes import Note, alert
from cpcbook.text import listed

MANY = 0.2  # of all rows
UNEVEN = 0.1  # between two groups' shares
FEWEST = 5  # dropped rows that can show a pattern
FALSE_ALARM = 0.002


def on_dropout(values: Array, codes: Array, gaps: pd.DataFrame, names: Sequence[str]) -> list[Note]:
    """Raise an alert if the dropped rows are many, uneven between groups, or unlike the others.

    `codes` gives each row's group, or −1. `gaps` marks what is missing, the measurements first.
    """
    dropped = gaps.any(axis=1).to_numpy() & (codes >= 0)
    if dropped.sum() < FEWEST:
        return []
    totals = np.bincount(codes[codes >= 0], minlength=len(names))
    lost = np.bincount(codes[dropped], minlength=len(names))
    shares, overall = lost / np.maximum(totals, 1), lost.sum() / totals.sum()
    signs = [f"are {overall:.0%} of all"] if overall > MANY else []
    excess = np.sum(totals * (shares - overall) ** 2) / max(overall * (1 - overall), 1e-12)
    if np.ptp(shares) > UNEVEN and stats.chi2.sf(excess, len(names) - 1) < FALSE_ALARM:
        most, least = int(shares.argmax()), int(shares.argmin())
        signs.append(
            f"make up {shares[most]:.0%} of group {names[most]!r} but {shares[least]:.0%} of "
            f"{names[least]!r}"
        )
    if unlike := _unlike(values, codes, dropped):
        signs.append(f"differ from the kept ones in {listed(gaps.columns[unlike], 3)}")
    if not signs:
        return []
    text = (
        f"The rows dropped for a missing value {', and '.join(signs)}. Losing rows by their values "
        "can make equal groups differ."
    )
    p, worst = values.shape[1], int(gaps[dropped].sum().argmax())
    if worst >= p or p < 3:
        return [alert(text)]
    return [
        alert(f"{text} See whether the answer holds with more rows", exclude=[gaps.columns[worst]])
    ]


def _unlike(values: Array, codes: Array, dropped: Array) -> list[int]:
    """Return the columns whose ranks differ between some group's dropped and kept rows."""
    pvalues = {}
    for h in np.flatnonzero(np.bincount(codes[dropped]) >= FEWEST):
        rows = np.flatnonzero(codes == h)
        rows = rows[:: 1 + len(rows) // 5000]  # which show any gap that matters
        for j, column in enumerate(values[rows].T):
            gone, kept = column[dropped[rows] & ~np.isnan(column)], column[~dropped[rows]]
            if min(len(gone), len(kept)) >= FEWEST:
                pvalues[h, j] = stats.ranksums(gone, kept).pvalue
    return sorted({j for (_, j), pvalue in pvalues.items() if pvalue * len(pvalues) < FALSE_ALARM})
