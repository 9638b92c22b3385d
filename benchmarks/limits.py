"""The upper confidence limit of the nonproportionality, and the tests of pairs by Simes' method.

Name some of the tables (coverage, width, dependence, pairs) to run only those. Together they take
about twelve minutes of processor time.
"""

from collections.abc import Callable
from itertools import combinations

from common import header, in_parallel, row, run_tables, verdict

# isort: split
import numpy as np
import pandas as pd
from designs import draw
from numpy.random import Generator
from scipy import linalg, stats

import cpcbook as cb
from cpcbook.arrays import Array
from cpcbook.effects.differences import combine_with_volume, departure_from_proportionality
from cpcbook.effects.pairs import Pairs
from cpcbook.inference.outliers import gross_errors
from cpcbook.resampling.familywise import holm

# A coverage near 0.95 then has a standard error of 0.011, or 0.015 with many variables.
N_SAMPLES = 400
N_SAMPLES_IF_WIDE = 200
WIDE = 10
ALPHA = 0.05

# The targets: for the coverage in each design and on average, and for the median limit by size.
LEAST_COVERAGE = 0.88
LEAST_MEAN_COVERAGE = 0.94
LARGEST_MEDIAN = {50: 1.8, 400: 1.25}

# The number of variables, and the sizes of the two groups.
SIZES = [(2, [25, 25]), (4, [50, 50]), (4, [15, 60]), (4, [400, 400]), (10, [40, 40])]
DISTRIBUTIONS = ("normal", "t₅", "skewed")
DIFFERENCES = (
    "shape",
    "orientation",
    "first eigenvalue × 3",
    "unrelated",
    "shape, nearly round",
)


def n_samples(p: int) -> int:
    return N_SAMPLES_IF_WIDE if p >= WIDE else N_SAMPLES


def true_pair(difference: str, p: int, rng: Generator) -> Array:
    """Return two population matrices (2, p, p) that differ in the named way."""
    eigenvalues = np.geomspace(4, 1 / 4, p)
    if difference == "shape, nearly round":
        eigenvalues = np.geomspace(1.2, 1 / 1.2, p)
    first = np.diag(eigenvalues)

    if difference == "volume × 2":
        second = 2 * first
    elif difference.startswith("shape"):
        second = first * np.geomspace(1.6, 1 / 1.6, p)
    elif difference == "first eigenvalue × 3":
        second = first * np.r_[3, np.ones(p - 1)]
    elif difference == "orientation":
        entries = rng.normal(size=(p, p))
        skew_symmetric = entries - entries.T
        rotation = linalg.expm(0.35 * skew_symmetric / np.linalg.norm(skew_symmetric, 2))
        second = rotation @ first @ rotation.T
    else:
        rotation = stats.ortho_group.rvs(p, random_state=rng)
        second = rotation @ first @ rotation.T
    return np.stack([first, second])


def true_nonproportionality(matrices: Array) -> float:
    return float(np.exp(np.log(linalg.eigvalsh(*matrices)).std()))


def upper_limit(summary: cb.Summary) -> float:
    """Return the limit that `analyze` reports for two groups, without running its tests."""
    # The estimates omit only gross errors. If there are none, the search for outliers is spared.
    subset = summary._subsets.first if gross_errors(summary.groups).any() else summary._whole
    pair = Pairs(subset.groups, "sample", subset.seed)
    departure, _ = departure_from_proportionality(pair, [0, 1], subset.seed)
    return departure.high


def upper_limits(data_sets: list[cb.Groups], rng: Generator) -> Array:
    """Analyse each data set, and check on the first that the shortcut gives the reported limit."""
    summaries = (cb.analyze(groups, rng=rng) for groups in data_sets)
    first = next(summaries)
    reported = first.differences.table["nonproportionality_high"].item()
    if upper_limit(first) != reported:
        raise RuntimeError("The shortcut does not give the limit that `analyze` reports.")
    return np.array([reported, *map(upper_limit, summaries)])


def independent_groups(
    matrices: Array, sizes: list[int], distribution: str, count: int, rng: Generator
) -> list[cb.Groups]:
    samples = draw(matrices, sizes, distribution, count, rng)
    return [
        cb.Groups.from_arrays({f"group {h}": values for h, values in enumerate(arrays)})
        for arrays in zip(*samples)
    ]


