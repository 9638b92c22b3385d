"""Flury's hierarchy, from equal matrices through partial CPC to unrelated ones."""

from collections.abc import Sequence
from dataclasses import field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from cpcbook.algebra.descent import descend
from cpcbook.algebra.diagonalise import PartialLoss
from cpcbook.algebra.matrices import fix_signs
from cpcbook.arrays import Array, Seed
from cpcbook.errors import InputError, check_probability
from cpcbook.estimate.fitting import not_converged
from cpcbook.estimate.models import count_parameters, unbiased_family
from cpcbook.inference.box import small_sample_note
from cpcbook.inference.cluster_cautions import ignoring_clusters
from cpcbook.inputs.groups import Groups, dimensions
from cpcbook.results import Result, record

NAMED = 5  # partial models in the note, from the last
_NESTED = {"equal": "EEE", "proportional": "VEE", "CPC": "CPC"}


class _Rung(NamedTuple):
    n_params: int
    lr: float
    converged: Array | bool


@record
class Hierarchy(Result):
    """The outcome of `flury_hierarchy`.

    Attributes
    ----------
    table : DataFrame
        `lr`, `df` and `pvalue` test each model against unrelated matrices; `lr_next`, `df_next`
        and `pvalue_next` test it against the row below. `aic` is Flury's: `lr` plus twice the
        parameters beyond those of the equal model.
    step_up, jump_up, best_aic : str
        The model that each rule chooses. Both tests climb from unrelated and stop at the first
        rejection: step-up uses `pvalue_next`, jump-up `pvalue`.
    common_axes : dict of DataFrame
        For CPC and each CPC(q), the axes that its fit holds common: variables by axes, each named
        after the nearest of the common principal components.

    Examples
    --------
    >>> cb.flury_hierarchy(iris).step_up
    'unrelated'
    """

    step_up: str
    jump_up: str
    best_aic: str
    converged: bool
    common_axes: dict[str, pd.DataFrame] = field(default_factory=dict)


def flury_hierarchy(
    groups: Groups, *, components: Sequence[int] | None = None, alpha: float = 0.05, rng: Seed = 0
) -> Hierarchy:
    """Fit and compare equal, proportional, CPC, each partial CPC(q), and unrelated matrices.

    CPC(q) says that q axes are common. Its fit starts from the first q of `components`, as the
    model above it left them, and can end near others: `common_axes` and a note say which. They
    are numbered from 1, as in `common_components`; those not listed follow in order of pooled
    variance. As in Flury (1988), weights and divisors are n − 1.

    Examples
    --------
    >>> cb.flury_hierarchy(iris).table["lr"].round(3).to_dict()
    {'equal': 146.663, 'proportional': 112.32, 'CPC': 63.91, 'CPC(2)': 51.222, 'CPC(1)': 42.604,
     'unrelated': 0.0}
    """
    k, p = dimensions(groups)
    check_probability("alpha", alpha)
    order = _order(components, p)
    family = unbiased_family(groups, rng)
    full = count_parameters("VVV", k, p)
    rows = {
        name: _Rung(
            count_parameters(model, k, p), family.lr(model)[0], family.solve(model).converged
        )
        for name, model in _NESTED.items()
    }
    axes, floor = family.cpc.axes[..., order], np.log(family.vvv.values[0]).sum(1) @ family.weights
    cpc = fix_signs(family.cpc.axes[0, 0])
    common = {"CPC": _named(cpc, cpc, groups)}
    for q in range(p - 2, 0, -1):
        found = descend(PartialLoss(family.weights, q), family.scatters, axes)
        axes = found.axes
        common[f"CPC({q})"] = _named(axes[0, 0, :, :q], cpc, groups)
        saved = (k - 1) * (p * (p - 1) - (p - q) * (p - q - 1)) // 2
        lr = max(0, (found.loss[0, 0] - floor) * family.sizes.sum())
        rows[f"CPC({q})"] = _Rung(full - saved, lr, found.converged)
    rows["unrelated"] = _Rung(full, 0.0, True)

    failed = [name for name, row in rows.items() if not np.all(row.converged)]
    n_params = np.array([row.n_params for row in rows.values()])
    lr = np.array([row.lr for row in rows.values()])
    df = full - n_params
    lr_next, df_next = np.maximum(0, -np.diff(lr, append=0)), -np.diff(df, append=0)
    table = pd.DataFrame(
        {
            "n_params": n_params,
            "lr": lr,
            "df": df,
            "pvalue": _pvalues(lr, df),
            "lr_next": lr_next,
            "df_next": df_next,
            "pvalue_next": _pvalues(lr_next, df_next),
            "aic": lr + 2 * (n_params - n_params[0]),
        },
        pd.Index(list(rows), name="model"),
    )
    step_up, jump_up = _climb(table["pvalue_next"], alpha), _climb(table["pvalue"], alpha)
    best_aic = str(table["aic"].idxmin())
    partial = [f"{name} holds {', '.join(held)}" for name, held in list(common.items())[1:]]
    notes = (
        [f"Common axes, named after the nearest CPC: {'; '.join(partial[-NAMED:])}."]
        if partial
        else []
    )
    result = Hierarchy(
        conclusion=f"{_finding(table, step_up, jump_up, alpha)} AIC prefers {best_aic} "
        f"(alpha = {alpha:g}).",
        table=table,
        notes=(
            *notes,
            *small_sample_note(groups),
            *(not_converged(f"The {name} fit") for name in failed),
        ),
        step_up=step_up,
        jump_up=jump_up,
        best_aic=best_aic,
        converged=not failed,
        common_axes=common,
    )
    return ignoring_clusters(result, groups)


