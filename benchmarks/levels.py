"""False rejections of the closed test's variants at a nominal 5%, with the full bootstrap."""

from common import header, row

# isort: split
import numpy as np

import cpcbook as cb

TWO = [cb.simulate.bivariate_covariance()] * 2
FOUR = [np.diag([8.0, 4, 2, 1])] * 3
DATA = {"t₅": "t5", "4% gross outliers": cb.simulate.gross_outliers(0.04, [12, -12])}
TESTS = {
    "published": {},
    "elliptical": {"method": "elliptical"},
    "bootstrap": {"method": "bootstrap", "n_resamples": 199},
    "Stahel–Donoho": {"scatter": "stahel_donoho"},
}
CASES = [
    ("published", "t₅", TWO, 10_000, None),
    ("elliptical", "t₅", TWO, 10_000, 0.09),
    ("bootstrap", "t₅", TWO, 4000, 0.07),
    ("published", "4% gross outliers", TWO, 4000, None),
    ("Stahel–Donoho", "4% gross outliers", TWO, 4000, 0.12),
    ("published", "t₅", FOUR, 4000, None),
    ("elliptical", "t₅", FOUR, 4000, None),
    ("bootstrap", "t₅", FOUR, 1000, 0.08),
]

if __name__ == "__main__":
    header("test", "data", "p", "k", "samples", "false rejections", "95% interval", "target")
    for test, data, matrices, count, target in CASES:
        k, p = len(matrices), len(matrices[0])
        rates = cb.simulate.closed_test_rates(
            matrices,
            [50] * k,
            replications=count,
            distribution=DATA[data],
            n_jobs=-1,
            **TESTS[test],
        )
        rate, high, low = 1 - rates.table.loc["EEE"]
        verdict = "" if target is None else f"{target}: {'met' if rate <= target else 'MISSED'}"
        row(
            test,
            data,
            p,
            k,
            count - rates.n_failed,
            f"{rate:.3f}",
            f"{low:.3f} to {high:.3f}",
            verdict,
        )
