"""How often `analyze` errs when rows lie far out. It chooses its own test, with 99 resamples.

Name some of the tables (nulls, models, power, components) to run only those.
"""

from collections.abc import Callable
from functools import partial

from common import header, in_parallel, row, run_tables, verdict

# isort: split
import numpy as np
import pandas as pd
from designs import draw, quick_answer, true_matrices
from numpy.random import Generator

import cpcbook as cb
from cpcbook.arrays import Array

SAMPLES = 400
Design = Callable[[Generator], list[Array]]  # returns each group's rows
FORGED = cb.datasets.load("banknotes").query("status == 'forged'").drop(columns="status").to_numpy()


def forged(k: int, rng: Generator) -> list[Array]:
    return np.array_split(rng.permutation(FORGED), k)


def moved(n: int, distance: float, chance: float, rng: Generator) -> list[Array]:
    rows = rng.normal(size=(2, n, 4))
    return list(rows + distance / 2 * (rng.random((2, n, 1)) < chance))


def tenth(rng: Generator) -> list[Array]:
    rows = rng.normal(size=(2, 50, 4))
    rows[0, :5] += 17 / 2
    return list(rows)


def cells(count: int, rng: Generator) -> list[Array]:
    rows = rng.normal(size=(2, 30, 4))
    rows[0, :count, 0] += 40
    return list(rows)


def heavy(rng: Generator) -> list[Array]:
    return [x[0] for x in draw(np.array([np.eye(3)] * 2), [100, 100], "t₅", 1, rng)]


def lognormal(rng: Generator) -> list[Array]:
    return list(rng.lognormal(size=(2, 50, 3)))


def items(rng: Generator) -> list[Array]:
    noise = np.where(rng.random((2, 200, 1)) < 0.1, 2.5, 0.7) * rng.normal(size=(2, 200, 10))
    return list(np.clip(np.round(4 + rng.normal(size=(2, 200, 1)) + noise), 1, 7))


def loose_third(rng: Generator) -> list[Array]:
    rows = rng.normal(size=(2, 80, 5))
    rows[0] *= np.where(rng.random((80, 1)) < 0.3, 1.75, 0.34)
    return list(rows)


NULLS: dict[str, Design] = {
    "Forged notes dealt into 3 groups": partial(forged, 3),
    "Forged notes dealt into 2 groups": partial(forged, 2),
    "2 × 50, p = 4, each row moved 8 SD with chance 0.12": partial(moved, 50, 8, 0.12),
    "2 × 40, p = 4, each row moved 10 SD with chance 0.04": partial(moved, 40, 10, 0.04),
    "2 × 50, p = 4, a tenth of one group moved 17 SD": tenth,
    "2 × 30, p = 4, one cell 40 SD out": partial(cells, 1),
    "2 × 30, p = 4, three cells of one column 40 SD out": partial(cells, 3),
    "2 × 100 rows of t₅, p = 3": heavy,
    "2 × 50 lognormal rows, p = 3": lognormal,
    "2 × 200, ten 7-point items, a tenth of the people erratic": items,
    "2 × 80, p = 5, one group with a tight core and a loose 30%": loose_third,
}


def answer(arrays: list[Array], rng: Generator) -> cb.Summary:
    return quick_answer(cb.Groups.from_arrays(dict(enumerate(arrays))), rng)


def null_cell(design: Design, rng: Generator) -> Array:
    outcomes = []
    for _ in range(SAMPLES):
        found = answer(design(rng), rng)
        pair, largest = found.differences.table.iloc[0], found.traits.table.iloc[0]
        outcomes.append(
            [
                found.advised.table.loc["EEE", "pvalue"] <= 0.05,
                pair["volume_low"] <= 1 <= pair["volume_high"],
                pair["distance"] > pair["chance_high"],
                not largest["chance_low"] <= largest["ratio"] <= largest["chance_high"],
            ]
        )
    return np.mean(outcomes, axis=0)


def nulls() -> None:
    rates = in_parallel(null_cell, [(design,) for design in NULLS.values()])
    columns = "EEE rejected", "interval covers", "distance beyond chance", "RC1 beyond chance"
    header("equal populations", *columns, "met")
    for name, (rejected, covered, *beyond) in zip(NULLS, rates):
        met = rejected <= 0.09 and covered >= 0.92 and 0.02 <= beyond[0] <= 0.08
        row(name, *(f"{rate:.3f}" for rate in (rejected, covered, *beyond)), verdict(met))
    row(
        "Mean", *(f"{rate:.3f}" for rate in rates.mean(axis=0)), verdict(rates[:, 0].mean() <= 0.06)
    )


def model_cell(design: Design, model: str, rng: Generator) -> float:
    """Whiten the population, and give each group a matrix under which the model is true."""
    population = np.concatenate([design(rng)[-1] for _ in range(500)])
    values, axes = np.linalg.eigh(np.cov(population.T))
    rejected = 0
    for _ in range(SAMPLES):
        white = [(x - population.mean(axis=0)) @ axes / np.sqrt(values) for x in design(rng)]
        values_h, axes_h = np.linalg.eigh(true_matrices(model, len(white), len(values), rng))
        arrays = [x * np.sqrt(own) @ turn.T for x, own, turn in zip(white, values_h, axes_h)]
        rejected += answer(arrays, rng).advised.table.loc[model, "pvalue"] <= 0.05
    return rejected / SAMPLES


def models() -> None:
    names, true = [list(NULLS)[i] for i in (1, 2, 5, 8)], ["VEE", "EVV", "VEV"]
    rates = in_parallel(model_cell, [(NULLS[name], model) for name in names for model in true])
    header("true model rejected", *true, "at most 0.10")
    for name, three in zip(names, rates.reshape(len(names), -1)):
        row(name, *(f"{rate:.3f}" for rate in three), verdict(three.max() <= 0.10))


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
    run_tables(nulls, models, power, components)
