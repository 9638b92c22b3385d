"""How often the tests err when rows are related, and how often `analyze` notices such rows.

Name some of the tables (levels, covariates, stress, answers, coverage, notice) to run only those.
"""

from collections.abc import Sequence
from typing import NamedTuple

from common import header, in_parallel, row, run_tables, verdict

# isort: split
import numpy as np
import pandas as pd
from designs import quick_answer, true_matrices
from numpy.random import Generator

import cpcbook as cb
from cpcbook.algebra.matrices import from_spectrum
from cpcbook.algebra.residuals import residuals
from cpcbook.arrays import Array
from cpcbook.effects.jackknife import interval, log_volume
from cpcbook.estimate.models import Family
from cpcbook.inputs.groups import observations_of, samples_of
from cpcbook.resampling.permutation import permutation_test
from cpcbook.screening.dependence import on_dependence

P, MODELS, TRAITS = 3, ["EEE", "EVV", "VEV", "VVE"], ["x0", "x1", "x2"]


class Layout(NamedTuple):
    """Each group's rows' clusters, and the share of each group's matrix that a cluster shares."""

    clusters: list[Array]
    shares: Sequence[float]


def nested(*groups: Sequence[int], shares: Sequence[float] = (0.4, 0.4, 0.4)) -> Layout:
    each = [1000 * h + np.repeat(range(len(sizes)), sizes) for h, sizes in enumerate(groups)]
    return Layout(each, shares)


SITES, PAIRS = np.arange(12), np.arange(15)
DESIGNS = {
    "15 + 15 clusters of 4": nested([4] * 15, [4] * 15),
    "30 clusters of 2, against 10 of 8": nested([2] * 30, [8] * 10),
    "3 × 10 clusters of 1 to 8": nested(*np.random.default_rng(0).integers(1, 9, (3, 10))),
    "25 pairs": Layout([np.arange(25)] * 2, [0.7, 0.7]),
    "20 subjects on 3 occasions": Layout([np.arange(20)] * 3, [0.9, 0.8, 0.2]),
    "12 sites with 1 to 4 and 3 to 12 rows": Layout(
        [SITES.repeat(1 + SITES % 4), SITES.repeat(3 + SITES * 7 % 10)], [0.4, 0.4]
    ),
    "15 pairs, and 15 + 5 single rows": Layout([np.arange(30), np.r_[PAIRS, 30:35]], [0.7, 0.7]),
}
HARD = {
    "One cluster of 40 and 10 of 2, against 15 of 4": nested([40] + [2] * 10, [4] * 15),
    "15 + 15 clusters of 4, with shares 0.8 and 0": nested([4] * 15, [4] * 15, shares=[0.8, 0]),
    "8 clusters of 8 (share 0.8), against 40 of 2 (0)": nested([8] * 8, [2] * 40, shares=[0.8, 0]),
    "4 + 4 clusters of 10": nested([10] * 4, [10] * 4),
    "6 + 6 clusters of 10": nested([10] * 6, [10] * 6),
    "8 pairs": Layout([np.arange(8)] * 2, [0.7, 0.7]),
}


def draw(layout: Layout, matrices: Array, heavy: bool, count: int, rng: Generator) -> list[Array]:
    """Return each group's samples (count, n, p). If `heavy`, each cluster is scaled as for t₆."""
    labels = np.unique(np.concatenate(layout.clusters))
    common = rng.normal(size=(count, len(labels), P))
    scales = np.sqrt(4 / rng.chisquare(6, (count, len(labels), 1))) ** heavy
    values, axes = np.linalg.eigh(matrices)
    samples = []
    for own, share, root in zip(*layout, from_spectrum(np.sqrt(values), axes)):
        index, alone = np.searchsorted(labels, own), rng.normal(size=(count, len(own), P))
        rows = share**0.5 * common[:, index] + (1 - share) ** 0.5 * alone
        samples.append(rows * scales[:, index] @ root)
    return samples


def as_frame(layout: Layout, arrays: Sequence[Array]) -> pd.DataFrame:
    frame = pd.DataFrame(np.concatenate(arrays), columns=TRAITS)
    group = np.repeat(range(len(arrays)), list(map(len, arrays)))
    return frame.assign(group=group, family=np.concatenate(layout.clusters))


def rejections(layout: Layout, model: str, heavy: bool, covariate: bool, rng: Generator) -> float:
    """Return how often the true model's own permutation test, with 19 resamples, rejects."""
    truth = true_matrices(model, len(layout.clusters), P, rng)
    data = draw(layout, truth, heavy, 500 if model == "VVE" else 1000, rng)
    frame = as_frame(layout, [x[0] for x in data])
    # The covariate differs between groups and between clusters. Its slopes can't matter.
    frame["age"] = frame["group"] + np.sin(frame["family"]) + rng.normal(size=len(frame)) / 2
    options = {"columns": TRAITS, "cluster": "family", "covariates": ["age"] if covariate else None}
    groups = cb.Groups.from_frame(frame, "group", **options)
    samples = [rows._replace(values=x) for rows, x in zip(samples_of(groups), data)]
    family = Family(np.stack([residuals(rows).covariance for rows in samples], 1), groups.df + 1)
    return np.mean(permutation_test(model, family, samples, 19, 0.05, rng).pvalues <= 0.05)


