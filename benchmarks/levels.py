"""How often the permutation test, on its own, rejects a true model at 5%, and a false one.

Name some of the tables (grid, splits, outliers, power, coverage) to run only those.
"""

from common import header, in_parallel, row, run_tables, verdict

# isort: split
import numpy as np
from designs import DISTRIBUTIONS, SIZES, draw, true_matrices
from scipy import optimize, stats

import cpcbook as cb
from cpcbook.algebra.matrices import from_spectrum
from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array
from cpcbook.effects.jackknife import interval, log_volume
from cpcbook.estimate.models import MODELS, Family
from cpcbook.estimate.scatter import batch_scatters, resolve
from cpcbook.inference.local import degrees_of_freedom
from cpcbook.resampling.permutation import permutation_test

ALPHA = 0.05
NULLS = MODELS[:-1]


def rejections(
    model: str,
    data: list[Array],
    rng: np.random.Generator,
    resamples: int = 19,
    scatter: str = "sample",
) -> tuple[float, float]:
    """Return the rates of the model's local test: by χ², and by permutation."""
    matrices, samples = batch_scatters(data, resolve(scatter, 0))
    _, k, p, _ = matrices.shape
    family = Family(matrices, np.array([x.shape[1] for x in data]))
    critical = stats.chi2.isf(ALPHA, degrees_of_freedom(k, p)[MODELS.index(model)])
    found = permutation_test(model, family, samples, resamples, ALPHA, rng)
    return np.mean(family.lr(model) > critical), np.mean(found.pvalues <= ALPHA)


def span(rates: Array) -> str:
    return f"{rates.min():.3f}–{rates.max():.3f}"


def grid_cell(design: str, distribution: str, model: str, rng: np.random.Generator) -> tuple:
    sizes, p = SIZES[design]
    count = 250 if p == 10 and model in ("EVE", "VVE") else 1000
    data = draw(true_matrices(model, len(sizes), p, rng), sizes, distribution, count, rng)
    return rejections(model, data, rng)


def grid() -> None:
    cases = [(d, kind, model) for d in SIZES for kind in DISTRIBUTIONS for model in NULLS]
    rates = in_parallel(grid_cell, cases).reshape(len(SIZES), len(DISTRIBUTIONS), len(NULLS), 2)
    for column, name in enumerate(["published", "permutation"]):
        header(f"{name}: sizes", "p", *DISTRIBUTIONS)
        for design, cells in zip(SIZES, rates[..., column]):
            row(design, SIZES[design][1], *map(span, cells))
    header("data", "mean", "worst cell", "its design and model", "target", "met")
    targets = [(1, 0.075), (0.06, 0.11), (0.06, 0.11), (1, 0.12)]
    for kind, cells, (mean, most) in zip(DISTRIBUTIONS, rates[..., 1].swapaxes(0, 1), targets):
        design, model = np.unravel_index(cells.argmax(), cells.shape)
        row(
            kind,
            f"{cells.mean():.3f}",
            f"{cells.max():.3f}",
            f"{list(SIZES)[design]}, {NULLS[model]}",
            f"worst {most}" if mean == 1 else f"mean {mean}, worst {most}",
            verdict(cells.mean() <= mean and cells.max() <= most),
        )


def split_cell(rows: Array, k: int, rng: np.random.Generator) -> tuple:
    shuffled = np.array([rng.permutation(rows) for _ in range(2000)])
    return rejections("EEE", np.array_split(shuffled, k, axis=1), rng)


def splits() -> None:
    forged = cb.datasets.load("banknotes").query("status == 'forged'").drop(columns="status")
    adelie = cb.datasets.load("penguins").query("species == 'Adelie'").filter(regex="_mm|_g")
    populations = {"forged bank notes": forged, "Adélie penguins": adelie.dropna()}
    cases = [(name, k) for name in populations for k in (2, 3)]
    rates = in_parallel(split_cell, [(populations[name].to_numpy(), k) for name, k in cases])
    header("population", "groups", "published", "permutation", "within 0.03 to 0.07")
    for (name, k), (published, ours) in zip(cases, rates):
        row(name, k, f"{published:.3f}", f"{ours:.3f}", verdict(0.03 <= ours <= 0.07))


def outlier_cell(p: int, n: int, kind: str, share: float, rng: np.random.Generator) -> float:
    data = draw(np.array([np.diag(np.geomspace(1 / 0.7, 0.7, p))] * 2), [n, n], kind, 1000, rng)
    data[0][:, : round(share * n), :2] += [12, -12]
    return rejections("EEE", data, rng, scatter="reweighted")[1]


