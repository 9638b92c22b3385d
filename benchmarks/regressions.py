"""Time our side of every job of speed.py and scaling.py beside the release, in processor time.

No job may take over a tenth longer. The two packages run at the same time, on one core each. A
shared machine can be slow for seconds on end, so each job keeps its best time of several rounds.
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
ROUNDS = 4
# Within a round, a job is repeated until it has taken so many seconds.
ENOUGH_SECONDS = 0.4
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


def best_of_rounds(source: Path) -> dict[str, float]:
    rounds = [json.loads(python(source, "-c", RUN).output) for _ in range(ROUNDS)]
    return {job: min(times[job] for times in rounds) for job in rounds[0]}


def main() -> None:
    with released() as release, ThreadPoolExecutor() as pool:
        now, then = pool.map(best_of_rounds, (ROOT, release))
    header("job", "now (ms)", "release (ms)", "ratio", f"at most {SLOWEST}")
    for job, seconds in now.items():
        ratio = seconds / then[job]
        times = f"{1000 * seconds:,.1f}", f"{1000 * then[job]:,.1f}"
        row(job, *times, f"{ratio:.2f}", verdict(ratio <= SLOWEST))


if __name__ == "__main__":
    main()
