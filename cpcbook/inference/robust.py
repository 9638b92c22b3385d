"""Classical and robust tests of common principal components and of proportionality."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Literal

import pandas as pd

from cpcbook.algebra.matrices import fix_signs
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.errors import check_choice, check_probability
from cpcbook.estimate.fitting import not_converged
from cpcbook.estimate.models import Family
from cpcbook.estimate.scatter import Scatter, constants_of, group_scatters, name_of, resolve
from cpcbook.inference.box import ChiSquareTest, chi_square_test, small_sample_note
from cpcbook.inference.cluster_cautions import ignoring_clusters
from cpcbook.inference.plugin import TESTS, counted_sizes, plug_in, reference
from cpcbook.inputs.groups import Groups, dimensions, effective_sizes
from cpcbook.results import Result, record
from cpcbook.text import sentence

_NULLS = {
    "T_CPC": "common principal components against unrelated matrices",
    "Wald": "proportionality against common principal components",
    "T_PROP": "proportionality against common principal components",
}
_LEVELS = {
    "proportional": "No departure from proportional matrices was found",
    "CPC": "The matrices are not proportional. No difference in their principal axes was found",
    "unrelated": "The groups differ in their principal axes",
}


@record
class PlugInTest(ChiSquareTest):
    """A plug-in test.

    Attributes
    ----------
    statistic : float
        As the paper defines it: T_CPC and T_PROP are divided by `sigma1` to get the p-value,
        while the Wald statistic already contains it.
    sigma1 : float
        The estimator's limiting constant at the normal.
    axes : (p, p) array
        The common axes in columns, ordered by the first group's eigenvalues.
    eigenvalues : (k, p) array
    scatters : (k, p, p) array
    ignored : tuple
        The labels of the rows that the reweighted scatter ignored.

    Examples
    --------
    >>> cb.cpc_test(iris).eigenvalues.shape
    (3, 4)
    """

    sigma1: float
    axes: Array
    eigenvalues: Array
    scatters: Array
    converged: bool
    ignored: tuple[Hashable, ...] = ()


@record
class Levels(Result):
    """All three plug-in tests; `selected` is "proportional", "CPC" or "unrelated".

    Examples
    --------
    >>> cb.plug_in_levels(iris).table.index.tolist()
    ['T_CPC', 'Wald', 'T_PROP']
    """

    selected: str
    sigma1: float
    ignored: tuple[Hashable, ...] = ()


def cpc_test(
    groups: Groups, *, scatter: Scatter = "sample", alpha: float = 0.05, rng: Seed = 0
) -> PlugInTest:
    """Test common principal components against unrelated matrices, by T_CPC.

    `scatter` is "sample", "stahel_donoho", "s", "reweighted", or an object with the methods
    `fit(x)`, whose result has a `scatter`, and `constants(p, n=None)`, which returns (σ₁, σ₂).
    With "reweighted", a group's size is the number of rows that it keeps.

    Examples
    --------
    >>> round(cb.cpc_test(iris).statistic, 3)
    65.214
    """
    return ignoring_clusters(_all_tests(groups, scatter, alpha, rng)["T_CPC"], groups)


def proportionality_test(
    groups: Groups,
    *,
    method: Literal["lr", "wald"] = "lr",
    scatter: Scatter = "sample",
    alpha: float = 0.05,
    rng: Seed = 0,
) -> PlugInTest:
    """Test proportionality against common principal components, by T_PROP ("lr") or "wald".

    Examples
    --------
    >>> cb.proportionality_test(iris, method="wald").df
    6
    """
    return ignoring_clusters(_all_tests(groups, scatter, alpha, rng)[_statistic(method)], groups)


def plug_in_levels(
    groups: Groups,
    *,
    method: Literal["lr", "wald"] = "lr",
    scatter: Scatter = "sample",
    alpha: float = 0.05,
    rng: Seed = 0,
) -> Levels:
    """Walk from unrelated matrices to CPC to proportionality, and stop at the first rejection.

    `method` chooses which of the two tests of proportionality decides.

    Examples
    --------
    >>> cb.plug_in_levels(iris).selected
    'unrelated'
    """
    decisive = _statistic(method)
    tests = _all_tests(groups, scatter, alpha, rng)
    cpc, notes = tests["T_CPC"], tests["T_CPC"].notes
    selected = "unrelated"
    if cpc.pvalue > alpha:
        selected = "proportional" if tests[decisive].pvalue > alpha else "CPC"
        if (tests["Wald"].pvalue > alpha) != (tests["T_PROP"].pvalue > alpha):
            notes += (f"The two tests of proportionality disagree; {decisive} decides here.",)
    result = Levels(
        conclusion=f"{_LEVELS[selected]} (model {selected}, alpha = {alpha:g}).",
        table=pd.concat([test.table for test in tests.values()]),
        notes=notes,
        selected=selected,
        sigma1=cpc.sigma1,
        ignored=cpc.ignored,
    )
    return ignoring_clusters(result, groups)


def _statistic(method: str) -> str:
    check_choice("method", method, ("lr", "wald"))
    return "T_PROP" if method == "lr" else "Wald"


def _all_tests(groups: Groups, scatter: Scatter, alpha: float, rng: Seed) -> dict[str, PlugInTest]:
    k, p = dimensions(groups)
    check_probability("alpha", alpha)
    seed = integer_seed(rng)
    estimator = resolve(scatter, seed)
    scatters = group_scatters(groups, estimator)
    sigma1, _ = constants_of(estimator, p)
    (sizes,) = counted_sizes(effective_sizes(groups), scatters.samples)
    found = plug_in(Family(scatters.matrices[None], sizes, seed), sigma1)
    notes = scatters.notes + small_sample_note(groups)
    if estimator is not None:
        notes += (
            sentence(f"{name_of(estimator)} scatter, with sigma1 = {sigma1:.4f}")
            + " The p-values refer T_CPC/sigma1 and T_PROP/sigma1 to chi-square.",
        )
    if not found.converged[0]:
        notes += (not_converged("The fit of the common axes"),)
    tests = {}
    for name, statistic, df, divisor in zip(TESTS, found.statistics[0], *reference(k, p, sigma1)):
        test = chi_square_test(name, _NULLS[name], float(statistic), int(df), alpha, divisor)
        tests[name] = PlugInTest(
            **vars(replace(test, notes=notes)),
            sigma1=sigma1,
            axes=fix_signs(found.axes[0]),
            eigenvalues=found.values[0],
            scatters=scatters.matrices,
            ignored=scatters.ignored,
            converged=bool(found.converged[0]),
        )
    return tests