def outliers() -> None:
    kinds = [("normal", 0), ("normal", 0.04), ("normal", 0.1), ("t₅", 0), ("skewed", 0)]
    sizes = [(2, 50), (2, 200), (2, 1000), (4, 50), (10, 30)]
    rates = in_parallel(outlier_cell, [(*size, *kind) for size in sizes for kind in kinds])
    header("p", "n", "clean", "4% far out", "10% far out", "t₅", "skewed", "far out: at most 0.09")
    for size, cells in zip(sizes, rates.reshape(len(sizes), -1)):
        row(*size, *(f"{rate:.3f}" for rate in cells), verdict(cells[1:3].max() <= 0.09))


def departed(k: int, p: int, features: str, effect: float) -> Array:
    """Return k matrices, of which the last differs from the others in these features."""
    values, axes = np.geomspace(4, 1 / 4, p), np.eye(p)
    first = np.diag(values)
    if "shape" in features:
        values = values ** (1 + effect)
    if "volume" in features:
        values = values * np.exp(effect)
    if "orientation" in features:
        axes[:2, :2] = [[np.cos(effect), -np.sin(effect)], [np.sin(effect), np.cos(effect)]]
    return np.array([first] * (k - 1) + [from_spectrum(values, axes)])


def power_cell(
    sizes: list[int], p: int, features: str, model: str, rng: np.random.Generator
) -> tuple:
    """Find the effect at which the exact ratio has power 0.7, and run both tests there."""
    n, seeds = np.array(sizes), rng.integers(2**32, size=3)

    def sample(matrices: Array, count: int, seed: int) -> list[Array]:
        return draw(matrices, sizes, "normal", count, np.random.default_rng(seed))

    def ratios(data: list[Array]) -> Array:
        return Family(batch_scatters(data, None)[0], n).lr(model)

    def exact_power(truth: Array, data: list[Array], count: int) -> float:
        nearest = Family(truth[None], n).solve(model)
        null = sample(from_spectrum(nearest.values, nearest.axes)[0], count, seeds[0])
        return float(np.mean(ratios(data) > np.quantile(ratios(null), 1 - ALPHA)))

    def shortfall(effect: float) -> float:
        truth = departed(len(n), p, features, effect)
        return exact_power(truth, sample(truth, 2000, seeds[1]), 2000) - 0.7

    truth = departed(len(n), p, features, optimize.brentq(shortfall, 0.01, 1.55, xtol=0.003))
    data = sample(truth, 2000, seeds[2])
    return exact_power(truth, data, 40_000), rejections(model, data, rng, 199)[1]


def power() -> None:
    cases = [
        ([50, 50], 2, "volume", "EVV"),
        ([50, 50], 2, "shape", "VEV"),
        ([50, 50], 2, "orientation", "VVE"),
        ([10, 10], 4, "volume, shape, orientation", "EEE"),
        ([15, 15], 2, "volume, shape, orientation", "EEE"),
        ([30, 30, 30], 4, "volume", "EVV"),
        ([30, 30, 30], 4, "shape", "VEV"),
        ([10, 10], 4, "volume", "EVV"),
        ([10, 10], 4, "shape", "VEV"),
    ]
    header("sizes", "p", "what differs", "model", "exact ratio", "permutation", "within 6 points")
    for (sizes, *design), (exact, ours) in zip(cases, in_parallel(power_cell, cases)):
        met = verdict(ours >= exact - 0.06)
        row(", ".join(map(str, sizes)), *design, f"{exact:.3f}", f"{ours:.3f}", met)


def coverage_cell(sizes: list[int], p: int, kind: str, rng: np.random.Generator) -> float:
    first, second = draw(np.array([np.eye(p)] * 2), sizes, kind, 2000, rng)
    bounds = [
        interval(log_volume(Sample(a[None])), log_volume(Sample(b[None])))
        for a, b in zip(first, second)
    ]
    return float(np.mean([low < 1 < high for _, low, high in bounds]))


def coverage() -> None:
    kinds = ["normal", "skewed", "t₈"]
    designs = [(sizes, p) for p in (2, 4, 10) for sizes in ([30, 30], [30, 60], [60, 60])]
    rates = in_parallel(coverage_cell, [(*design, kind) for design in designs for kind in kinds])
    header("groups", "p", *kinds, "within 0.92 to 0.98")
    for (sizes, p), cells in zip(designs, rates.reshape(len(designs), -1)):
        met = verdict(cells.min() >= 0.92 and cells.max() <= 0.98)
        row(", ".join(map(str, sizes)), p, *(f"{rate:.3f}" for rate in cells), met)


if __name__ == "__main__":
    run_tables(grid, splits, outliers, power, coverage)
