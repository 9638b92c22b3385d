"""The closed likelihood-ratio test of Greselin and Punzo (2013), and its robust variants."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.estimate.fitting import normal_loglik, search_notes
from cpcbook.estimate.models import MODELS, Family, count_parameters, features
from cpcbook.estimate.scatter import Scatter, group_scatters, name_of, resolve
from cpcbook.inference.box import small_sample_note
from cpcbook.inference.closure import adjust, select
from cpcbook.inference.cluster_cautions import ignoring_clusters, too_few
from cpcbook.inference.local import (
    METHODS,
    MethodName,
    calibrate,
    check_options,
    degrees_of_freedom,
)
from cpcbook.inference.normality import mardia_test
from cpcbook.inputs.groups import Groups, dimensions, effective_sizes, raw_data
from cpcbook.notes import caution
from cpcbook.resampling.permutation import least_pvalue
from cpcbook.results import Result, record
from cpcbook.tables import format_pvalue


@record
class ClosedTest(Result):
    """The outcome of `closed_test`.

    Attributes
    ----------
    selected : str
        The model that frees just those features whose equality is rejected.
    table : DataFrame
        One row to a model, each tested against VVV: `n_params`, `lr`, `df`, `pvalue` and
        `adjusted_pvalue`. The plain test adds `loglik`, `aic`, `aic3`, `bic` and `caic`. The
        permutation, elliptical and robust tests add `statistic`: the ratio, divided by its noise.
    sigma1, sigma2 : float
        The constants of that noise, for the elliptical test and a robust χ² test; else 1 and 0.
    ignored : tuple
        The labels of the rows that the reweighted scatter ignored, or `analyze` set aside.
    method, scatter : str
    n_resamples : int
        The most that were drawn under each model, or 0. No p-value is below 1/(n_resamples + 1).
    least_pvalue : float
        The smallest that the clusters allow, or 0.

    Examples
    --------
    >>> round(float(cb.closed_test(iris).table.loc["VEV", "adjusted_pvalue"]), 5)
    0.07831
    """

    selected: str
    alpha: float
    method: str
    sigma1: float
    sigma2: float
    converged: bool
    ignored: tuple[Hashable, ...] = ()
    scatter: str = "sample"
    n_resamples: int = 0
    least_pvalue: float = 0

    @property
    def _pvalues(self) -> Array:
        return self.table["pvalue"].to_numpy()

    def _with_pvalues(self, pvalues: Array) -> "ClosedTest":
        """Return the same fits with other local p-values, and the conclusion that follows."""
        return replace(
            self,
            conclusion=_finding(pvalues, self.alpha, self.n_resamples, self.least_pvalue),
            table=self.table.assign(pvalue=pvalues, adjusted_pvalue=adjust(pvalues)),
            selected=MODELS[select(pvalues, self.alpha)],
        )


def closed_test(
    groups: Groups,
    *,
    alpha: float = 0.05,
    method: MethodName = "chi2",
    scatter: Scatter = "sample",
    n_resamples: int = 999,
    rng: Seed = 0,
) -> ClosedTest:
    """Decide whether the groups differ in volume, in shape and in orientation.

    Parameters
    ----------
    alpha : float
        Bounds the chance of freeing any feature that is truly equal.
    method : {"chi2", "permutation", "large_sample", "elliptical", "bootstrap"}
        "chi2" is the published test, for large normal groups. For your own data use
        "permutation", which also copes with small groups, many variables, skew and heavy tails.
        It alone respects clusters, which it deals whole.
        Given only matrices, it draws normal samples instead. "large_sample" refers its statistic
        to a corrected χ², for groups of over 100 rows, and ten a variable, if permuting is slow.
        "elliptical" corrects χ² for a common kurtosis, and "bootstrap" resamples with replacement.
    scatter : {"sample", "reweighted", "stahel_donoho", "s"} or an estimator
        A robust scatter resists gross outliers. "reweighted" ignores far rows and names them; it
        is the one that the permutation test takes, and the bootstrap takes none. It rejects far too
        often if the groups share a far subpopulation, which `analyze` allows for. The χ² tests
        divide out an estimator's own constants, simulated at the normal for these group sizes.
    n_resamples : int
        Under each model. The permutation test stops sooner where a p-value is plainly large.
    rng : int or Generator
        Seeds the search, the resamples and a named robust estimator.

    Examples
    --------
    >>> cb.closed_test(iris).selected
    'VEV'
    >>> print(cb.closed_test(iris, method="permutation").conclusion)
    The groups differ in volume and orientation. No difference in shape was found (model VEV, ...
    """
    return run_closed_test(groups, alpha, method, scatter, n_resamples, integer_seed(rng))


def run_closed_test(
    groups: Groups,
    alpha: float,
    method: str,
    scatter: Scatter,
    n_resamples: int,
    seed: int,
    family: Family | None = None,
) -> ClosedTest:
    """Do the work of `closed_test`. Tests of the same matrices can share their `family` of fits."""
    k, p = dimensions(groups)
    estimator = resolve(scatter, seed)
    check_options(method, estimator, alpha, n_resamples)
    if METHODS[method].needs_rows:
        raw_data(groups, f"The {method} method")
    scatters = group_scatters(groups, estimator)
    family = family or Family(scatters.matrices[None], effective_sizes(groups), seed)
    calibration = calibrate(method, estimator, family.sizes, p, n_resamples, alpha, progress=True)
    local = calibration.test(family, scatters.samples, np.random.default_rng(seed))

    plain = method == "chi2" and estimator is None
    n_params = np.array([count_parameters(model, k, p) for model in MODELS])
    lr, pvalues = family.ratios[0], local.pvalues[0]
    columns = {"n_params": n_params, "lr": lr}
    if local.statistic is not None:
        columns["statistic"] = local.statistic[0]
    columns |= {
        "df": degrees_of_freedom(k, p),
        "pvalue": pvalues,
        "adjusted_pvalue": adjust(pvalues),
    }
    if plain:
        loglik = normal_loglik(family.vvv.values[0], family.sizes) - lr / 2
        columns |= {"loglik": loglik, **information_criteria(loglik, n_params, family.sizes.sum())}

    notes = [*scatters.notes, *(note for m in MODELS for note in search_notes(family, m))]
    if METHODS[method].constants:
        notes += small_sample_note(groups)
    notes += _normality_note(groups) if plain else local.notes
    deals = method == "permutation" and groups.clusters is not None
    least = least_pvalue(scatters.samples) if deals else 0
    if deals and groups._clusters is not None:
        notes.append(f"It dealt {groups._clusters.describe()}.")
    test = ClosedTest(
        conclusion=_finding(pvalues, alpha, calibration.n_resamples, least),
        table=pd.DataFrame(columns, pd.Index(MODELS, name="model")),
        notes=tuple(notes),
        selected=MODELS[select(pvalues, alpha)],
        alpha=alpha,
        method=method,
        sigma1=float(np.ravel(local.sigma1)[0]),
        sigma2=float(np.ravel(local.sigma2)[0]),
        converged=bool(family.converged[0]),
        ignored=scatters.ignored,
        scatter=scatter if isinstance(scatter, str) else name_of(estimator),
        n_resamples=calibration.n_resamples,
        least_pvalue=least,
    )
    return test if deals else ignoring_clusters(test, groups)


def information_criteria(loglik: Array, n_params: Array, n: int) -> dict[str, Array]:
    """Return AIC, AIC3, BIC and CAIC for n rows in all."""
    penalties = {"aic": 2, "aic3": 3, "bic": np.log(n), "caic": 1 + np.log(n)}
    return {name: -2 * loglik + penalty * n_params for name, penalty in penalties.items()}


def _finding(pvalues: Array, alpha: float, n_resamples: int, least: float) -> str:
    if least > alpha:
        return too_few(least, alpha)
    chosen = int(select(pvalues, alpha))
    selected, pvalue = MODELS[chosen], pvalues[chosen]
    found = f"The groups differ in {features(selected, 'V', 'and')}" if "V" in selected else ""
    level, shown = f"alpha = {alpha:g}", format_pvalue(pvalue, n_resamples)
    if pvalue <= alpha and not found:
        return (
            "The matrices differ, but the data don't show how: equality is rejected (p-value "
            f"{shown}, {level}), and no single feature is."
        )
    if pvalue <= alpha:
        return (
            f"{found}. They also differ in {features(selected, 'E', 'or')}, but the data don't "
            f"show which (model {selected} is itself rejected: p-value {shown}, "
            f"{level})."
        )
    sentences = [found] if found else []
    if "E" in selected:
        sentences.append(f"No difference in {features(selected, 'E', 'or')} was found")
    return f"{'. '.join(sentences)} (model {selected}, {level})."


def _normality_note(groups: Groups) -> Iterator[str]:
    if groups.data is not None and (normality := mardia_test(groups)).rejected:
        yield caution(
            f"{normality.conclusion} This test assumes it, and rejects too often under skew or "
            "heavy tails. The permutation test doesn't",
            method="permutation",
        )
