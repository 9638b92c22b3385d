"""How often the tests err for clustered observations, and how often `analyze` notices clusters.

Name some of the tables (levels, covariates, stress, answers, coverage, notice) to run only those.
"""

from common import header, in_parallel, row, run_tables, verdict

# isort: split
import numpy as np
from designs import quick_answer, true_matrices
from layouts import DESIGNS, HARD, TRAITS, Layout, P, as_frame, draw
from numpy.random import Generator

import cpcbook as cb
from cpcbook.algebra.residuals import residuals
from cpcbook.effects.jackknife import interval, log_volume
from cpcbook.estimate.models import Family
from cpcbook.inputs.groups import observations_of, samples_of
from cpcbook.resampling.permutation import permutation_test
from cpcbook.screening.dependence import on_dependence

MODELS = ["EEE", "EVV", "VEV", "VVE"]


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
    cases["The speakers of the vowel hid, split 7 + 8"] = "vowels", None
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
    header("files with a caution", "clustered", "independent", "0.90 or more; 0.02 or less")
    for name, (hit, false) in zip(DESIGNS, in_parallel(notice_cell, cases).reshape(-1, 2)):
        row(name, f"{hit:.3f}", f"{false:.3f}", verdict(hit >= 0.9 and false <= 0.02))


if __name__ == "__main__":
    run_tables(levels, covariates, stress, answers, coverage, notice)
