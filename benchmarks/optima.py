"""How often the search for EVE and VVE ends above the best of 300 further random starts."""

from common import header, row

# isort: split
import numpy as np
from scipy import stats

import cpcbook as cb
from cpcbook.algebra.descent import descend
from cpcbook.algebra.diagonalise import DiagonalLoss


def problem(p: int, kind: int, rng: np.random.Generator) -> cb.Groups:
    """Two to five groups of unequal sizes: equal, on common axes in any order, or unrelated."""
    k, spread = int(rng.integers(2, 6)), rng.choice([0.3, 1, 2.5])
    axes = stats.ortho_group.rvs(p, k, random_state=rng)[[0] * k if kind < 2 else slice(None)]
    values = np.exp(spread * rng.normal(size=(k, 1, p)))[[0] * k if kind < 1 else slice(None)]
    return cb.simulate.sample(axes * values @ axes.mT, rng.integers(p + 3, 200, k), rng=rng)


def excess(groups: cb.Groups, model: str, rng: np.random.Generator) -> tuple[float, float]:
    """Return our ratio's excess over the reference, and the reference."""
    n, S = groups.sizes, groups.covariances
    loss = DiagonalLoss(n / n.sum(), ordered=True, equal_volume=model == "EVE")
    starts = stats.ortho_group.rvs(S.shape[-1], 300, random_state=rng)
    best = descend(loss, S[None], starts[None], 300).loss.min() * n.sum()
    best -= n @ np.linalg.slogdet(S).logabsdet
    return 2 * (cb.fit(groups, "VVV").loglik - cb.fit(groups, model).loglik) - best, best


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    header("p", "fits", "misses by over 0.001", "worst miss", "LR of that fit")
    for p, count in (2, 60), (4, 60), (6, 60), (10, 30), (20, 9):
        problems = [problem(p, i % 3, rng) for i in range(count)]
        gaps = [excess(groups, model, rng) for groups in problems for model in ("EVE", "VVE")]
        misses, (gap, lr) = sum(gap > 1e-3 for gap, _ in gaps), max(gaps)
        row(p, len(gaps), misses, *((f"{gap:.2f}", f"{lr:.0f}") if misses else ("", "")))
