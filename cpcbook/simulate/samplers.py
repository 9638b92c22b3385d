"""The distributions from which a simulation draws its samples.

A sampler is called as ``sampler(rng, covariances, group, shape)``. It returns observations of shape
``(*shape, p)`` for the group at position `group`.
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

# The probability that an observation is contaminated, in the study of Boente et al. (2009).
PUBLISHED_CONTAMINATION = 0.1


def sample(
    covariances: Sequence[ArrayLike] | Array,
    sizes: Sizes,
    *,
    distribution: str | Sampler = "normal",
    rng: Seed = 0,
) -> Groups:
    """Draw one data set from populations with the given covariance matrices and mean zero.

    Parameters
    ----------
    covariances : list of (p, p) matrices
        The population covariance matrix of each group.
    sizes : list of int
        The number of observations in each group.
    distribution : str or sampler
        One of the following.

        - "normal".
        - "t5", "t10" and so on: the multivariate t distribution with these degrees of freedom ν.
          The matrices are then scale matrices, and the covariances are ν/(ν − 2) times as large.
        - "leptokurtic4" and so on: the leptokurtic-normal distribution with this excess kurtosis.
        - "C0" to "C4": the contaminated normal distributions of Boente, Pires and Rodrigues. The
          last three need two groups and four variables.
        - A function ``sampler(rng, covariances, group, shape)`` that returns observations of shape
          ``(*shape, p)`` for the group at position `group`. `contaminated` and `gross_outliers`
          make such functions.
    rng : int, Generator or SeedSequence
        The default is a fixed seed, so every call gives the same data. To draw different data in a
        loop, pass the same Generator to every call.

    Returns
    -------
    Groups
        They are named "1", "2" and so on.

    References
    ----------
    Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal
    components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.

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
    batches = draw(resolve(distribution), truth, 1, np.random.default_rng(integer_seed(rng)))
    return Groups.from_arrays({name: batch[0] for name, batch in zip(truth.names, batches)})


def contaminated(share: float = 0.1, scale: float = 3) -> Sampler:
    """Make a sampler for the contaminated normal distribution, which has heavy tails.

    It is the mixture (1 − share) · N(0, Σ) + share · N(0, scale² Σ). The defaults give the
    contamination C1 of Boente, Pires and Rodrigues.

    Parameters
    ----------
    share : float
        The probability that an observation is contaminated.
    scale : float
        The factor by which a contaminated observation is multiplied.

    Returns
    -------
    sampler
        Pass it as `distribution` to `sample` or to a simulation study.

    References
    ----------
    Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal
    components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.

    Examples
    --------
    >>> heavy = cb.simulate.contaminated(0.1, 3)
    >>> cb.simulate.sample([np.eye(2)] * 2, [50, 50], distribution=heavy).names
    ('1', '2')
    """
    check_probability("share", share)
    return partial(_contaminated, share, scale)


