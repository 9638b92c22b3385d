"""Distributions to sample from.

A sampler is called as ``sampler(rng, covariances, group, shape)`` and returns rows of shape
``(*shape, p)`` for the group at that position.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from cpcbook.arrays import Array, Seed, Sizes, integer_seed
from cpcbook.errors import InputError, check_probability
from cpcbook.estimate.distribution import leptokurtic_normal
from cpcbook.inputs.groups import Groups, true_groups

Shape: TypeAlias = tuple[int, ...]
Sampler: TypeAlias = Callable[[Generator, Array, int, Shape], Array]


def sample(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    *,
    distribution: str | Sampler = "normal",
    rng: Seed = 0,
) -> Groups:
    """Draw one data set, with mean zero.

    Parameters
    ----------
    distribution : str or sampler
        "normal"; "t5", "t10" and so on, for which the matrices are scale matrices;
        "leptokurtic4" and so on, with that excess kurtosis; "C0" to "C4", the contaminations of
        Boente et al., of which the last three need k = 2 and p = 4; or a function
        ``sampler(rng, covariances, group, shape)`` that returns rows of shape ``(*shape, p)``.
    rng : int, Generator or SeedSequence
        The default is fixed, so every call gives the same data. In a loop, pass one Generator.

    Examples
    --------
    >>> cb.simulate.sample([np.eye(2), np.eye(2)], [30, 40], distribution="t5").sizes
    array([30, 40])
    >>> rng = np.random.default_rng(0)
    >>> samples = [cb.simulate.sample([np.eye(2)] * 2, [30, 40], rng=rng) for _ in range(3)]
    >>> len({groups.data[0][0, 0] for groups in samples})
    3
    """
    truth = true_groups(covariances, sizes)
    rows = draw(resolve(distribution), truth, 1, np.random.default_rng(integer_seed(rng)))
    return Groups.from_arrays({name: x[0] for name, x in zip(truth.names, rows)})


def contaminated(share: float = 0.1, scale: float = 3) -> Sampler:
    """Return a normal sampler in which each row is, with chance `share`, multiplied by `scale`.

    Examples
    --------
    >>> heavy = cb.simulate.contaminated(0.1, 3)
    >>> cb.simulate.sample([np.eye(2)] * 2, [50, 50], distribution=heavy).names
    ('1', '2')
    """
    check_probability("share", share)
    return partial(_contaminated, share, scale)


def gross_outliers(share: float, shift: ArrayLike, *, group: int = 0) -> Sampler:
    """Return a normal sampler that moves a fixed `share` of one group's rows by `shift`.

    Examples
    --------
    >>> spoilt = cb.simulate.gross_outliers(0.04, [12, -12])
    >>> rows = cb.simulate.sample([np.eye(2)] * 2, [50, 50], distribution=spoilt).data[0]
    >>> int((rows[:, 0] > 6).sum())
    2
    """
    check_probability("share", share)
    return partial(_gross, share, np.asarray(shift, dtype=float), group)


def resolve(distribution: str | Sampler) -> Sampler:
    """Return the sampler that a name stands for."""
    if callable(distribution):
        return distribution
    named = {"normal": _normal, "C0": _normal, "C1": contaminated()}
    named |= {name: partial(_published, name) for name in ("C2", "C3", "C4")}
    if isinstance(distribution, str):
        if distribution in named:
            return named[distribution]
        match = re.fullmatch(r"(t|leptokurtic)(\d+(?:\.\d+)?)", distribution)
        if match and (match[1] != "t" or float(match[2]) > 0):
            return partial(_student if match[1] == "t" else _leptokurtic, float(match[2]))
    raise InputError(
        f"Unknown distribution {distribution!r}. Choose from {', '.join(named)}, t5, t10, …, "
        "leptokurtic4, …, or pass a sampler."
    )


def draw(sampler: Sampler, truth: Groups, count: int, rng: Generator) -> list[Array]:
    """Return `count` samples of each group, as arrays (count, n, p)."""
    samples = []
    for h, n in enumerate(truth.sizes.tolist()):
        samples.append(np.asarray(sampler(rng, truth.covariances, h, (count, n)), dtype=float))
        if samples[-1].shape != (wanted := (count, n, len(truth.variables))):
            raise InputError(f"The sampler returned shape {samples[-1].shape}, not {wanted}.")
    return samples


def _normal(rng: Generator, covariances: Array, group: int, shape: Shape) -> Array:
    root = np.linalg.cholesky(covariances[group])
    return rng.standard_normal((*shape, len(root))) @ root.T


def _student(df: float, rng: Generator, covariances: Array, group: int, shape: Shape) -> Array:
    return _normal(rng, covariances, group, shape) / np.sqrt(rng.chisquare(df, (*shape, 1)) / df)


def _leptokurtic(
    beta: float, rng: Generator, covariances: Array, group: int, shape: Shape
) -> Array:
    mean = np.zeros(covariances.shape[-1])
    return leptokurtic_normal(mean, covariances[group], beta).rvs(shape, rng=rng)


def _contaminated(
    share: float, scale: float, rng: Generator, covariances: Array, group: int, shape: Shape
) -> Array:
    rows = _normal(rng, covariances, group, shape)
    return rows * np.where(rng.random((*shape, 1)) < share, scale, 1)


def _gross(
    share: float,
    shift: Array,
    spoilt: int,
    rng: Generator,
    covariances: Array,
    group: int,
    shape: Shape,
) -> Array:
    k, p, _ = covariances.shape
    if shift.shape != (p,) or not 0 <= spoilt < k:
        raise InputError(f"shift needs {p} entries, and group a position from 0 to {k - 1}.")
    rows = _normal(rng, covariances, group, shape)
    if group == spoilt:
        if not round(share * shape[-1]):
            raise InputError(f"A share of {share:g} of {shape[-1]} rows is no row. Raise it.")
        rows[..., : round(share * shape[-1]), :] += shift
    return rows


def _published(name: str, rng: Generator, covariances: Array, group: int, shape: Shape) -> Array:
    """Replace a tenth of the rows, on average, by draws from another normal distribution."""
    if covariances.shape != (2, 4, 4):
        raise InputError(f"Contamination {name} is defined for two groups and four variables.")
    first, second = covariances
    values, axes = np.linalg.eigh(first)
    far = 300 * (axes * np.sqrt(values)) @ axes[3]
    means, matrices = {
        "C2": ([0, np.array([0, -100, 0, 1])], [9 * first, second]),
        "C3": ([far, 2 * far], [first, 4 * first]),
        "C4": ([0, 0], [first, np.diag([160.0, 80, 20, 145])]),
    }[name]
    rows = _normal(rng, covariances, group, shape)
    others = means[group] + _normal(rng, np.array(matrices), group, shape)
    return np.where(rng.random((*shape, 1)) < 0.1, others, rows)
