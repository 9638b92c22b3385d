"""Time cpcbook beside mclust, rrcov and the leptokurtic paper's recipe, on the same data."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from common import header, row, seconds

# isort: split
import numpy as np
from scipy import stats

import cpcbook as cb


def in_r(task: str, data: Sequence[np.ndarray], repeats: int, calls: int) -> tuple[float, float]:
    """Return R's seconds for one call, and its log-likelihood if the task has one."""
    labels = np.repeat(range(len(data)), [len(rows) for rows in data])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        np.savetxt(path, np.column_stack([labels, np.concatenate(data)]), delimiter=",")
        command = [
            "Rscript",
            Path(__file__).with_name("peers.R"),
            task,
            path,
            str(repeats),
            str(calls),
        ]
        time, loglik = subprocess.check_output(command, text=True).split()
    return float(time), float(loglik)


def report(work: str, ours: float, peer: float, target: float, gain: float | None = None) -> None:
    met = peer / ours >= target and (gain is None or gain > -1e-4)
    times = (f"{1000 * time:.3g}" if time < 1 else f"{1000 * time:,.0f}" for time in (ours, peer))
    extra = "" if gain is None else f"{gain:+z.3f}"
    row(work, *times, f"{peer / ours:.3g}", f"{target:g}", extra, "yes" if met else "NO")


def common_axes(p: int, spread: str) -> cb.Groups:
    """Four groups of 10p rows on common axes, with independent or with similar variances."""
    rng = np.random.default_rng(p)
    axes, logs = stats.ortho_group.rvs(p, random_state=rng), rng.normal(size=(4, p))
    if spread == "similar":
        logs = logs[0] + 0.3 * rng.normal(size=(4, p))
    return cb.simulate.sample([axes * np.exp(v) @ axes.T for v in logs], [10 * p] * 4, rng=rng)


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This needs R with mclust and rrcov (Debian: r-cran-mclust r-cran-rrcov).")
    header("work", "ours (ms)", "peer (ms)", "speed-up", "target", "log-likelihood gain", "met")

    pair = [cb.simulate.bivariate_covariance()] * 2
    study = partial(cb.simulate.closed_test_rates, pair, [50, 50], replications=5000)
    peer, _ = in_r("study", cb.simulate.sample(pair, [50, 50]).data, 5, 200)
    report("closed test in a study, per sample", seconds(study, 5) / 5000, peer, 20)

    for p, target in (20, 10), (50, 50):
        for spread in "independent", "similar":
            groups = common_axes(p, spread)
            peer, loglik = in_r("cpc", groups.data, 3, 1)
            fit = partial(cb.fit, groups, "CPC")
            report(
                f"CPC, p = {p}, {spread} variances",
                seconds(fit, 9),
                peer,
                target,
                fit().loglik - loglik,
            )

    rows = np.random.default_rng(0).normal(size=(100, 4))
    peer, _ = in_r("sde", [rows], 5, 30)
    report("Stahel–Donoho", seconds(partial(cb.StahelDonoho().fit, rows), 150), peer, 5)

    iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
    peer, _ = in_r("eight", iris.data, 5, 100)
    report("one closed test on iris", seconds(partial(cb.closed_test, iris), 25), peer, 1 / 20)

    try:
        heads = cb.datasets.load("swiss_soldiers")
    except cb.DatasetUnavailable as error:
        sys.exit(f"The leptokurtic fits were not timed. {error}")
    splits = {"the paper's split": ["female"] * 59 + ["male"] * 200, "real sexes": heads["sex"]}
    for name, sex in splits.items():
        groups = cb.Groups.from_frame(
            heads.assign(sex=sex), "sex", columns=["MFB", "TFH", "LTG"], log=True
        )
        ours, paper = (partial(cb.fit_leptokurtic, groups, method=m) for m in ("gradient", "paper"))
        report(
            f"LN-CPC, {name}",
            seconds(ours, 15),
            seconds(paper, 5),
            10,
            ours().loglik - paper().loglik,
        )


if __name__ == "__main__":
    main()