def coverage_of_design(
    p: int, sizes: list[int], distribution: str, difference: str, rng: Generator
) -> float:
    matrices = true_pair(difference, p, rng)
    data_sets = independent_groups(matrices, sizes, distribution, n_samples(p), rng)
    return float(np.mean(upper_limits(data_sets, rng) >= true_nonproportionality(matrices)))


def coverage() -> None:
    """How often the upper 95% limit is at least the true nonproportionality."""
    cases = [
        (p, sizes, distribution, difference)
        for p, sizes in SIZES
        for difference in DIFFERENCES
        for distribution in DISTRIBUTIONS
    ]
    rates = in_parallel(coverage_of_design, cases).reshape(len(SIZES), len(DIFFERENCES), -1)
    print(f"\nCoverage of the upper 95% limit, for {', '.join(DISTRIBUTIONS)} data:")
    header("p; sizes", *DIFFERENCES, f"none below {LEAST_COVERAGE}")
    for (p, sizes), cells in zip(SIZES, rates):
        texts = [", ".join(f"{rate:.3f}" for rate in cell) for cell in cells]
        row(f"{p}; {sizes[0]} + {sizes[1]}", *texts, verdict(cells.min() >= LEAST_COVERAGE))
    met = verdict(rates.mean() >= LEAST_MEAN_COVERAGE)
    print(f"\nMean: {rates.mean():.3f} (at least {LEAST_MEAN_COVERAGE}: {met}).")
    print("Proportional matrices are left out, since no limit can fail to cover them.")


def median_limit(size: int, rng: Generator) -> float:
    matrices = true_pair("volume × 2", 4, rng)
    data_sets = independent_groups(matrices, [size, size], "normal", N_SAMPLES, rng)
    return float(np.median(upper_limits(data_sets, rng)))


def width() -> None:
    """The median limit for proportional normal groups of four variables."""
    medians = in_parallel(median_limit, [(size,) for size in LARGEST_MEDIAN])
    header("observations in each group", "median limit", "target", "met")
    for (size, target), median in zip(LARGEST_MEDIAN.items(), medians):
        row(size, f"{median:.3f}", target, verdict(median <= target))


def as_frame(arrays: list[Array]) -> pd.DataFrame:
    frame = pd.DataFrame(np.concatenate(arrays)).add_prefix("x")
    return frame.assign(group=np.repeat(["first", "second"], [len(x) for x in arrays]))


def clustered(clusters: list[Array], share: float) -> Callable[[Array, Generator], cb.Groups]:
    """Return a sampler of normal groups, in which a cluster shares this part of the variance."""

    def sample(matrices: Array, rng: Generator) -> cb.Groups:
        p = matrices.shape[-1]
        labels = np.concatenate(clusters)
        cluster_effects = rng.normal(size=(labels.max() + 1, p))
        arrays = []
        for members, matrix in zip(clusters, matrices):
            individual = rng.normal(size=(len(members), p))
            white = np.sqrt(share) * cluster_effects[members] + np.sqrt(1 - share) * individual
            arrays.append(white @ linalg.sqrtm(matrix))
        frame = as_frame(arrays).assign(cluster=labels)
        return cb.Groups.from_frame(frame, "group", cluster="cluster")

    return sample


def with_covariate(matrices: Array, rng: Generator) -> cb.Groups:
    """Sample 40 + 40 normal observations, and add the effect of an age that differs by group."""
    arrays = [values[0] for values in draw(matrices, [40, 40], "normal", 1, rng)]
    ages = [rng.normal(loc=mean, size=40) for mean in (0, 1)]
    frame = as_frame([values + 2 * age[:, None] for values, age in zip(arrays, ages)])
    return cb.Groups.from_frame(frame.assign(age=np.concatenate(ages)), "group", covariates=["age"])


DEPENDENT = {
    "15 + 15 clusters of 4": clustered(np.split(np.arange(30).repeat(4), 2), share=0.4),
    "6 + 6 clusters of 10": clustered(np.split(np.arange(12).repeat(10), 2), share=0.4),
    "25 subjects in both groups": clustered([np.arange(25)] * 2, share=0.7),
    "40 + 40 with a covariate": with_covariate,
}
DEPENDENT_DIFFERENCES = ("shape", "unrelated")


