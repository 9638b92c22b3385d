"""Minimise a loss over orthogonal axes, for a whole batch of problems at once.

Each step rotates the axes Q in all p(p − 1)/2 planes together:

    Q ← Q (I − A/2)⁻¹ (I + A/2),

where the skew-symmetric matrix A holds one angle for each plane. This Cayley transform keeps Q
orthogonal. The angles come from Fisher scoring, which divides the gradient in each plane by the
expected curvature in that plane. The expectation is right only if the groups do have common axes,
so the scoring step is corrected by L-BFGS, which keeps convergence fast when they don't.

The combination is our own. It solves the same likelihood equations as the algorithm of Flury and
Gautschi (1986), which rotates one plane at a time.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cpcbook.arrays import Array

# A loss takes the axes Q (b, p, p) and their images SQ (b, k, p, p), and returns three arrays:
# its value (b,); a matrix G (b, p, p) such that the gradient by the angles is 2(G − G′); and a
# matrix C (b, p, p) such that the expected curvature in each plane is 2(C + C′).
Loss: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]

# A descent has converged when its next step promises a smaller gain than this, which is close to
# the rounding error of a sum of logarithms.
TOLERANCE = 1e-13
# A descent is abandoned when its next step promises less than this share of its distance from the
# best loss known, since it would need thousands of such steps to catch up.
HOPELESS_SHARE = 1e-4
# A safeguard against endless loops. A typical descent takes a few dozen steps.
MAX_STEPS = 2000
# The number of past steps that L-BFGS remembers. Each one adds work to every step.
MEMORY = 5
# L-BFGS ignores a past step whose curvature s′y is below this, as it may be rounding error.
MIN_CURVATURE = 1e-3 * TOLERANCE
# Added to the curvature in every plane. Without it, the axes would spin in a plane in which the
# loss is flat, and those large steps would mislead L-BFGS.
RIDGE = 0.01
# The step length is divided by this after a step that fails, and multiplied by it (up to 1) after
# one that succeeds. A trial costs a whole step, so the factor is larger than the usual 2.
STEP_FACTOR = 4
# The number of matrix entries that are processed together, so that they stay in the CPU's cache.
BLOCK_ENTRIES = 2**18

# For matrices of up to this order, a call to BLAS costs more than the arithmetic. Stacks of them
# are stored in Fortran order instead, so that NumPy's inner loops run along the stack.
TINY_ORDER = 5
# In a stack shorter than this, the number of NumPy calls matters more than their speed.
SHORT_STACK = 200
# In a long stack of vectors with at most this many entries, einsum is faster than vecdot.
SHORT_VECTOR = 10


class Descent(NamedTuple):
    """Where each descent ended: its axes, its loss, and whether it stopped before the limit."""

    axes: Array
    loss: Array
    converged: Array


class _PastStep(NamedTuple):
    """What L-BFGS remembers of a step: the angles s, the change y in the gradient, and 1/s′y."""

    angles: Array
    gradient_change: Array
    inverse_curvature: Array

    def take(self, index: Array) -> "_PastStep":
        return _PastStep(
            _take(self.angles, index),
            _take(self.gradient_change, index),
            self.inverse_curvature[index],
        )


def descend(
    loss: Loss,
    matrices: Array,
    starts: Array,
    steps: int = MAX_STEPS,
    record: Array | None = None,
    tolerance: float = TOLERANCE,
) -> Descent:
    """Find a local minimum of the loss from each of several starts, for each problem in a batch.

    Parameters
    ----------
    loss : callable
        See `Loss`.
    matrices : (b, k, p, p) array
    starts : (b, s, p, p) array
        The s orthogonal matrices from which each problem starts.
    steps : int
        The largest number of steps.
    record : (b,) array, optional
        The lowest loss known for each problem. A descent that levels out far above it stops early.
    tolerance : float
        A descent ends when its next step promises a smaller gain.

    Returns
    -------
    Descent
        The axes have shape (b, s, p, p), and the other two arrays (b, s).
    """
    b, s, p, _ = starts.shape
    flat_starts = starts.reshape(-1, p, p)
    problem_of_start = np.repeat(np.arange(b), s)
    records = np.full(b * s, np.inf) if record is None else record[problem_of_start]

    block_size = max(1, BLOCK_ENTRIES // matrices[0].size)
    blocks = []
    for first in range(0, b * s, block_size):
        block = slice(first, first + block_size)
        block_matrices = arrange(matrices[problem_of_start[block]])
        block_starts = arrange(flat_starts[block])
        blocks.append(
            _descend_block(loss, block_matrices, block_starts, steps, records[block], tolerance)
        )
    axes, value, converged = map(np.concatenate, zip(*blocks))
    return Descent(axes.reshape(starts.shape), value.reshape(b, s), converged.reshape(b, s))


def _descend_block(
    loss: Loss, matrices: Array, axes: Array, steps: int, records: Array, tolerance: float
) -> Descent:
    """Run one descent for each set of matrices (b, k, p, p), from the axes (b, p, p)."""
    b, _, p, _ = matrices.shape
    first_axis, second_axis = np.triu_indices(p, 1)  # of each plane
    memory = min(MEMORY, len(first_axis))
    tiny = p <= TINY_ORDER

    def evaluate(matrices: Array, axes: Array) -> tuple[Array, Array, Array]:
        """Return the loss, and its gradient and curvature in each plane."""
        value, G, C = loss(axes, _images(matrices, axes))
        gradient = 2 * (G - G.mT)[:, first_axis, second_axis]
        # Adding |gradient| keeps each scoring step, gradient / curvature, below half a radian.
        curvature = 2 * ((C + C.mT)[:, first_axis, second_axis] + np.abs(gradient)) + RIDGE
        return value, gradient, curvature

    result = Descent(axes.copy(), np.empty(b), np.zeros(b, dtype=bool))
    active = np.arange(b)
    step_length = np.ones(b)
    value, gradient, curvature = evaluate(matrices, axes)
    history: list[_PastStep] = []
    for _ in range(steps):
        # Store the descents that have ended, and drop them from the working arrays.
        expected_gain = step_length * _dot(gradient, gradient / curvature)
        done = expected_gain < np.maximum(tolerance, HOPELESS_SHARE * (value - records[active]))
        if done.any():
            finished = active[done]
            result.axes[finished] = axes[done]
            result.loss[finished] = value[done]
            result.converged[finished] = True
            remaining = np.flatnonzero(~done)
            if not len(remaining):
                return result
            state = active, step_length, matrices, axes, value, gradient, curvature
            active, step_length, matrices, axes, value, gradient, curvature = (
                _take(array, remaining) for array in state
            )
            history = [past.take(remaining) for past in history]

        # Try a step. The damping keeps the norm of the angles below √p.
        angles = _direction(gradient, curvature, history)
        damping = np.sqrt(1 + _dot(angles, angles) / p)
        angles *= (step_length / damping)[:, None]
        skew = np.zeros_like(axes)
        skew[:, second_axis, first_axis] = angles
        skew[:, first_axis, second_axis] = -angles
        new_axes = product(axes, cayley(skew), tiny=tiny)
        new_value, new_gradient, new_curvature = evaluate(matrices, new_axes)

        # Even a step that fails tells L-BFGS something about the curvature.
        gradient_change = new_gradient - gradient
        observed = _dot(angles, gradient_change)
        usable = observed > MIN_CURVATURE
        inverse = np.divide(1, observed, out=np.zeros_like(observed), where=usable)
        history = [*history, _PastStep(angles, gradient_change, inverse)][-memory:]

        # Undo the steps that didn't lower the loss, and make their next attempt shorter.
        failed = np.flatnonzero(~(new_value < value))
        new_axes[failed] = axes[failed]
        new_value[failed] = value[failed]
        new_gradient[failed] = gradient[failed]
        new_curvature[failed] = curvature[failed]
        shortened = step_length[failed] / STEP_FACTOR
        step_length = np.minimum(1, STEP_FACTOR * step_length)
        step_length[failed] = shortened
        axes, value, gradient, curvature = new_axes, new_value, new_gradient, new_curvature

    result.axes[active] = axes
    result.loss[active] = value
    return result


def _direction(gradient: Array, curvature: Array, history: list[_PastStep]) -> Array:
    """Return −H · gradient, by the two-loop recursion of L-BFGS.

    The inverse Hessian H starts from that of Fisher scoring, D⁻¹ = diag(1/curvature), multiplied
    by s′y / y′D⁻¹y of the latest step. It is then updated by each step in the history.
    """
    direction = -gradient
    coefficients = []
    for angles, change, inverse in reversed(history):
        coefficient = inverse * _dot(angles, direction)
        direction -= coefficient[:, None] * change
        coefficients.append(coefficient)

    direction /= curvature
    if history:
        _, change, inverse = history[-1]
        observed_over_expected = inverse * _dot(change, change / curvature)
        direction /= np.where(observed_over_expected > 0, observed_over_expected, 1)[:, None]

    for (angles, change, inverse), coefficient in zip(history, reversed(coefficients)):
        direction += (coefficient - inverse * _dot(change, direction))[:, None] * angles
    return direction


# Arithmetic on long stacks of small matrices. The stack runs along the first axis.


def arrange(stack: Array) -> Array:
    """Copy a stack of matrices into the memory order that suits their size."""
    return np.array(stack, order="F" if stack.shape[-1] <= TINY_ORDER else "C")


def product(left: Array, right: Array, *, tiny: bool) -> Array:
    """Return left @ right. With `tiny`, the product is computed and stored in Fortran order."""
    if tiny:
        return np.einsum("...ij,...jl->...il", left, right, order="F")
    return left @ right


def _images(matrices: Array, axes: Array) -> Array:
    """Return S_h Q (b, k, p, p). One product with the S_h stacked is faster than k products."""
    b, k, p, _ = matrices.shape
    if p <= TINY_ORDER:
        return product(matrices, axes[:, None], tiny=True)
    return (matrices.reshape(b, k * p, p) @ axes).reshape(matrices.shape)


def cayley(skew: Array) -> Array:
    """Map skew-symmetric matrices A to the rotations (I − A/2)⁻¹(I + A/2) = 2(I − A/2)⁻¹ − I."""
    p = skew.shape[-1]
    identity = arrange(np.broadcast_to(np.eye(p), skew.shape))
    work = identity - skew / 2
    if p > TINY_ORDER or len(skew) < SHORT_STACK:
        return 2 * np.linalg.inv(work) - identity
    # Invert in place by Gauss–Jordan elimination. No rows need exchanging, because every pivot of
    # I − A/2 is at least 1.
    for j in range(p):
        column = work[:, :, j].copy(order="F")
        work[:, :, j] = identity[:, :, j]
        row = work[:, j] / column[:, j, None]
        work -= column[:, :, None] * row[:, None, :]
        work[:, j] = row
    return 2 * work - identity


def _take(stack: Array, index: Array) -> Array:
    """Pick members of a stack, keeping its memory order."""
    if stack.flags.c_contiguous:
        return stack.take(index, axis=0)
    return stack.T.take(index, -1).T


def _dot(left: Array, right: Array) -> Array:
    """Return the inner product of each pair of vectors in two stacks."""
    if left.shape[1] > SHORT_VECTOR or len(left) < SHORT_STACK:
        return np.vecdot(left, right)
    return np.einsum("bi,bi->b", left, right)
