"""The plug-in statistics of Boente, Pires and Rodrigues (2009), on batches of matrices."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array
from cpcbook.estimate.models import Family, proportional_values

PlugInName: TypeAlias = Literal["T_CPC", "Wald", "T_PROP"]
TESTS = get_args(PlugInName)


class PlugIn(NamedTuple):
    """Statistics (b, 3) in the order of TESTS; common axes (b, p, p); eigenvalues (b, k, p)."""

    statistics: Array
    axes: Array
    values: Array
    converged: Array


def plug_in(family: Family, sigma1: float) -> PlugIn:
    """Compute all three statistics, with the axes ordered by the first group's eigenvalues."""
    order = np.argsort(-family.cpc.values[:, :1], axis=-1, kind="stable")
    values = np.take_along_axis(family.cpc.values, order, axis=-1)
    axes = np.take_along_axis(family.cpc.axes[:, 0], order, axis=-1)
    fitted, converged = proportional_values(values, family.weights)
    t_prop = np.maximum(0, np.log(fitted / values).sum(axis=-1) @ family.sizes)
    ratios = values[..., 1:] / values[..., :1]
    wald = wald_form(ratios, ratios, family.sizes) / sigma1
    statistics = np.column_stack([family.lr("CPC"), wald, t_prop])
    return PlugIn(statistics, axes, values, converged & family.cpc.converged)


def counted_sizes(sizes: Array, samples: Sequence[Sample]) -> Array:
    """Return the groups' sizes (b or 1, k), less any rows that their scatter ignored."""
    if not samples or samples[0].kept is None:
        return sizes[None]
    return sizes - np.column_stack([np.sum(~np.asarray(rows.kept), axis=1) for rows in samples])


def wald_form(vectors: Array, ratios: Array, sizes: Array) -> Array:
    """Return the Wald form in the differences between groups of `vectors` (..., k, p − 1).

    Group h's vector has covariance B_h / n_h, with B_h = 2(cc′ + diag c²) from its `ratios` c.
    The form in differences from group 1, under 11′ ⊗ B₁/n₁ + blockdiag(B_h/n_h), equals the
    weighted sum of squares about the weighted mean, which needs no matrix of side k(p − 1).
    """
    m = ratios.shape[-1]
    vectors, ratios = (x / ratios[..., :1, :] for x in (vectors, ratios))
    inverse = (np.eye(m) - 1 / (m + 1)) / (ratios[..., :, None] * ratios[..., None, :])
    precisions = sizes[:, None, None] * inverse / 2
    pull = (precisions @ vectors[..., None]).sum(axis=-3)
    gaps = vectors - np.linalg.solve(precisions.sum(axis=-3), pull).mT
    return np.einsum("...hi,...hij,...hj->...", gaps, precisions, gaps)


def reference(k: int, p: int, sigma1: float) -> tuple[Array, Array]:
    """Return the degrees of freedom of each statistic, and the divisor that makes it χ²."""
    df = (k - 1) * np.array([p * (p - 1) // 2, p - 1, p - 1])
    return df, np.array([sigma1, 1, sigma1])
