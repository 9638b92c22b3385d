"""Read a million rows, beside the release: python benchmarks/reading.py [ROWS]."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import header, released, row, side_by_side

# isort: split
import numpy as np
import pandas as pd

ROUNDS = 3
READ = """
import sys, time, warnings
import cpcbook
warnings.simplefilter("ignore")
start = time.process_time()
cpcbook.read_groups(sys.argv[1], "group")
print(time.process_time() - start)
"""


def tables(n: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    common = rng.normal(size=(n, 1))
    groups = np.array(["north", "south", "east"])[rng.integers(3, size=n)]
    traits = pd.DataFrame((20 + common + rng.normal(size=(n, 5))).round(3)).add_prefix("y")
    items = pd.DataFrame((4 + common + rng.normal(size=(n, 10))).round().clip(1, 7).astype(int))
    family = np.arange(n) // 5
    return {
        "5 traits": traits.assign(group=groups),
        "10 ratings": items.add_prefix("Q").assign(group=groups),
        "5 traits, an identifier, a year and a family": traits.assign(
            group=groups, id=np.arange(n), year=2000 + family % 20, dam=[f"F{i}" for i in family]
        ),
    }


def write(n: int, folder: Path) -> None:
    for name, table in tables(n).items():
        table.to_csv(folder / name, index=False)


def main(n: int) -> None:
    header(f"CSV file of {n:,} rows", "seconds", "release", "ratio", "MB", "release", "ratio")
    with tempfile.TemporaryDirectory() as folder, released() as release:
        # A child's peak memory starts from its parent's, so the tables are made elsewhere.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write, n, Path(folder)).result()
        for path in sorted(Path(folder).iterdir()):
            now, then = side_by_side(release, ROUNDS, "-c", READ, path)
            cells = []
            for new, old, digits in [
                (float(now.output), float(then.output), 2),
                (now.megabytes, then.megabytes, 0),
            ]:
                cells += [f"{new:.{digits}f}", f"{old:.{digits}f}", f"{new / old:.2f}"]
            row(path.name, *cells)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
