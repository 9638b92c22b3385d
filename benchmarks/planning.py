"""`simulate.power` beside a direct simulation of `analyze`, and its running time.

Name `accuracy` or `speed` on the command line to print only that table.
"""

import resource
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from common import ROOT, header, in_parallel, python, row, run_tables, verdict

# isort: split
import numpy as np
from designs import quick_answer

import cpcbook as cb
from cpcbook.arrays import Array

FEATURES = ["volume", "shape", "orientation"]
DIRECT_SAMPLES = 400
PLANNED_SAMPLES = 1000  # the default of `simulate.power`
# The two may differ by this much beyond a 95% margin of Monte Carlo error.
TOLERANCE = 0.03
COMMAND_RUNS = 5


class Design(NamedTuple):
    """There are k groups of n, whose pooled eigenvalues fall geometrically from 4 to 1/4."""

    purpose: str
    k: int
    p: int
    n: int
    volume_ratio: float = 1
    elongation: float = 1
    angle: float = 0
    distribution: str = "normal"

    @property
    def eigenvalues(self) -> Array:
        return np.geomspace(4, 1 / 4, self.p)

    @property
    def effect(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("volume_ratio", "elongation", "angle")}


# The last four strain the pooled null distribution: each sample's own differs most from it there.
DESIGNS = [
    Design("volume", k=2, p=4, n=40, volume_ratio=1.6),
    Design("all three, in three groups", k=3, p=2, n=30, volume_ratio=1.8, elongation=3, angle=10),
    Design("a large effect", k=2, p=4, n=30, volume_ratio=10, elongation=4, angle=40),
    Design("small groups", k=2, p=4, n=10, volume_ratio=3, elongation=8),
    Design("heavy tails", k=2, p=2, n=50, volume_ratio=2, angle=12, distribution="t5"),
    Design("heavy tails, small groups", k=2, p=3, n=15, volume_ratio=4, distribution="t5"),
]


def true_matrices(design: Design) -> list[Array]:
    """Build the populations independently of `simulate.power`."""
    values = design.eigenvalues
    values[0] *= design.elongation
    values *= design.volume_ratio / np.prod(values) ** (1 / design.p)
    cosine, sine = np.cos(np.radians(design.angle)), np.sin(np.radians(design.angle))
    axes = np.eye(design.p)
    axes[:2, :2] = [[cosine, -sine], [sine, cosine]]
    return [np.diag(design.eigenvalues)] * (design.k - 1) + [axes @ np.diag(values) @ axes.T]


def powers(design: Design, rng: np.random.Generator) -> Array:
    """Return each feature's planned power, and the rate at which `analyze` finds a difference."""
    sizes = [design.n] * design.k
    pilot = cb.Groups.from_covariances([np.diag(design.eigenvalues)] * design.k, sizes)
    plan = cb.simulate.power(
        pilot, [design.n], **design.effect, distribution=design.distribution, rng=rng
    )
    matrices, found = true_matrices(design), []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(DIRECT_SAMPLES):
            groups = cb.simulate.sample(matrices, sizes, distribution=design.distribution, rng=rng)
            found.append(quick_answer(groups, rng).table["finding"].to_numpy())
    findings = np.array(found)
    rates = [np.mean(findings == text, axis=0) for text in ("differs", "depends on outliers")]
    return np.array([plan.table.loc[design.n], *rates])


def accuracy() -> None:
    """Compare the two in each design. A finding that depends on outliers counts as not found."""
    header(
        *("design", "groups × size, p", "feature", "`power`", "`analyze`", "depends on outliers"),
        *("difference", "allowed", "met"),
    )
    results = in_parallel(powers, [(design,) for design in DESIGNS])
    for design, result in zip(DESIGNS, results):
        for feature, planned, direct, undecided in zip(FEATURES, *result):
            variance = planned * (1 - planned) / PLANNED_SAMPLES
            variance += direct * (1 - direct) / DIRECT_SAMPLES
            allowed = TOLERANCE + 1.96 * np.sqrt(variance)
            row(
                design.purpose,
                f"{design.k} × {design.n}, {design.p}",
                feature,
                *(f"{rate:.3f}" for rate in (planned, direct, undecided)),
                f"{planned - direct:+.3f}",
                f"{allowed:.3f}",
                verdict(abs(planned - direct) <= allowed),
            )


def speed() -> None:
    """Time three sizes for iris, and five runs of the command on iris, in processor seconds."""

    def seconds_of_children() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    flowers = cb.datasets.load("iris")
    iris = cb.Groups.from_frame(flowers, by="species")
    start = time.process_time()
    cb.simulate.power(iris, sizes=[20, 40, 80], volume_ratio=1.5)
    planning = time.process_time() - start

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "iris.csv"
        flowers.to_csv(path, index=False)
        start = seconds_of_children()
        for _ in range(COMMAND_RUNS):
            python(ROOT, "-m", "cpcbook", "analyze", path, "--by", "species")
        commands = seconds_of_children() - start

    header("`power`: three sizes, three groups, p = 4", "five runs of the command", "met")
    row(f"{planning:.1f} s", f"{commands:.1f} s", verdict(planning <= commands))


if __name__ == "__main__":
    run_tables(speed, accuracy)
