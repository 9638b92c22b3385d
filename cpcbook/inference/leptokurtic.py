"""Compare normal and leptokurtic-normal groups, with common and with separate axes."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.arrays import Seed, integer_seed
from cpcbook.estimate.fitting import Fit, fit
from cpcbook.estimate.leptokurtic import LeptokurticFit, fit_leptokurtic
from cpcbook.inference.closed import information_criteria
from cpcbook.inference.cluster_cautions import ignoring_clusters
from cpcbook.inputs.groups import Groups, dimensions
from cpcbook.results import Result, record

_NESTED = [
    ("N-CPC", "LN-CPC"),
    ("N-CPC", "N-PC"),
    ("N-CPC", "LN-PC"),
    ("LN-CPC", "LN-PC"),
    ("N-PC", "LN-PC"),
]


@record
class LeptokurticComparison(Result):
    """The outcome of `compare_leptokurtic`.

    Attributes
    ----------
    table : DataFrame
        `n_params_with_means`, `loglik`, `aic` and `bic` of N-CPC, LN-CPC, N-PC and LN-PC.
    tests : DataFrame
        The likelihood-ratio test of each nested pair. `boundary` marks those that test β = 0.
    fits : dict
        Each model's `Fit` or `LeptokurticFit`.

    Examples
    --------
    >>> cb.compare_leptokurtic(iris).tests["df"].tolist()
    [3, 12, 15, 12, 3]
    """

    tests: pd.DataFrame
    fits: dict[str, Fit | LeptokurticFit]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table, self.tests]


def compare_leptokurtic(
    groups: Groups, *, method: Literal["gradient", "paper"] = "gradient", rng: Seed = 0
) -> LeptokurticComparison:
    """Fit the four models of Bagnato and Punzo, and compare them by AIC, BIC and LR tests.

    `method` is that of `fit_leptokurtic`. Parameter counts include the means, as in the paper.

    Examples
    --------
    >>> cb.compare_leptokurtic(iris).table["n_params_with_means"].to_dict()
    {'N-CPC': 30, 'LN-CPC': 33, 'N-PC': 42, 'LN-PC': 45}
    """
    k, p = dimensions(groups)
    seed = integer_seed(rng)
    fits: dict[str, Fit | LeptokurticFit] = {
        "N-CPC": fit(groups, "CPC", rng=seed),
        "LN-CPC": fit_leptokurtic(groups, method=method, rng=seed),
        "N-PC": fit(groups, "VVV"),
        "LN-PC": fit_leptokurtic(groups, common=False, method=method, rng=seed),
    }
    counts = pd.Series({name: fitted.n_params + k * p for name, fitted in fits.items()})
    counts[["LN-CPC", "LN-PC"]] += k  # the kurtoses
    loglik = pd.Series({name: fitted.loglik for name, fitted in fits.items()})
    criteria = information_criteria(loglik, counts, groups.sizes.sum())
    table = pd.DataFrame(
        {
            "n_params_with_means": counts,
            "loglik": loglik,
            **{c: criteria[c] for c in ("aic", "bic")},
        }
    ).rename_axis("model")
    nulls, alternatives = map(list, zip(*_NESTED))
    lr = np.maximum(0, 2 * (loglik[alternatives].to_numpy() - loglik[nulls].to_numpy()))
    df = counts[alternatives].to_numpy() - counts[nulls].to_numpy()
    boundary = [null.startswith("N") and other.startswith("LN") for null, other in _NESTED]
    tests = pd.DataFrame(
        {"lr": lr, "df": df, "pvalue": stats.chi2.sf(lr, df), "boundary": boundary},
        pd.MultiIndex.from_tuples(_NESTED, names=["null", "alternative"]),
    )
    caveat = "Normality (β = 0) lies on the boundary, so the p-values marked so are conservative."
    result = LeptokurticComparison(
        conclusion=f"AIC chooses {table['aic'].idxmin()}, and BIC chooses {table['bic'].idxmin()}.",
        table=table,
        notes=(caveat, *(f"{name}: {note}" for name, f in fits.items() for note in f.notes)),
        tests=tests,
        fits=fits,
    )
    return ignoring_clusters(result, groups)
