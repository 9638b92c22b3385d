"""The closed likelihood-ratio test of Greselin and Punzo (2013), and its robust variants."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpcbook.arrays import Seed, integer_seed
from cpcbook.estimate.fitting import normal_loglik, search_notes
from cpcbook.estimate.models import MODELS, Family, count_parameters, describe
from cpcbook.estimate.scatter import Estimator, Scatter, group_scatters, name_of, resolve
from cpcbook.inference.box import small_sample_note
from cpcbook.inference.closure import adjust, select
from cpcbook.inference.criteria import information_criteria
from cpcbook.inference.local import Calibration, LocalTests, check_options, degrees_of_freedom
from cpcbook.inference.normality import mardia_test
from cpcbook.inputs.groups import Groups, dimensions, raw_data
from cpcbook.results import Result, record, sentence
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
        elliptical and robust tests add `statistic`, the ratio with the constants divided out.
    sigma1, sigma2 : float
        Those constants; 1 and 0 for the plain test and the bootstrap.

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


def closed_test(
    groups: Groups,
    *,
    alpha: float = 0.05,
    method: str = "chi2",
    scatter: Scatter = "sample",
    n_resamples: int = 999,
    rng: Seed = 0,
) -> ClosedTest:
    """Decide whether the groups differ in volume, in shape and in orientation.

    Parameters
    ----------
    alpha : float
        Bounds the chance of freeing any feature that is truly equal.
    method : {"chi2", "elliptical", "bootstrap"}
        "chi2" is the published test, for normal data. "elliptical" corrects it for a common
        kurtosis. "bootstrap" resamples under each model, and is the safest with heavy tails.
    scatter : {"sample", "stahel_donoho", "s"} or an estimator
        A robust scatter resists gross outliers. Its own constants, simulated at the normal for
        these group sizes, are always divided out. It can't be combined with the bootstrap.
    n_resamples : int
        For the bootstrap.
    rng : int or Generator
        Seeds the search, the resamples and a named robust estimator.

    Examples
    --------
    >>> cb.closed_test(iris).selected
    'VEV'
    """
    k, p = dimensions(groups)
    seed = integer_seed(rng)
    estimator = resolve(scatter, seed)
    check_options(method, estimator, alpha, n_resamples)
    samples = () if method == "chi2" else raw_data(groups, f"The {method} method")
    scatters, scatter_notes = group_scatters(groups, estimator)
    family = Family(scatters[None], groups.sizes, seed)
    calibration = Calibration.choose(method, estimator, groups.sizes, p, n_resamples)
    local = calibration.test(family, [rows[None] for rows in samples], np.random.default_rng(seed))

    plain = method == "chi2" and estimator is None
    n_params = np.array([count_parameters(model, k, p) for model in MODELS])
    columns = {"n_params": n_params, "lr": local.lr[0]}
    if not plain and method != "bootstrap":
        columns["statistic"] = local.statistic[0]
    pvalues = local.pvalues[0]
    columns |= {
        "df": degrees_of_freedom(k, p),
        "pvalue": pvalues,
        "adjusted_pvalue": adjust(pvalues),
    }
    if plain:
        loglik = normal_loglik(family.vvv.values[0], groups.sizes) - local.lr[0] / 2
        columns |= {"loglik": loglik, **information_criteria(loglik, n_params, groups.sizes.sum())}

    chosen = int(select(pvalues, alpha))
    selected = MODELS[chosen]
    notes = [*scatter_notes, *(note for m in MODELS for note in search_notes(family, m))]
    if pvalues[chosen] <= alpha:
        notes.append(
            f"{selected}'s own local test rejects it (p-value {format_pvalue(pvalues[chosen])}): "
            "some further feature differs, but the data don't show which."
        )
    if method != "bootstrap":
        notes += small_sample_note(groups)
    notes += _normality_note(groups) if plain else _variant_notes(local, estimator, method)
    return ClosedTest(
        conclusion=sentence(f"{describe(selected)} (model {selected}, alpha = {alpha:g})"),
        table=pd.DataFrame(columns, pd.Index(MODELS, name="model")),
        notes=tuple(notes),
        selected=selected,
        alpha=alpha,
        method=method,
        sigma1=float(local.sigma1[0]),
        sigma2=float(local.sigma2[0]),
        converged=bool(local.converged[0]),
    )


def _normality_note(groups: Groups) -> Iterator[str]:
    if groups.data is not None and (normality := mardia_test(groups)).rejected:
        yield (
            f"{normality.conclusion} This test assumes it, and rejects too often under heavy "
            'tails. Compare method="bootstrap" or method="elliptical", or, against outliers, '
            'scatter="stahel_donoho".'
        )


def _variant_notes(local: LocalTests, estimator: Estimator | None, method: str) -> Iterator[str]:
    constants = f"sigma1 = {local.sigma1[0]:.3f}, sigma2 = {local.sigma2[0]:.3f}"
    if estimator is not None:
        yield f"{name_of(estimator)} scatter, with its constants for normal data: {constants}."
    elif method == "elliptical":
        yield f"Corrected for a common kurtosis: {constants}."
    else:
        yield f"P-values from {local.resampled.shape[1]} bootstrap resamples under each model."
        if failed := np.isinf(local.resampled).sum(axis=1).max():
            yield f"Up to {failed} of them could not be fitted, and count against rejection."
