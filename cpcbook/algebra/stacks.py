"""Arithmetic on long stacks of matrices, with the stack on the first axis.

For tiny matrices one BLAS call each costs more than the arithmetic. They are stored in Fortran
order instead, so that NumPy's inner loops run along the stack.
"""

import numpy as np

from cpcbook.arrays import Array

TINY = 5
SHORT = 200  # in a shorter stack, the number of NumPy calls matters more than their speed


def arrange(stack: Array) -> Array:
    """Copy a stack of matrices into the memory order that suits their size."""
    return np.array(stack, order="F" if stack.shape[-1] <= TINY else "C")


def take(stack: Array, index: Array) -> Array:
    """Pick members of a stack, keeping its memory order."""
    return stack.take(index, axis=0) if stack.flags.c_contiguous else stack.T.take(index, -1).T


def product(a: Array, b: Array, *, tiny: bool) -> Array:
    """Return a @ b."""
    return np.einsum("...ij,...jl->...il", a, b, order="F") if tiny else a @ b


def cayley(skew: Array) -> Array:
    """Map skew-symmetric matrices A to the rotations 2(I − A/2)⁻¹ − I."""
    p = skew.shape[-1]
    identity = arrange(np.broadcast_to(np.eye(p), skew.shape))
    work = identity - skew / 2
    if p > TINY or len(skew) < SHORT:
        return 2 * np.linalg.inv(work) - identity
    # Gauss–Jordan in place. Every pivot of I − A/2 is at least 1.
    for j in range(p):
        column = work[:, :, j].copy(order="F")
        work[:, :, j] = identity[:, :, j]
        row = work[:, j] / column[:, j, None]
        work -= column[:, :, None] * row[:, None, :]
        work[:, j] = row
    return 2 * work - identity