def _named(axes: Array, cpc: Array, groups: Groups) -> pd.DataFrame:
    """Give each axis the name and the sign of the nearest component, using no name twice."""
    cosines = axes.T @ cpc
    own, nearest = optimize.linear_sum_assignment(cosines**2, maximize=True)
    signed = axes * np.copysign(1, cosines[own, nearest])
    index = pd.Index(groups.variables, name="variable")
    return pd.DataFrame(signed, index, [f"CPC{j + 1}" for j in nearest])


def _finding(table: pd.DataFrame, step_up: str, jump_up: str, alpha: float) -> str:
    """Say where each rule stopped. A model that isn't rejected is not thereby shown to hold."""

    def outcome(model: str) -> str:
        if model == "equal":
            return "finds no difference between the matrices"
        rejected = table.index[table.index.get_loc(model) - 1]
        if model == "unrelated":
            return f"rejects even {rejected}, which leaves unrelated matrices"
        return f"rejects the {rejected} model, and finds no departure from the {model} model"

    if step_up == jump_up:
        return f"Step-up {outcome(step_up)}. Jump-up agrees."
    if step_up == "equal" and table.loc["equal", "pvalue"] <= alpha:
        return (
            "The matrices differ, but no single step up the hierarchy shows how. "
            f"Jump-up {outcome(jump_up)}."
        )
    return f"Step-up {outcome(step_up)}. Jump-up {outcome(jump_up)}."


def _order(components: Sequence[int] | None, p: int) -> list[int]:
    first = [] if components is None else np.atleast_1d(components).tolist()
    if len(set(first)) < len(first) or not all(type(j) is int and 1 <= j <= p for j in first):
        raise InputError(f"components must be distinct numbers from 1 to {p}, not {components!r}.")
    return [j - 1 for j in dict.fromkeys([*first, *range(1, p + 1)])]


def _pvalues(lr: Array, df: Array) -> Array:
    return np.append(stats.chi2.sf(lr[:-1], df[:-1]), 1.0)


def _climb(pvalues: pd.Series, alpha: float) -> str:
    rejected = np.flatnonzero(pvalues <= alpha)
    return str(pvalues.index[rejected[-1] + 1 if len(rejected) else 0])