def level_table(title: str, designs: dict[str, Layout], covariate: bool) -> None:
    cases = [(d, m, heavy, covariate) for d in designs.values() for m in MODELS for heavy in (0, 1)]
    rates = in_parallel(rejections, cases).reshape(len(designs), len(MODELS), 2)
    header(title, *MODELS, "none above 0.10")
    for name, cells in zip(designs, rates):
        row(name, *(f"{a:.3f}, {b:.3f}" for a, b in cells), verdict(cells.max() <= 0.10))
    print(f"\nMean: {rates.mean():.3f}")


def levels() -> None:
    level_table("design", DESIGNS, covariate=False)


def two_designs() -> dict[str, Layout]:
    return {name: DESIGNS[name] for name in ("15 + 15 clusters of 4", "25 pairs")}


def covariates() -> None:
    level_table("with a covariate", two_designs(), covariate=True)


def stress() -> None:
    level_table("hard design", HARD, covariate=False)


def answer_cell(kind: str, layout: Layout | None, rng: Generator) -> float:
    vowel = cb.datasets.load("vowels").query("vowel == 'hid'")
    rejected = 0
    for _ in range(400):
        if layout is None:
            first = rng.choice(vowel["speaker"].unique(), 7, replace=False)
            frame = vowel.assign(group=vowel["speaker"].isin(first), family=vowel["speaker"])
            frame = frame[["x1", "x2", "x3", "group", "family"]]
        else:
            matrices = true_matrices("EEE", 2, P, rng) * [
                [[1]],
                [[1.45**2 if kind == "power" else 1]],
            ]
            frame = as_frame(layout, [x[0] for x in draw(layout, matrices, False, 1, rng)])
            frame.loc[0, "x0"] += 40 * np.sqrt(matrices[0, 0, 0]) * (kind == "mistyped")
        groups = cb.Groups.from_frame(frame, "group", cluster="family")
        rejected += quick_answer(groups, rng).advised.table.loc["EEE", "pvalue"] <= 0.05
    return rejected / 400


def answers() -> None:
    cases = {f"{name}, one cell 40 SD out": ("mistyped", d) for name, d in two_designs().items()}
    cases["The speakers of the vowel hid, dealt 7 + 8"] = "vowels", None
    cases["Power: 25 pairs, SDs 1.45 times as large"] = "power", DESIGNS["25 pairs"]
    targets = [(0, 0.10), (0, 0.10), (0.02, 0.08), (0.78, 1)]
    header("through analyze", "EEE rejected", "target", "met")
    for name, rate, (low, high) in zip(cases, in_parallel(answer_cell, cases.values()), targets):
        row(name, f"{rate:.3f}", f"{low} to {high}", verdict(low <= rate <= high))


def coverage_cell(layout: Layout, heavy: bool, rng: Generator) -> float:
    data = draw(layout, true_matrices("EEE", len(layout.clusters), P, rng), heavy, 500, rng)
    groups = cb.Groups.from_frame(as_frame(layout, [x[0] for x in data]), "group", cluster="family")
    first, *_, last = samples_of(groups)
    bounds = [
        interval(
            log_volume(first._replace(values=a[None])), log_volume(last._replace(values=b[None]))
        )
        for a, b in zip(data[0], data[-1])
    ]
    return float(np.mean([low < 1 < high for _, low, high in bounds]))


def coverage() -> None:
    designs = DESIGNS | HARD
    rates = in_parallel(coverage_cell, [(d, heavy) for d in designs.values() for heavy in (0, 1)])
    header("interval covers", "normal", "t₆", "at least 0.90")
    for name, two in zip(designs, rates.reshape(-1, 2)):
        row(name, *(f"{rate:.3f}" for rate in two), verdict(two.min() >= 0.90))


def notice_cell(layout: Layout, related: bool, rng: Generator) -> float:
    """Count the files with the alerts that `analyze` takes from `on_dependence`."""
    raised, k = 0, len(layout.clusters)
    for heavy in [False, True] * 200:
        own = layout if related else layout._replace(shares=[0] * k)
        data = draw(own, true_matrices("EEE", k, P, rng), heavy and related, 1, rng)
        frame = as_frame(layout, [x[0] for x in data])
        frame["tray"], frame["sex"] = (
            rng.integers(12, size=len(frame)),
            rng.choice(["f", "m"], len(frame)),
        )
        table = observations_of(cb.Groups.from_frame(frame, "group", columns=TRAITS), "Screening")
        notes = on_dependence(table.adjusted, table.group_codes, table.unused, covariates=[])
        raised += (
            any(n.options.get("cluster") == "family" for n in notes) if related else bool(notes)
        )
    return raised / 400


def notice() -> None:
    cases = [(layout, related) for layout in DESIGNS.values() for related in (True, False)]
    header("files with a caution", "related rows", "independent rows", "0.90 or more; 0.02 or less")
    for name, (hit, false) in zip(DESIGNS, in_parallel(notice_cell, cases).reshape(-1, 2)):
        row(name, f"{hit:.3f}", f"{false:.3f}", verdict(hit >= 0.9 and false <= 0.02))


if __name__ == "__main__":
    run_tables(levels, covariates, stress, answers, coverage, notice)
