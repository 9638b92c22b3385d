"""Information criteria. Smaller is better."""

import numpy as np

from cpcbook.arrays import Array


def information_criteria(loglik: Array, n_params: Array, n: int) -> dict[str, Array]:
    """Return AIC, AIC3, BIC and CAIC for n rows in all."""
    penalties = {"aic": 2, "aic3": 3, "bic": np.log(n), "caic": 1 + np.log(n)}
    return {name: -2 * loglik + penalty * n_params for name, penalty in penalties.items()}
