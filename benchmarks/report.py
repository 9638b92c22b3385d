"""Time the command beside that of the release."""

from pathlib import Path

from common import header, released, row, side_by_side

# isort: split
import numpy as np
import pandas as pd

import cpcbook as cb


def analyze(groups: cb.Groups, folder: Path) -> list[object]:
    """Save the groups, and return the arguments that analyse the file."""
    frame = pd.DataFrame(np.concatenate(groups.data)).add_prefix("x")
    frame.assign(group=np.repeat(groups.names, groups.sizes)).to_csv(folder / "f.csv", index=False)
    return ["-m", "cpcbook", "analyze", folder / "f.csv", "--by", "group"]


def reports(release: Path) -> None:
    header("report for groups of", "now (s)", "release (s)", "ratio", "at most 2/3")
    for sizes in [30, 35, 40, 45], [37, 37, 38, 38]:
        # Groups that differ in everything need every resample.
        matrices = [np.diag(np.roll(np.geomspace(8, 0.5, 6), h) ** (1 + h / 3)) for h in range(4)]
        command = analyze(cb.simulate.sample(matrices, sizes), release)
        now, then = side_by_side(release, 3, *command, "--report", release / "out.html")
        ratio = now.seconds / then.seconds
        times = f"{now.seconds:.1f}", f"{then.seconds:.1f}", f"{ratio:.2f}"
        row(", ".join(map(str, sizes)), *times, "yes" if ratio <= 2 / 3 else "NO")


if __name__ == "__main__":
    with released() as folder:
        reports(folder)
