"""Time and peak memory as the rows, the variables, the groups and the replications grow."""

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import header, row, seconds

# isort: split
import numpy as np
import pandas as pd

import cpcbook as cb


def measure(name: str, size: str, work: Callable[[], object]) -> None:
    time = seconds(work, 3)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row(name, size, f"{time:.2g}", f"{peak / 1e6:.1f}")


def unrelated(n: int, p: int, k: int) -> dict[int, np.ndarray]:
    """Groups with nothing in common, which is the hardest case for the search."""
    rng = np.random.default_rng(0)
    mixing = np.eye(p) + rng.normal(size=(k, p, p)) / (2 * np.sqrt(p))
    return dict(enumerate(rng.normal(size=(k, n, p)) @ mixing))


def closed_test(arrays: dict[int, np.ndarray]) -> None:
    cb.closed_test(cb.Groups.from_arrays(arrays))


def main() -> None:
    warnings.simplefilter("ignore", cb.DataWarning)
    header("work", "size", "seconds", "peak memory (MB)")
    for n, p, k in (1000, 3, 3), (10_000, 3, 3), (100_000, 3, 3), (1000, 30, 3), (1000, 3, 30):
        measure(
            "closed test", f"n = {n:,}, p = {p}, k = {k}", partial(closed_test, unrelated(n, p, k))
        )
    groups = cb.Groups.from_arrays(unrelated(50, 2, 2))
    measure(
        "bootstrap", "n = 50, p = 2, k = 2", partial(cb.closed_test, groups, method="bootstrap")
    )
    for n, p in (10_000, 4), (100_000, 4), (10_000, 40):
        fit = partial(cb.StahelDonoho().fit, unrelated(n, p, 1)[0])
        measure("Stahel–Donoho", f"n = {n:,}, p = {p}", fit)
    for count in 2000, 20_000:
        study = partial(
            cb.simulate.closed_test_rates, groups.covariances, [50, 50], replications=count
        )
        measure("study, p = 2", f"{count:,} replications", study)
    with tempfile.TemporaryDirectory() as folder:
        for n in 100_000, 1_000_000:
            path, frame = (
                Path(folder, "rows.csv"),
                pd.DataFrame(unrelated(n, 4, 1)[0], columns=[*"abcd"]),
            )
            frame.round(4).assign(group=np.arange(n) % 3).to_csv(path)
            measure(
                "reading a CSV file", f"{n:,} rows, p = 4", partial(cb.read_groups, path, "group")
            )


if __name__ == "__main__":
    main()
