"""The plug-in statistics of Boente, Pires and Rodrigues (2009), on batches of matrices."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from cpcbook.algebra.proportional import proportional_values
from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array
from cpcbook.estimate.models import Family

PlugInName: TypeAlias = Literal["T_CPC", "Wald", "T_PROP"]
TESTS = get_args(PlugInName)


class PlugIn(NamedTuple):
    """The plug-in statistics of a batch of b samples, and the CPC fit on which they rest.

    Attributes
    ----------
    statistics : (b, 3) array
        In the order of TESTS.
    axes : (b, p, p) array
        The common axes in columns, in decreasing order of the first group's eigenvalues.
    values : (b, k, p) array
        Each group's eigenvalues on those axes.
    converged : (b,) array
        Whether both the CPC fit and the proportional fit converged.
    """

    statistics: Array
    axes: Array
    values: Array
    converged: Array


def plug_in(family: Family, sigma1: float) -> PlugIn:
    """Compute the three statistics from the scatter matrices V_h that `family` holds.

    Let λ_hj be the eigenvalues under CPC, and μ_hj the proportional eigenvalues that fit best on
    the same axes. Then

        T_CPC = Σ_h n_h (Σ_j log λ_hj − log det V_h),
        T_PROP = Σ_h n_h Σ_j log(μ_hj / λ_hj).

    The Wald statistic compares the ratios λ_hj / λ_h1 between the groups, which are the same in all
    of them under proportionality. It alone is divided by the estimator's constant `sigma1` here.
    """
    order = np.argsort(-family.cpc.values[:, :1], axis=-1, kind="stable")
    eigenvalues = np.take_along_axis(family.cpc.values, order, axis=-1)
    axes = np.take_along_axis(family.cpc.axes[:, 0], order, axis=-1)
    proportional, converged = proportional_values(eigenvalues, family.weights)
    t_prop = np.maximum(0, np.log(proportional / eigenvalues).sum(axis=-1) @ family.sizes)
    ratios = eigenvalues[..., 1:] / eigenvalues[..., :1]
    wald = wald_form(ratios, ratios, family.sizes) / sigma1
    statistics = np.column_stack([family.lr("CPC"), wald, t_prop])
    return PlugIn(statistics, axes, eigenvalues, converged & family.cpc.converged)


def counted_sizes(sizes: Array, samples: Sequence[Sample]) -> Array:
    """Return the group sizes (b or 1, k), less any outliers that the scatter estimator left out."""
    if not samples or samples[0].kept is None:
        return sizes[None]
    n_outliers = [np.sum(~np.asarray(sample.kept), axis=1) for sample in samples]
    return sizes - np.column_stack(n_outliers)


def wald_form(vectors: Array, ratios: Array, sizes: Array) -> Array:
    """Return the Wald form for the hypothesis that `vectors` (..., k, p − 1) agree in all groups.

    The vector v_h of group h has the covariance matrix B_h / n_h, where B_h = 2(cc′ + diag c²) and
    c holds that group's eigenvalue `ratios`. By the Sherman–Morrison formula, its inverse is

        P_h = (n_h / 2) diag(1/c) (I − 11′/p) diag(1/c).

    The paper writes the form in the differences from the first group, whose covariance matrix is
    11′ ⊗ B₁/n₁ + blockdiag(B_h/n_h). That equals the weighted sum of squares

        Σ_h (v_h − v̄)′ P_h (v_h − v̄),   where v̄ = (Σ_h P_h)⁻¹ Σ_h P_h v_h,

    which needs no matrix of order (k − 1)(p − 1).
    """
    p = ratios.shape[-1] + 1
    # The form does not depend on the scale of a coordinate. Measuring each against the first
    # group's ratio keeps the linear system well conditioned.
    scale = ratios[..., :1, :]
    vectors = vectors / scale
    ratios = ratios / scale

    outer_products = ratios[..., :, None] * ratios[..., None, :]
    precisions = sizes[:, None, None] * ((np.eye(p - 1) - 1 / p) / outer_products) / 2
    weighted_sum = (precisions @ vectors[..., None]).sum(axis=-3)
    weighted_mean = np.linalg.solve(precisions.sum(axis=-3), weighted_sum).mT
    deviations = vectors - weighted_mean
    return np.einsum("...hi,...hij,...hj->...", deviations, precisions, deviations)


def reference(k: int, p: int, sigma1: float) -> tuple[Array, Array]:
    """Return each statistic's degrees of freedom, and the divisor that makes its null limit χ²."""
    df = (k - 1) * np.array([p * (p - 1) // 2, p - 1, p - 1])
    return df, np.array([sigma1, 1, sigma1])
