"""Equal populations with outliers, subpopulations, skewness or heavy tails.

Each design returns one array of observations for each group.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from designs import draw
from numpy.random import Generator
from statsmodels import datasets

import cpcbook as cb
from cpcbook.arrays import Array

Design = Callable[[Generator], list[Array]]
FORGED = cb.datasets.load("banknotes").query("status == 'forged'").drop(columns="status").to_numpy()
# Two skewed real populations that come with statsmodels.
HOUSEHOLDS = datasets.engel.load_pandas().data.to_numpy()
DISTRICTS = (
    datasets.star98.load_pandas().data[["PERASIAN", "PERBLACK", "PERMINTE", "PERSPENK"]].to_numpy()
)


def split(population: Array, rng: Generator) -> list[Array]:
    return np.array_split(rng.permutation(population), 2)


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
    "Forged notes split into 3 groups": partial(forged, 3),
    "Forged notes split into 2 groups": partial(forged, 2),
    "2 × 50, p = 4, each observation moved 8 SD with probability 0.12": partial(moved, 50, 8, 0.12),
    "2 × 40, p = 4, each observation moved 10 SD with probability 0.04": partial(
        moved, 40, 10, 0.04
    ),
    "2 × 50, p = 4, a tenth of one group moved 17 SD": tenth,
    "2 × 30, p = 4, one value 40 SD out": partial(cells, 1),
    "2 × 30, p = 4, three values of one variable 40 SD out": partial(cells, 3),
    "2 × 100 from t₅, p = 3": heavy,
    "2 × 50 lognormal, p = 3": lognormal,
    "2 × 200, ten 7-point items, a tenth of the people erratic": items,
    "2 × 80, p = 5, one group with a tight core and a loose 30%": loose_third,
}
SKEWED: dict[str, Design] = {
    "Engel's 235 households, p = 2, split in two": partial(split, HOUSEHOLDS),
    "303 Californian school districts, p = 4, split in two": partial(split, DISTRICTS),
}
