"""Time cpcbook beside mclust, rrcov and the leptokurtic paper's recipe, on the same data.

The two sides take turns, and each keeps its best time, since a shared machine's speed drifts.
"""

import itertools
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from common import header, row, seconds

# isort: split
import numpy as np
from scipy import stats

import cpcbook as cb

Peer = Callable[[], tuple[float, float]]  # returns seconds, and a log-likelihood or NaN


def in_r(task: str, data: Sequence[np.ndarray], calls: int) -> tuple[float, float]:
    labels = np.repeat(range(len(data)), [len(rows) for rows in data])
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "rows.csv"), Path(__file__).with_name("peers.R")
        np.savetxt(path, np.column_stack([labels, np.concatenate(data)]), delimiter=",")
        time, loglik = subprocess.check_output(["Rscript", script, task, path, str(calls)]).split()
    return float(time), float(loglik)


def paper_recipe(groups: cb.Groups) -> tuple[float, float]:
    fit = partial(cb.fit_leptokurtic, groups, method="paper")
    return seconds(fit, 2), fit().loglik


def many_rounds(data: Sequence[np.ndarray], calls: int) -> tuple[float, float]:
    """Scale the time of mclust's eight fits up to 999 rounds of them."""
    time, loglik = in_r("eight", data, calls)
    return 999 * time, loglik


def permutations(iris: cb.Groups) -> None:
    rng = np.random.default_rng(0)
    axes, values = stats.ortho_group.rvs(35, 5, random_state=rng), np.geomspace(20, 0.2, 35)
    unrelated = [Q * values ** (1 + h / 4) @ Q.T for h, Q in enumerate(axes)]
    cases = {
        "iris": (iris, 50, 3),
        "5 × 65, p = 35, equal": (cb.simulate.sample(unrelated[:1] * 5, [65] * 5), 1, 20),
        "5 × 65, p = 35, unrelated": (cb.simulate.sample(unrelated, [65] * 5), 1, 20),
    }
    for name, (groups, calls, target) in cases.items():
        test = partial(cb.closed_test, groups, method="permutation")
        peer = partial(many_rounds, groups.data, calls)
        race(f"permutation test, {name}", test, peer, target, rounds=5 if calls > 1 else 1)


def race(
    name: str, work: Callable, peer: Peer, target: float, samples: int = 1, rounds: int = 5
) -> None:
    results = [(seconds(work, rounds) / samples, *peer()) for _ in range(rounds)]
    ours, theirs, loglik = np.min(results, axis=0)
    gain = None if np.isnan(loglik) else work().loglik - loglik
    met = theirs / ours >= target and (gain is None or gain > -1e-4)
    times = (f"{1000 * time:.3g}" if time < 1 else f"{1000 * time:,.0f}" for time in (ours, theirs))
    extra = "" if gain is None else f"{gain:+z.3f}"
    row(name, *times, f"{theirs / ours:.3g}", f"{target:g}", extra, "yes" if met else "NO")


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
    peer = partial(in_r, "study", cb.simulate.sample(pair, [50, 50]).data, 200)
    race("closed test in a study, per sample", study, peer, 20, samples=5000)

    for p, target in (20, 10), (50, 50):
        for spread in "independent", "similar":
            groups = common_axes(p, spread)
            fit, peer = partial(cb.fit, groups, "CPC"), partial(in_r, "cpc", groups.data, 1)
            race(f"CPC, p = {p}, {spread} variances", fit, peer, target)

    rows = np.random.default_rng(0).normal(size=(100, 4))
    seeds = itertools.count()  # with one seed, the subsets would be drawn only once
    peer = partial(in_r, "sde", [rows], 10)
    race("Stahel–Donoho", lambda: cb.StahelDonoho(rng=next(seeds)).fit(rows), peer, 5)

    iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
    peer = partial(in_r, "eight", iris.data, 50)
    race("one closed test on iris", partial(cb.closed_test, iris), peer, 1 / 20)
    peer = partial(in_r, "validate", iris.data, 1)
    race("cross-validation on iris", lambda: cb.classifier(iris), peer, 1)
    permutations(iris)

    try:
        heads = cb.datasets.load("swiss_soldiers")[["sex", "MFB", "TFH", "LTG"]]
    except cb.DatasetUnavailable as error:
        print(f"The leptokurtic fits were not timed. {error}")
        return
    splits = {"the paper's split": ["female"] * 59 + ["male"] * 200, "real sexes": heads["sex"]}
    for name, sex in splits.items():
        groups = cb.Groups.from_frame(heads.assign(sex=sex), "sex", log=True)
        race(
            f"LN-CPC, {name}",
            partial(cb.fit_leptokurtic, groups),
            partial(paper_recipe, groups),
            10,
        )


if __name__ == "__main__":
    main()
