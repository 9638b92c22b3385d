"""Search for the best common axes, where a single descent may end in a local optimum.

The first round descends from the given starts and a few random ones. If all end at the same loss,
that is the answer. Otherwise further rounds descend from reorderings and shakes of the best axes,
and from more random ones, until a round brings no gain. What happens to one problem never depends
on the others in its batch.
"""

from typing import NamedTuple

import numpy as np

from cpcbook.algebra.descent import Descent, descend
from cpcbook.algebra.diagonalise import DiagonalLoss
from cpcbook.algebra.matrices import orthogonal_factor
from cpcbook.arrays import Array
from cpcbook.costs import affordable_starts

AGREEMENT = 1e-7
MAX_ROUNDS = 8
THOROUGH = 12  # up to this many variables, random starts are cheap and often succeed


class Search(NamedTuple):
    axes: Array
    loss: Array
    converged: Array
    n_starts: Array
    n_agreeing: Array


def search(loss: DiagonalLoss, matrices: Array, given: Array, seed: int) -> Search:
    """Find common axes for matrices (b, k, p, p), starting also from `given` (b, s, p, p)."""
    b, k, p, _ = matrices.shape
    rng = np.random.default_rng(seed)
    width = affordable_starts(k, p)
    best = Search(
        axes=np.empty((b, p, p)),
        loss=np.full(b, np.inf),
        converged=np.zeros(b, bool),
        n_starts=np.zeros(b, int),
        n_agreeing=np.zeros(b, int),
    )
    base = given[:, :1]

    def adopt(problems: Array, found: Descent, which: tuple[Array, Array]) -> None:
        best.axes[problems] = found.axes[which]
        best.loss[problems] = found.loss[which]
        best.converged[problems] = found.converged[which]

    def scattered(problems: Array, count: int) -> Array:
        return base[problems] @ orthogonal_factor(rng.standard_normal((count, p, p)))

    def attempt(problems: Array, *starts: Array) -> Array:
        """Descend, keep the best so far, and tell which problems gained."""
        joined = np.concatenate(starts, axis=1)
        found = descend(loss, matrices[problems], joined, 60 + 10 * p, best.loss[problems])
        winner, lowest = found.loss.argmin(axis=1), found.loss.min(axis=1)
        gained = lowest < best.loss[problems] - AGREEMENT
        better = np.flatnonzero(lowest < best.loss[problems])
        adopt(problems[better], found, (better, winner[better]))
        best.n_agreeing[problems[gained]] = 0
        best.n_agreeing[problems] += (found.loss < best.loss[problems, None] + AGREEMENT).sum(1)
        best.n_starts[problems] += found.loss.shape[1]
        return gained

    problems = np.arange(b)
    # In the plane every valley lies around some group's own axes.
    attempt(problems, given, scattered(problems, 2 * (p - 1) if 2 < p <= THOROUGH else 0))
    problems = problems[best.n_agreeing < best.n_starts]
    for _ in range(min(MAX_ROUNDS, width // 2)):
        if not len(problems):
            break
        moves = _moves(p, width if loss.ordered else 0, rng)
        reordered = best.axes[problems][:, :, moves].swapaxes(1, 2)
        # The number of local optima grows fast with p.
        count = int(np.clip((p - 2) ** 3, 2, 150)) if p <= THOROUGH else 1 + width // 8
        shaken = best.axes[problems, None] @ _shakes(p, min(width // 2, p - 2), rng)
        problems = problems[attempt(problems, reordered, shaken, scattered(problems, count))]
    # A hopeless start can crawl along a narrow valley, so only the winner gets unlimited steps.
    slow = np.flatnonzero(~best.converged)
    if len(slow):
        polished = descend(loss, matrices[slow], best.axes[slow, None])
        adopt(slow, polished, (np.arange(len(slow)), np.zeros_like(slow)))
    return best


def _moves(p: int, count: int, rng: np.random.Generator) -> Array:
    """List column orders that take one column out and put it back elsewhere, mostly nearby."""
    pairs = np.array([(j, to) for j in range(p) for to in range(p) if to not in (j, j - 1)])
    reach = np.abs(pairs[:, 0] - pairs[:, 1]) * rng.random(len(pairs))
    orders = [
        np.insert(np.delete(np.arange(p), j), to, j) for j, to in pairs[reach.argsort()[:count]]
    ]
    return np.array(orders, dtype=int).reshape(-1, p)


def _shakes(p: int, count: int, rng: np.random.Generator) -> Array:
    """List rotations that each mix a run of neighbouring columns at random."""
    turns = np.tile(np.eye(p), (count, 1, 1))
    for turn in turns:
        size = rng.integers(2, max(3, 2 * p // 3) + 1)
        first = rng.integers(p - size + 1)
        run = slice(first, first + size)
        turn[run, run] = orthogonal_factor(rng.standard_normal((size, size)))
    return turns
