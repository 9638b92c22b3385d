"""What typing errors do to the power of `analyze`, and to its estimates after a reduction.

Name some of the tables (power, components) to run only those.
"""

from common import header, in_parallel, row, run_tables, verdict

# isort: split
import numpy as np
import pandas as pd
from designs import quick_answer
from numpy.random import Generator

import cpcbook as cb
from cpcbook.arrays import Array

SAMPLES = 400


def answer(arrays: list[Array], rng: Generator) -> cb.Summary:
    return quick_answer(cb.Groups.from_arrays(dict(enumerate(arrays))), rng)


def power_cell(count: int, spread: bool, _: Generator) -> float:
    rng, found = np.random.default_rng(0), 0  # every cell starts from the same clean samples
    for _ in range(SAMPLES):
        rows = rng.normal(size=(2, 50, 4)) * [[[1]], [[1.35]]]
        errors = np.append(20, rng.uniform(20, 100, 4))[:count]
        rows[0, np.arange(count), np.arange(count) % 4 if spread else 0] += errors
        found += answer(list(rows), rng).advised.table.loc["EEE", "pvalue"] <= 0.05
    return found / SAMPLES


def power() -> None:
    cases = [(0, False), (1, False), (2, False), (2, True), (5, False), (5, True)]
    rates = in_parallel(power_cell, cases)
    header("mistyped cells", "columns", "power", "within 6 points of clean")
    for (count, spread), rate in zip(cases, rates):
        row(count, "several" if spread else "one", f"{rate:.3f}", verdict(rate >= rates[0] - 0.06))


def component_cell(p: int, sizes: list[int], mistyped: bool, rng: Generator) -> float:
    ratios, labels = [], np.repeat(["a", "b"], sizes)
    for _ in range(SAMPLES):
        rows = rng.normal(size=(sum(sizes), p)) * np.sqrt(np.geomspace(4, 1 / 4, p))
        rows[: sizes[0]] *= np.sqrt(2)
        rows[-1, p // 2] += 40 * mistyped
        groups = cb.Groups.from_frame(pd.DataFrame(rows).assign(g=labels), "g", components=10)
        pair = quick_answer(groups, rng).differences.table.iloc[0]
        ratios.append(np.sqrt(pair["volume_low"] * pair["volume_high"]))
    return float(np.median(ratios))


def components() -> None:
    designs = [(30, [25, 25]), (100, [25, 25]), (100, [15, 45])]
    cases = [(*design, mistyped) for design in designs for mistyped in (False, True)]
    header("variables", "rows", "clean", "one cell 40 SD out", "within 15% of 2")
    for (p, sizes), two in zip(designs, in_parallel(component_cell, cases).reshape(-1, 2)):
        met = verdict(np.abs(two / 2 - 1).max() <= 0.15)
        row(p, ", ".join(map(str, sizes)), *(f"{ratio:.2f}" for ratio in two), met)


if __name__ == "__main__":
    run_tables(power, components)
