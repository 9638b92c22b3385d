"""The real dimension of data: what is left without exact ties between columns, and rounding."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from cpcbook.algebra.matrices import SINGULAR, correlation
from cpcbook.arrays import Array
from cpcbook.errors import Problem, Refusal
from cpcbook.screening.names import is_of_a_score
from cpcbook.text import listed

# A direction holds only rounding if its variance is below both of these:
NEAR = 0.02  # times what its variables would give if they were uncorrelated
ROUNDING = 2.5  # times what rounding alone would give
GAP = 100  # between the smallest variance and the next, in data that are tied in other ways too
SAMPLE = 300  # rows that show how a column was rounded


def rounding_noise(rows: Array, log: bool) -> Array:
    """Return each column's variance from rounding, by its decimals or its significant digits."""
    x = rows[:: 1 + len(rows) // SAMPLE]
    x = np.abs(np.exp(x) if log else x)
    magnitudes = np.floor(np.log10(np.where(x > 0, x, 1e-100).clip(1e-100, 1e100)))
    steps = np.zeros_like(x)
    for digits in range(10):
        for step in np.full_like(x, 10.0**-digits), 10 ** (magnitudes - digits - 2):
            multiples = x / step
            fits = (np.abs(multiples - multiples.round()) < 1e-4) & (multiples < 1e10)
            steps = np.maximum(steps, step * fits.all(axis=0))
    if log:
        steps = steps / x
    # Values that were stored in single precision, or written with its seven digits.
    return np.mean(np.maximum(steps, 0 if log else _single_precision(x)) ** 2, axis=0) / 12


def _single_precision(x: Array) -> Array:
    single = x.clip(max=1e30).astype(np.float32)
    return np.spacing(single) * (single == x).all(axis=0)


def is_nearly_singular(pooled: Array) -> bool:
    """Tell whether `real_dimension` could be below p. It is cheaper than `rounding_noise`."""
    return bool(np.linalg.eigvalsh(correlation(pooled))[0] < NEAR)


def real_dimension(pooled: Array, noise: Array, df: int) -> int:
    """Count the directions that hold real variance, in a matrix on `df` degrees of freedom."""
    varying = np.diag(pooled) > 0
    if not varying.any():
        return 0
    values, _ = _against_floor(pooled[np.ix_(varying, varying)], noise[varying], df)
    return min(df, int((values > 1).sum()))


def check_dimension(pooled: Array, noise: Array, df: int, variables: Sequence[str]) -> None:
    """Refuse variables that have fewer real dimensions than their number."""
    values, directions = _against_floor(pooled, noise, df)
    p, dimension = len(variables), int((values > 1).sum())
    if dimension == p:
        return
    exactly = np.linalg.eigvalsh(correlation(pooled))[p - dimension - 1] < SINGULAR
    text = f"The {p} variables have only {dimension} real dimension{'' if dimension == 1 else 's'}"
    text += "." if exactly else ": the rest is rounding noise, which would be tested as if real."
    if dimension < 2:
        raise Refusal(Problem(f"{text} At least two are needed."))
    scores = [name for name in variables if is_of_a_score(name)]
    if 0 < len(scores) <= p - dimension:
        cause = f"The scores {listed(scores, 5)} seem to be computed from the others."
        raise Refusal(Problem(f"{text} {cause}", {"exclude": scores}))
    if dimension < p - 1:
        if ties := short_ties(pooled, noise, df):
            each = "; ".join(listed(variables[j] for j in tie) for tie in ties)
            cause = f"In each of these sets, one column follows from the others: {each}."
            redundant = [variables[tie[-1]] for tie in ties]
            raise Refusal(Problem(f"{text} {cause}", {"exclude": redundant}))
        cause = "That is usual for aligned coordinates, and for columns computed from others."
        spread = np.linalg.eigvalsh(correlation(pooled))[p - dimension :]
        if dimension > 2 and spread[0] < spread[1] / GAP:
            # Scaling shapes to one size ties them by a curved surface, which is nearly a plane.
            text = (
                f"The {p} variables have only {dimension - 1} real dimensions: their rank is "
                f"{dimension}{'' if exactly else ' but for rounding'}, and one more direction "
                "holds next to nothing."
            )
            dimension -= 1
        raise Refusal(Problem(f"{text} {cause}", {"components": dimension}))
    weights = directions[:, 0]
    sizes = np.abs(weights) * np.sqrt(np.diag(pooled))
    involved = np.flatnonzero(sizes > (1e-5 if exactly else 0.05) * sizes.max())
    names = [variables[j] for j in involved.tolist()]
    if np.allclose(weights[involved], weights[involved].mean(), rtol=0.05, atol=0):
        cause = f"Columns {listed(names)} have a constant sum, as parts of a whole do."
    else:
        cause = f"Columns {listed(names)} are collinear: one follows from the others."
    raise Refusal(Problem(f"{text} {cause}", {"exclude": names[-1:]}))


def short_ties(pooled: Array, noise: Array, df: int) -> list[list[int]]:
    """Return the columns of each tie, the redundant one last, if every tie binds only a few."""
    values, directions = _against_floor(pooled, noise, df)
    p, count = len(pooled), int((values <= 1).sum())
    if not count:
        return []
    basis = np.linalg.qr(directions[:, :count] * np.sqrt(np.diag(pooled))[:, None]).Q
    # Of columns that serve equally well, the later is likelier to be the computed one.
    redundant = linalg.qr(basis.T * np.linspace(1, 1.2, p), pivoting=True)[2][:count]
    weights = basis @ np.linalg.inv(basis[redundant])
    ties = [
        [*(int(j) for j in np.flatnonzero(np.abs(tie) > 0.05) if j != last), int(last)]
        for last, tie in sorted(zip(redundant, weights.T), key=lambda pair: pair[0])
    ]
    longest, bound = max(map(len, ties)), set().union(*ties)
    # Coordinates are all tied, and none is more redundant than another.
    return ties if longest <= 2 or (longest <= 4 and (count == 1 or len(bound) < p)) else []


def _against_floor(pooled: Array, noise: Array, df: int) -> tuple[Array, Array]:
    """Return each direction's variance over the most that could be mere noise, smallest first."""
    variances = np.diag(pooled)
    # With few rows, the other variables explain a part of the noise by chance.
    unexplained = max(0, 1 - len(pooled) / df)
    floor = np.clip(ROUNDING * unexplained * noise, SINGULAR * variances, NEAR * variances)
    units = np.sqrt(floor)
    values, vectors = np.linalg.eigh(pooled / np.outer(units, units))
    return values, vectors / units[:, None]