def coverage_if_dependent(design: str, difference: str, rng: Generator) -> float:
    matrices = true_pair(difference, 4, rng)
    data_sets = [DEPENDENT[design](matrices, rng) for _ in range(N_SAMPLES)]
    return float(np.mean(upper_limits(data_sets, rng) >= true_nonproportionality(matrices)))


def dependence() -> None:
    """The coverage with clustered observations or a covariate, for four normal variables."""
    cases = [(design, difference) for design in DEPENDENT for difference in DEPENDENT_DIFFERENCES]
    rates = in_parallel(coverage_if_dependent, cases).reshape(len(DEPENDENT), -1)
    header("coverage, p = 4", *DEPENDENT_DIFFERENCES)
    for design, cells in zip(DEPENDENT, rates):
        row(design, *(f"{rate:.3f}" for rate in cells))


# The number of variables, the sizes, the distribution, and how the last group differs.
PAIR_DESIGNS = [
    (4, [30, 30, 30], "normal", "nothing"),
    (4, [15, 30, 60], "skewed", "nothing"),
    (4, [30, 30, 30], "t₅", "nothing"),
    (4, [40, 40, 40], "normal", "volume × 2"),
    (10, [40, 40, 40], "normal", "volume × 1.6"),
    (4, [40, 40, 40], "normal", "orientation"),
]
# With three pairs, this lets a doubled p-value reach half of the level that Holm's method asks.
PAIR_RESAMPLES = 239


def rejected_pairs(groups: cb.Groups, rng: Generator) -> Array:
    """Test all pairs as `differences` does, with "lr" and with "simes". Return (2, pairs)."""
    seed = int(rng.integers(2**32))
    comparisons = Pairs(groups, "sample", seed)
    all_pairs = [list(pair) for pair in combinations(range(len(groups.names)), 2)]
    omnibus, combined = [], []
    for pair in all_pairs:
        pvalue = comparisons.pvalue(pair, "EEE", PAIR_RESAMPLES, ALPHA / len(all_pairs), rng)
        omnibus.append(pvalue)
        combined.append(combine_with_volume(comparisons, pair, pvalue, PAIR_RESAMPLES, ALPHA, seed))
    adjusted = np.array([holm(np.array(omnibus)), holm(np.array(combined))])
    return adjusted.round(12) <= ALPHA


def pair_rates(
    p: int, sizes: list[int], distribution: str, difference: str, rng: Generator
) -> Array:
    """Return the familywise error rate and the power per pair (2, 2), for "lr" and for "simes"."""
    usual, rotated = true_pair("orientation", p, rng)
    last = {
        "nothing": usual,
        "volume × 2": 2 * usual,
        "volume × 1.6": 1.6 * usual,
        "orientation": rotated,
    }[difference]
    matrices = np.stack([usual] * (len(sizes) - 1) + [last])
    _, second_of_pair = np.triu_indices(len(sizes), 1)
    differs = (second_of_pair == len(sizes) - 1) & (difference != "nothing")

    data_sets = independent_groups(matrices, sizes, distribution, n_samples(p), rng)
    rejected = np.array([rejected_pairs(groups, rng) for groups in data_sets])
    errors = rejected[..., ~differs].any(axis=-1).mean(axis=0)
    powers = rejected[..., differs].mean(axis=(0, 2)) if differs.any() else np.full(2, np.nan)
    return np.array([errors, powers])


def pairs() -> None:
    """The tests of all pairs, on the same samples with both procedures."""
    rates = in_parallel(pair_rates, PAIR_DESIGNS)
    header(
        "p; sizes; data",
        "the last group differs in",
        "familywise error: lr, simes",
        "power for a pair: lr, simes",
    )
    for (p, sizes, distribution, difference), cells in zip(PAIR_DESIGNS, rates):
        errors, powers = (", ".join(f"{rate:.3f}" for rate in column) for column in cells)
        design = f"{p}; {' + '.join(map(str, sizes))}; {distribution}"
        row(design, difference, errors, "" if difference == "nothing" else powers)


if __name__ == "__main__":
    run_tables(coverage, width, dependence, pairs)
