"""A search from many starts for the best common axes, since one descent may end in a local optimum.

The first round descends from the given starts and from a few random ones. If they all end at the
same loss, that is the answer. Otherwise further rounds descend from reorderings and perturbations
of the best axes so far, and from more random axes, until a round brings no gain. The result for
one problem never depends on the others in its batch.

This search is our own. It can't guarantee the global optimum, and the evidence that it rarely
misses it comes from simulation (`benchmarks/optima.py`).
"""

from typing import NamedTuple

import numpy as np

from cpcbook.algebra.descent import Descent, descend
from cpcbook.algebra.diagonalise import DiagonalLoss
from cpcbook.algebra.matrices import orthogonal_factor
from cpcbook.arrays import Array
from cpcbook.costs import affordable_starts

# Two descents reached the same optimum if their losses differ by less. This is well above their
# own error, and changes a likelihood ratio statistic by only N times as much.
AGREEMENT = 1e-7
# The largest number of rounds after the first, which bounds the time.
MAX_ROUNDS = 8
# With up to this many variables, random starts are cheap and often find the best optimum.
MAX_THOROUGH_VARIABLES = 12
# The limits on the number of random starts in a later round of such a thorough search. Between
# them it is (p − 2)³, because the number of local optima grows quickly with p.
MIN_RANDOM_STARTS = 2
MAX_RANDOM_STARTS = 150
# With more variables random starts seldom win, so they get only one in this many starts.
RANDOM_START_RARITY = 8
# A poor start can crawl along a narrow valley for thousands of steps. Each start therefore gets a
# limited number, which grows with p, and only the winner is followed to convergence.
BASE_STEPS = 60
STEPS_PER_VARIABLE = 10


class Search(NamedTuple):
    """Each problem's best axes (b, p, p) and loss, and how many of its starts reached them."""

    axes: Array
    loss: Array
    converged: Array
    n_starts: Array
    n_agreeing: Array


def search(loss: DiagonalLoss, matrices: Array, given: Array, seed: int) -> Search:
    """Find common axes for matrices (b, k, p, p), starting also from `given` (b, s, p, p)."""
    b, k, p, _ = matrices.shape
    rng = np.random.default_rng(seed)
    budget = affordable_starts(k, p)
    steps = BASE_STEPS + STEPS_PER_VARIABLE * p
    best = Search(
        axes=np.empty((b, p, p)),
        loss=np.full(b, np.inf),
        converged=np.zeros(b, bool),
        n_starts=np.zeros(b, int),
        n_agreeing=np.zeros(b, int),
    )

    def adopt(problems: Array, descents: Descent, winners: tuple[Array, Array]) -> None:
        """Make the descents at the positions `winners` the best of these problems."""
        best.axes[problems] = descents.axes[winners]
        best.loss[problems] = descents.loss[winners]
        best.converged[problems] = descents.converged[winners]

    def random_axes(problems: Array, count: int) -> Array:
        """Apply the same random rotations to the first given start of every problem."""
        return given[problems, :1] @ orthogonal_factor(rng.standard_normal((count, p, p)))

    def run_round(problems: Array, *starts: Array) -> Array:
        """Descend from the starts, update the best, and tell which problems found a new optimum."""
        all_starts = np.concatenate(starts, axis=1)
        descents = descend(loss, matrices[problems], all_starts, steps, best.loss[problems])
        winner = descents.loss.argmin(axis=1)
        lowest = descents.loss.min(axis=1)
        new_optimum = lowest < best.loss[problems] - AGREEMENT
        improved = np.flatnonzero(lowest < best.loss[problems])
        adopt(problems[improved], descents, (improved, winner[improved]))

        agreeing = descents.loss < best.loss[problems, None] + AGREEMENT
        best.n_agreeing[problems[new_optimum]] = 0
        best.n_agreeing[problems] += agreeing.sum(axis=1)
        best.n_starts[problems] += descents.loss.shape[1]
        return new_optimum

    n_random_first, n_random_later = _random_start_counts(p, budget)
    problems = np.arange(b)
    run_round(problems, given, random_axes(problems, n_random_first))

    problems = problems[best.n_agreeing < best.n_starts]
    for _ in range(min(MAX_ROUNDS, budget // 2)):
        if not len(problems):
            break
        # The order of the axes matters only if the eigenvalues are ordered.
        orders = _column_orders(p, budget if loss.ordered else 0, rng)
        reordered = best.axes[problems][:, :, orders].swapaxes(1, 2)
        rotations = _local_rotations(p, min(budget // 2, p - 2), rng)
        perturbed = best.axes[problems, None] @ rotations
        gained = run_round(problems, reordered, perturbed, random_axes(problems, n_random_later))
        problems = problems[gained]

    unfinished = np.flatnonzero(~best.converged)
    if len(unfinished):
        finished = descend(loss, matrices[unfinished], best.axes[unfinished, None])
        adopt(unfinished, finished, (np.arange(len(unfinished)), np.zeros_like(unfinished)))
    return best


def _random_start_counts(p: int, budget: int) -> tuple[int, int]:
    """Return the number of random starts in the first round, and in each later one."""
    if p > MAX_THOROUGH_VARIABLES:
        return 0, 1 + budget // RANDOM_START_RARITY
    # With two variables, every local optimum lies near some group's own axes, which are given.
    first = 2 * (p - 1) if p > 2 else 0
    later = int(np.clip((p - 2) ** 3, MIN_RANDOM_STARTS, MAX_RANDOM_STARTS))
    return first, later


def _column_orders(p: int, count: int, rng: np.random.Generator) -> Array:
    """List up to `count` orders that move one column to another place, most often a nearby one."""
    # Moving a column one place back is the same as moving its neighbour one place forward.
    moves = np.array(
        [(old, new) for old in range(p) for new in range(p) if old - new not in (0, 1)]
    )
    priority = np.abs(moves[:, 0] - moves[:, 1]) * rng.random(len(moves))
    chosen = moves[priority.argsort()[:count]]
    orders = [np.insert(np.delete(np.arange(p), old), new, old) for old, new in chosen]
    return np.array(orders, dtype=int).reshape(-1, p)


def _local_rotations(p: int, count: int, rng: np.random.Generator) -> Array:
    """List orthogonal matrices that each mix a random run of up to about 2p/3 adjacent columns."""
    rotations = np.tile(np.eye(p), (count, 1, 1))
    longest_run = max(3, 2 * p // 3)
    for rotation in rotations:
        length = rng.integers(2, longest_run + 1)
        first = rng.integers(p - length + 1)
        run = slice(first, first + length)
        rotation[run, run] = orthogonal_factor(rng.standard_normal((length, length)))
    return rotations
