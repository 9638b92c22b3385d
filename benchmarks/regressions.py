"""Time our side of every job of speed.py and scaling.py beside the release, in processor time.

No job may take over a tenth longer. The two packages run at the same moment, on one core each, so
that a drift in the machine's speed affects both alike.
"""

import json
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

from common import ROOT, header, python, released, row, verdict

SLOWEST = 1.1
# A job is repeated until it has taken so many seconds, and keeps its best time.
ENOUGH_SECONDS = 1.5
RUN = f"""
import sys
sys.path.append({str(Path(__file__).resolve().parent)!r})
import regressions
regressions.time_all_jobs()
"""


def best_time(work: Callable[[], object]) -> float:
    times: list[float] = []
    while sum(times) < ENOUGH_SECONDS:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def time_all_jobs() -> None:
    """Run both scripts with a stopwatch in place of their tables, and print the times as JSON."""
    import scaling
    import speed

    times = {}
    speed.race = lambda name, work, *_, **__: times.update({name: best_time(work)})
    scaling.measure = lambda name, size, work: times.update({f"{name}, {size}": best_time(work)})
    with redirect_stdout(sys.stderr):
        speed.main()
        scaling.main()
    print(json.dumps(times))


def main() -> None:
    with released() as release, ThreadPoolExecutor() as pool:
        runs = pool.map(lambda source: python(source, "-c", RUN), (ROOT, release))
        now, then = (json.loads(run.output) for run in runs)
    header("job", "now (ms)", "release (ms)", "ratio", f"at most {SLOWEST}")
    for job, seconds in now.items():
        ratio = seconds / then[job]
        times = f"{1000 * seconds:,.1f}", f"{1000 * then[job]:,.1f}"
        row(job, *times, f"{ratio:.2f}", verdict(ratio <= SLOWEST))


if __name__ == "__main__":
    main()
