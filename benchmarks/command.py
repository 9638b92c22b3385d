"""Time the command beside that of the release, and what its newer parts add to it.

Name some of the tables (reports, answers, shares, clusters) to run only those.
"""

import compileall
import itertools
import json
import tracemalloc
from functools import partial
from pathlib import Path

from common import ROOT, header, python, released, row, run_tables, seconds, side_by_side, verdict

# isort: split
import numpy as np
import pandas as pd

import cpcbook as cb

WIDE = Path(__file__).with_name("slow_wide.csv")  # invented: nine groups, 50 variables
# Whatever has no target of its own may take this many times as long as in the release.
TOLERATED_RATIO = 1.1
MAX_MEGABYTES = 1000
SHARE = """
import sys, time, cpcbook as cb
summary = cb.analyze(cb.read_groups(*sys.argv[1:]))
summary.advised, summary.published, summary.differences
before = time.process_time()
summary.correlations, summary.means
print(before, time.process_time() - before)
"""


def analyze(groups: cb.Groups, folder: Path) -> list[object]:
    """Save the groups, and return the arguments that analyse the file."""
    frame = pd.DataFrame(np.concatenate(groups.data)).add_prefix("x")
    frame.assign(group=np.repeat(groups.names, groups.sizes)).to_csv(folder / "f.csv", index=False)
    return ["-m", "cpcbook", "analyze", folder / "f.csv", "--by", "group"]


def reports() -> None:
    header("report for groups of", "now (s)", "release (s)", "ratio", f"at most {TOLERATED_RATIO}")
    # Groups that differ in everything need every resample.
    matrices = [np.diag(np.roll(np.geomspace(8, 0.5, 6), h) ** (1 + h / 3)) for h in range(4)]
    sizes = [30, 35, 40, 45]
    with released() as release:
        command = analyze(cb.simulate.sample(matrices, sizes), release)
        now, then = side_by_side(release, 3, *command, "--report", release / "out.html")
    ratio = now.seconds / then.seconds
    times = f"{now.seconds:.1f}", f"{then.seconds:.1f}", f"{ratio:.2f}"
    row(", ".join(map(str, sizes)), *times, verdict(ratio <= TOLERATED_RATIO))


def answers() -> None:
    header("file", "output", "now (s)", "release (s)", "speed-up", "target", "memory (MB)", "met")
    cases = [
        (ROOT / "data/iris.csv", "species", 5, 1.5),
        (ROOT / "data/penguins.csv", "species", 5, 1 / TOLERATED_RATIO),
        (WIDE, "group", 1, 2),
    ]
    with released() as release:
        # An installed package is compiled, and so must both of these be.
        for source in ROOT, release:
            compileall.compile_dir(source / "cpcbook", quiet=1)
        for (path, by, rounds, target), output in itertools.product(cases, ["text", "JSON"]):
            flags = ["--json"] if output == "JSON" else []
            command = "-m", "cpcbook", "analyze", path, "--by", by, *flags
            now, then = side_by_side(release, rounds, *command)
            speed = then.seconds / now.seconds
            met = speed >= target and now.megabytes < MAX_MEGABYTES
            if output == "JSON":
                met &= bool(np.all(resample_counts(now.output) >= resample_counts(then.output)))
            times = f"{now.seconds:.1f}", f"{then.seconds:.1f}", f"{speed:.2f}"
            row(path.name, output, *times, f"{target:.2g}", f"{now.megabytes:.0f}", verdict(met))


def resample_counts(output: str) -> np.ndarray:
    """Return the numbers of resamples of the closed test, the correlations, means and pairs."""
    answer = json.loads(output)
    counts = [answer[test]["n_resamples"] for test in ("advised", "correlations", "means")]
    # Some pair in each file differs so clearly that its p-value is the smallest possible,
    # 1/(B + 1). Simes' combination can only raise it, so this count is never too large.
    smallest_pvalue = min(pair["pvalue"] for pair in answer["differences"])
    return np.array([*counts, round(1 / smallest_pvalue) - 1])


def shares() -> None:
    header("file", "all else (s)", "correlations and means (s)", "share", "at most 0.25")
    for path, by, rounds in (ROOT / "data/iris.csv", "species", 5), (WIDE, "group", 1):
        runs = [python(ROOT, "-c", SHARE, path, by).output.split() for _ in range(rounds)]
        rest, added = np.array(runs, dtype=float).min(axis=0)
        share = added / rest
        row(path.name, f"{rest:.2f}", f"{added:.2f}", f"{share:.2f}", verdict(share <= 0.25))


def related_answer(n: int, paired: bool, cluster: str | None) -> str:
    """Answer for two groups of n that differ in everything, in pairs or in families of four."""
    rows = np.random.default_rng(0).normal(size=(2, n, 4)) * [[[1, 2, 3, 4]], [[9, 1, 5, 2]]]
    family = np.arange(2 * n) % n if paired else np.arange(2 * n) // 4
    frame = pd.DataFrame(np.concatenate(rows)).assign(g=np.repeat(["a", "b"], n), family=family)
    groups = cb.Groups.from_frame(frame, "g", columns=[0, 1, 2, 3], cluster=cluster)
    return str(cb.analyze(groups))


def clusters() -> None:
    columns = "seconds", "against no clusters", "memory likewise", "against a tenth of the rows"
    header("clusters", "rows a group", *columns, "at most 3, 3 and 15")
    for paired in False, True:
        before = np.nan
        for n in 100, 1000:
            works = [partial(related_answer, n, paired, name) for name in ("family", None)]
            times = np.min([[seconds(work, 1) for work in works] for _ in range(3)], axis=0)
            peaks = []
            for work in works:
                tracemalloc.start()
                work()
                peaks.append(tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()
            ratios = np.array([times[0] / times[1], peaks[0] / peaks[1], times[0] / before])
            shown = ["" if np.isnan(ratio) else f"{ratio:.1f}" for ratio in ratios]
            met, before = not (ratios > [3, 3, 15]).any(), times[0]
            row("pairs" if paired else "of 4", n, f"{times[0]:.1f}", *shown, verdict(met))


if __name__ == "__main__":
    run_tables(reports, answers, shares, clusters)
