"""Leptokurtic-normal groups, with common or with separate principal axes."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from cpcbook.algebra.matrices import fix_signs, from_spectrum, variances_along
from cpcbook.algebra.moments import kurtosis
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import InputError, check_choice
from cpcbook.estimate.distribution import leptokurtic_normal
from cpcbook.estimate.fitting import not_converged
from cpcbook.estimate.leptokurtic_likelihood import Likelihood, Point
from cpcbook.estimate.leptokurtic_search import paper_recipe, search
from cpcbook.estimate.models import Family, count_parameters
from cpcbook.inputs.groups import Groups, dimensions, raw_data
from cpcbook.results import Result, record
from cpcbook.text import listed


@record
class LeptokurticFit(Result):
    """The outcome of `fit_leptokurtic`.

    Attributes
    ----------
    means : (k, p) array
    covariances, axes : (k, p, p) arrays
        Axes are in columns, ordered by (pooled) eigenvalue.
    eigenvalues : (k, p) array
    betas : (k,) array
        Excess kurtoses; `on_boundary` marks those at 0 or at their upper bound.
    n_params : int
        Covariance parameters only, as in `fit`. The kp means and k kurtoses come on top.

    Examples
    --------
    >>> cb.fit_leptokurtic(iris).on_boundary.tolist()
    [False, True, False]
    """

    loglik: float
    means: Array
    covariances: Array
    axes: Array
    eigenvalues: Array
    betas: Array
    on_boundary: Array
    n_params: int
    converged: bool


def fit_leptokurtic(
    groups: Groups,
    *,
    common: bool = True,
    method: Literal["gradient", "paper"] = "gradient",
    rng: Seed = 0,
) -> LeptokurticFit:
    """Fit leptokurtic-normal groups with common axes (LN-CPC) or, if not `common`, LN-PC.

    "gradient" climbs from several starts with the exact gradient, and lets β reach its bounds.
    Near the upper bound the likelihood has many local maxima; more starts then come from `rng`.
    "paper" follows Bagnato and Punzo: it is slower, and may stop short of the maximum.

    Examples
    --------
    >>> notes = cb.datasets.load("banknotes")
    >>> groups = cb.Groups.from_frame(notes, by="status", columns=["left", "right"])
    >>> round(cb.fit_leptokurtic(groups).loglik, 3)
    -47.738
    """
    data = raw_data(groups, "A leptokurtic fit")
    if groups.covariates:
        raise InputError(
            "A leptokurtic fit can't allow for the degrees of freedom that covariates use up. "
            "Cross a categorical covariate with the groups instead, or analyse one of its levels."
        )
    k, p = dimensions(groups)
    check_choice("method", method, ("gradient", "paper"))
    centres = np.array([rows.mean(axis=0) for rows in data])
    residuals = [rows - centre for rows, centre in zip(data, centres)]
    blocks = [slice(0, k)] if common else [slice(h, h + 1) for h in range(k)]
    seed = integer_seed(rng)
    # Starting LN-PC also from LN-CPC keeps the two nested.
    nested: list[Point] = []
    if method == "gradient" and not common:
        nested = [_maximise(residuals, groups.covariances, method, seed, [])[0]]
    found = [
        _maximise(residuals[b], groups.covariances[b], method, seed, [_part(x, b) for x in nested])
        for b in blocks
    ]
    points, converged = [point for point, _ in found], all(done for _, done in found)

    means = np.concatenate([point.means for point in points])
    values = np.exp(np.concatenate([point.log_values for point in points]))
    axes = fix_signs(np.broadcast_to([point.axes for point in points], (k, p, p)))
    betas = np.concatenate([point.betas for point in points])
    loglik = sum(Likelihood(residuals[b]).value(point) for b, point in zip(blocks, points))
    bound = leptokurtic_normal.beta_max(p)
    on_boundary = (betas < 1e-6) | (betas > bound - 1e-6)
    name = "LN-CPC" if common else "LN-PC"
    notes = [] if converged else [not_converged(f"The {name} fit")]
    if on_boundary.any():
        where = listed(np.array(groups.names)[on_boundary])
        notes.append(f"The excess kurtosis is on its boundary (0 or {bound:g}) in {where}.")
    columns = {"beta": betas} | {f"eigenvalue_{j + 1}": values[:, j] for j in range(p)}
    return LeptokurticFit(
        conclusion=f"{name}, leptokurtic-normal groups with {'common' if common else 'separate'} "
        f"axes: log-likelihood {loglik:.3f}.",
        table=pd.DataFrame(columns, groups.table.index),
        notes=tuple(notes),
        loglik=loglik,
        means=centres + means,
        covariances=from_spectrum(values, axes),
        axes=axes,
        eigenvalues=values,
        betas=betas,
        on_boundary=on_boundary,
        n_params=count_parameters("CPC" if common else "VVV", k, p),
        converged=converged,
    )


def _maximise(
    data: Sequence[Array], covariances: Array, method: str, seed: int, given: list[Point]
) -> tuple[Point, bool]:
    likelihood = Likelihood(data)
    p, bound = likelihood.p, likelihood.beta_max
    normal = Family(covariances[None], likelihood.sizes, seed)

    def start(axes: Array, betas: Array, inflation: float = 0) -> Point:
        log_values = np.log(variances_along(covariances, axes)) + inflation
        return Point(np.zeros_like(log_values), axes, log_values, betas)

    if method == "paper":
        excess = np.array([kurtosis(rows) for rows in data]) - p * (p + 2)
        point, converged = paper_recipe(likelihood, start(normal.eee.axes[0, 0], excess))
    else:
        axes = normal.solve("CPC" if len(data) > 1 else "VVV").axes[0, 0]
        starts = [
            start(axes, np.zeros(len(data))),
            start(axes, np.full(len(data), 0.8 * bound), 0.3),
        ]
        point, converged = search(likelihood, [*starts, *given], np.random.default_rng(seed))
    order = np.argsort(-normal.weights @ np.exp(point.log_values))
    return point._replace(
        axes=point.axes[:, order], log_values=point.log_values[:, order]
    ), converged


def _part(point: Point, block: slice) -> Point:
    return Point(point.means[block], point.axes, point.log_values[block], point.betas[block])
