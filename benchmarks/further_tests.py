"""How often the tests of correlations and of means err, with 99 resamples.

Name some of the tables (correlations, means) to run only those.
"""

from common import header, in_parallel, row, run_tables, verdict

# isort: split
import layouts
import numpy as np
import pandas as pd
from designs import DISTRIBUTIONS, draw
from numpy.random import Generator

import cpcbook as cb
from cpcbook.arrays import Array

SAMPLES = 800
CORRELATED = {"15 + 15": ([15, 15], 3), "20 + 80": ([20, 80], 4), "3 × 30": ([30] * 3, 6)}
CLUSTERED = ["15 + 15 clusters of 4", "25 pairs"]
UNEQUAL = [  # sizes, standard deviations, p
    ([10, 30], [2, 1], 3),
    ([10, 30], [1, 2], 3),
    ([12, 20, 40], [2, 1.4, 1], 4),
    ([6, 7, 8, 9, 10, 12, 13], [3, 2, 2, 1, 1, 1, 1], 2),
]
FORGED = cb.datasets.load("banknotes").query("status == 'forged'").drop(columns="status").to_numpy()


def as_groups(
    arrays: list[Array], more: dict[str, Array] | None = None, **options: object
) -> cb.Groups:
    frame = pd.DataFrame(np.concatenate(arrays))
    group = np.repeat(range(len(arrays)), list(map(len, arrays)))
    return cb.Groups.from_frame(
        frame.assign(group=group, **more or {}), "group", columns=list(frame), **options
    )


def correlated(design: str, kind: str, partly: bool, rng: Generator) -> cb.Groups:
    """All correlations are 0.3. If `partly` unequal, the first is 0.8 in the last group."""
    if design == "forged notes":
        return as_groups([x * (1 + h) for h, x in enumerate(np.split(rng.permutation(FORGED), 2))])
    layout = layouts.DESIGNS.get(design)
    sizes, p = CORRELATED.get(design, ([0, 0], 3))
    matrices = np.array([0.3 + 0.7 * np.eye(p)] * len(sizes))
    if partly:
        matrices[-1, [0, 1], [1, 0]] = 0.8
    if layout is not None:
        arrays = [
            x[0] * (1 + h)
            for h, x in enumerate(layouts.draw(layout, matrices, kind == "t₆", 1, rng))
        ]
        return as_groups(arrays, {"family": np.concatenate(layout.clusters)}, cluster="family")
    arrays = [x[0] for x in draw(matrices, sizes, "normal" if kind == "items" else kind, 1, rng)]
    if kind == "items":
        arrays = [np.clip(np.round(4 + 1.2 * x), 1, 6) for x in arrays]
    return as_groups([x * np.geomspace(1, 3**h, p) for h, x in enumerate(arrays)])


def correlation_cell(design: str, kind: str, rng: Generator) -> list[float]:
    equal, partly = [], []
    for _ in range(SAMPLES):
        found = cb.compare_correlations(
            correlated(design, kind, False, rng), n_resamples=99, rng=rng
        )
        equal.append([found.pvalue, found.table["adjusted_pvalue"].min()])
        if design != "forged notes":
            found = cb.compare_correlations(
                correlated(design, kind, True, rng), n_resamples=99, rng=rng
            )
            partly.append(found.table["adjusted_pvalue"].iloc[1:].min() <= 0.05)
    return [*np.mean(np.array(equal) <= 0.05, axis=0), np.mean(partly) if partly else np.nan]


def correlations() -> None:
    cases = [(design, kind) for design in CORRELATED for kind in DISTRIBUTIONS]
    cases += [("3 × 30", "items"), ("forged notes", "real"), *((d, "t₆") for d in CLUSTERED)]
    header(
        "groups",
        "rows",
        "equality rejected",
        "one named",
        "one wrongly named, if one differs",
        "met",
    )
    for case, rates in zip(cases, in_parallel(correlation_cell, cases)):
        met = 0.02 <= rates[0] <= 0.08 and np.nanmax(rates[1:]) <= 0.08
        row(*case, *("" if np.isnan(rate) else f"{rate:.3f}" for rate in rates), verdict(met))


def mean_cell(
    sizes: list[int], sds: list[float], p: int, extra: str, kind: str, rng: Generator
) -> float:
    matrices, rejected = np.array([sd**2 * np.eye(p) for sd in sds]), 0
    for _ in range(SAMPLES):
        arrays = [x[0] for x in draw(matrices, sizes, kind, 1, rng)]
        if extra == "covariate":
            ages = [rng.normal(h, 1, n) for h, n in enumerate(sizes)]
            arrays = [x + age[:, None] for x, age in zip(arrays, ages)]
            groups = as_groups(arrays, {"age": np.concatenate(ages)}, covariates="age")
        elif extra == "clusters":
            arrays = [x.repeat(3, axis=0) + rng.normal(size=(3 * len(x), p)) for x in arrays]
            groups = as_groups(
                arrays, {"family": np.arange(sum(sizes)).repeat(3)}, cluster="family"
            )
        else:
            groups = as_groups(arrays)
        rejected += cb.compare_means(groups, n_resamples=99, rng=rng).pvalue <= 0.05
    return rejected / SAMPLES


def means() -> None:
    designs = [(*design, "") for design in UNEQUAL]
    designs += [(*UNEQUAL[0], "covariate"), (*UNEQUAL[2], "covariate"), (*UNEQUAL[0], "clusters")]
    kinds = ["normal", "t₅", "skewed"]
    rates = in_parallel(mean_cell, [(*design, kind) for design in designs for kind in kinds])
    header("sizes", "SDs", "p", "with", *kinds, "at most 0.07, 0.07 and 0.10")
    for (sizes, sds, *rest), three in zip(designs, rates.reshape(-1, 3)):
        met = verdict((three <= [0.07, 0.07, 0.10]).all())
        lists = (", ".join(map(str, values)) for values in (sizes, sds))
        row(*lists, *rest, *(f"{rate:.3f}" for rate in three), met)


if __name__ == "__main__":
    run_tables(correlations, means)
