"""Timing on one core, and a released commit to compare with. Import this before NumPy."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ[name] = "1"

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "baa4e82"


def seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the best time of `work`, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    output: str


@contextmanager
def released() -> Iterator[Path]:
    """Unpack the release into a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def python(source: Path, *arguments: object) -> Cost:
    """Run Python on the package in `source`. Return its time, peak memory and output."""
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with tempfile.TemporaryFile("w+") as out:
        child = subprocess.Popen(command, cwd=source, stdout=out, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RuntimeError(f"{command} failed.")
        out.seek(0)
        unit = 1e6 if sys.platform == "darwin" else 1e3
        return Cost(time.perf_counter() - start, usage.ru_maxrss / unit, out.read())


def side_by_side(release: Path, rounds: int, *arguments: object) -> tuple[Cost, Cost]:
    """Let the checkout and the release take turns, and keep each one's quickest run."""
    runs = [[python(source, *arguments) for source in (ROOT, release)] for _ in range(rounds)]
    now, then = map(min, zip(*runs))
    return now, then


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    """Start a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))


def verdict(met: bool) -> str:
    return "yes" if met else "NO"


def in_parallel(work: Callable, cases: Iterable[tuple]) -> Any:
    """Run each case with a stream of its own."""
    import numpy as np
    from joblib import Parallel, delayed

    tasks = (delayed(work)(*case, np.random.default_rng(i)) for i, case in enumerate(cases))
    return np.array(Parallel(n_jobs=-1)(tasks))


def in_release(work: Callable, cases: Iterable[tuple]) -> Any:
    """Run `in_parallel` on the release's package. Each case gets the same random numbers."""
    script = Path(sys.argv[0])
    code = (
        f"import pickle, sys; sys.path.append({str(script.resolve().parent)!r}); "
        f"from common import in_parallel; from {script.stem} import {work.__name__} as work; "
        "pickle.dump(in_parallel(work, pickle.load(sys.stdin.buffer)), sys.stdout.buffer)"
    )
    with released() as folder:
        output = subprocess.check_output(
            [sys.executable, "-c", code],
            input=pickle.dumps(list(cases)),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
        )
    return pickle.loads(output)


def run_tables(*tables: Callable[[], None]) -> None:
    """Print the tables that the command line names, or all."""
    for table in tables:
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