def gross_outliers(share: float, shift: ArrayLike, *, group: int = 0) -> Sampler:
    """Make a sampler for normal data with a fixed number of gross errors in one group.

    Parameters
    ----------
    share : float
        The share of that group's observations that are shifted, rounded to a whole number of them.
        They are the group's first observations.
    shift : (p,) array_like
        The vector that is added to each of them.
    group : int
        The position of the group, counted from 0.

    Returns
    -------
    sampler
        Pass it as `distribution` to `sample` or to a simulation study.

    Examples
    --------
    >>> with_errors = cb.simulate.gross_outliers(0.04, [12, -12])
    >>> x = cb.simulate.sample([np.eye(2)] * 2, [50, 50], distribution=with_errors).data[0]
    >>> int((x[:, 0] > 6).sum())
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
        if match:
            family, parameter = match[1], float(match[2])
            if family == "leptokurtic":
                return partial(_leptokurtic, parameter)
            if parameter > 0:
                return partial(_student, parameter)
    raise InputError(
        f"Unknown distribution {distribution!r}. Choose from {', '.join(named)}, t5, t10, …, "
        "leptokurtic4, …, or pass a sampler."
    )


def draw(sampler: Sampler, truth: Groups, count: int, rng: Generator) -> list[Array]:
    """Return `count` samples of each group, as arrays (count, n, p)."""
    samples = []
    for group, n in enumerate(truth.sizes.tolist()):
        batch = np.asarray(sampler(rng, truth.covariances, group, (count, n)), dtype=float)
        expected = (count, n, len(truth.variables))
        if batch.shape != expected:
            raise InputError(f"The sampler returned shape {batch.shape}, not {expected}.")
        samples.append(batch)
    return samples


def _normal(rng: Generator, covariances: Array, group: int, shape: Shape) -> Array:
    root = np.linalg.cholesky(covariances[group])
    return rng.standard_normal((*shape, len(root))) @ root.T


def _student(df: float, rng: Generator, covariances: Array, group: int, shape: Shape) -> Array:
    normal = _normal(rng, covariances, group, shape)
    return normal / np.sqrt(rng.chisquare(df, (*shape, 1)) / df)


def _leptokurtic(
    beta: float, rng: Generator, covariances: Array, group: int, shape: Shape
) -> Array:
    mean = np.zeros(covariances.shape[-1])
    return leptokurtic_normal(mean, covariances[group], beta).rvs(shape, rng=rng)


def _contaminated(
    share: float, scale: float, rng: Generator, covariances: Array, group: int, shape: Shape
) -> Array:
    normal = _normal(rng, covariances, group, shape)
    is_contaminated = rng.random((*shape, 1)) < share
    return normal * np.where(is_contaminated, scale, 1)


def _gross(
    share: float,
    shift: Array,
    shifted_group: int,
    rng: Generator,
    covariances: Array,
    group: int,
    shape: Shape,
) -> Array:
    k, p, _ = covariances.shape
    if shift.shape != (p,) or not 0 <= shifted_group < k:
        raise InputError(
            f"shift must have {p} entries, and group must be a position from 0 to {k - 1}."
        )
    x = _normal(rng, covariances, group, shape)
    if group == shifted_group:
        n_outliers = round(share * shape[-1])
        if n_outliers == 0:
            raise InputError(
                f"A share of {share:g} of {shape[-1]} observations rounds to no outliers. Use a "
                "larger share."
            )
        x[..., :n_outliers, :] += shift
    return x


def _published(name: str, rng: Generator, covariances: Array, group: int, shape: Shape) -> Array:
    """Draw from 0.9 N(0, Σ_h) + 0.1 G_h, with the contamination G_h of Boente et al. (2009).

    C2:  G₁ = N(0, 9Σ₁) and G₂ = N(e₄ − 100e₂, Σ₂).
    C3:  G₁ = N(μ, Σ₁) and G₂ = N(2μ, 4Σ₁), where μ = 300 Σ₁^(1/2) e₄.
    C4:  G₁ = N(0, Σ₁) and G₂ = N(0, diag(160, 80, 20, 145)).
    """
    if covariances.shape != (2, 4, 4):
        raise InputError(f"Contamination {name} is defined for two groups and four variables.")
    first, second = covariances
    values, axes = np.linalg.eigh(first)
    mu = 300 * (axes * np.sqrt(values)) @ axes[3]
    means, matrices = {
        "C2": ([0, np.array([0, -100, 0, 1])], [9 * first, second]),
        "C3": ([mu, 2 * mu], [first, 4 * first]),
        "C4": ([0, 0], [first, np.diag([160.0, 80, 20, 145])]),
    }[name]
    normal = _normal(rng, covariances, group, shape)
    contamination = means[group] + _normal(rng, np.array(matrices), group, shape)
    is_contaminated = rng.random((*shape, 1)) < PUBLISHED_CONTAMINATION
    return np.where(is_contaminated, contamination, normal)
