"""Rough running times in seconds on one core, to tell beforehand what is affordable."""

from cpcbook.effects.pairs import CHANCE_DRAWS
from cpcbook.estimate.efficiency import simulation_plan
from cpcbook.estimate.reweighted import START_ROWS
from cpcbook.estimate.scatter import SCATTERS
from cpcbook.inference.local import METHODS
from cpcbook.inputs.access import dimensions, original
from cpcbook.inputs.groups import Groups

LEADING = 25  # the advised test takes fewer resamples to stay within this
BESIDE = 3  # the same for the correlations, and for the means
OPTIONAL = 60  # a further step that would take longer is left out
LONG = 90  # an answer that will take longer is announced
REQUESTED = 900  # a test that the user names is refused beyond this


def search(groups: Groups) -> float:
    """One search for common axes."""
    k, p = dimensions(groups)
    return min(4e-6 * k * p**4, 2 + 5e-7 * k * p**3)


def hierarchy(groups: Groups) -> float:
    """Flury's hierarchy."""
    k, p = dimensions(groups)
    return 3 * search(groups) + 1e-7 * k * p**4


def robust_fits(groups: Groups, scatter: str = "stahel_donoho", constants: bool = True) -> float:
    """A robust fit of each group, and the simulation of its `constants` at each size."""
    _, p = dimensions(groups)

    def one(n: int) -> float:
        rows = min(n, START_ROWS + n * p // 200) if scatter == "reweighted" else n
        return 1e-6 * (p**3 + 15 * rows) * SCATTERS[scatter].cost

    plans = {simulation_plan(p, int(n), 1000) for n in groups.sizes} if constants else set()
    return sum(one(int(n)) for n in groups.sizes) + sum(count * one(n) for n, count in plans)


def shuffle(rows: float, p: int, scatter: str) -> float:
    """The work on the rows, in one resample under one model."""
    return 2e-8 * rows * (p + 3) * (1 + p / 80) * (1 if scatter == "sample" else 3)


def closed_test(groups: Groups, method: str, scatter: str, n_resamples: int = 999) -> float:
    """A closed test with these options."""
    k, p = dimensions(groups)
    rows = 0 if groups.data is None else int(groups.sizes.sum())
    seconds = 2 * search(groups) + robust_fits(groups, scatter, METHODS[method].constants)
    if METHODS[method].resamples:
        fits = 3 * search(groups) if METHODS[method].searches_again else 1.2e-7 * k * (p**3 + 300)
        seconds += n_resamples * (7 * shuffle(rows, p, scatter) * _dealing(groups) + fits)
    return seconds


def differences(groups: Groups, scatter: str, n_resamples: int) -> float:
    """The comparison of all pairs, if every pair needs all of its resamples."""
    k, p = dimensions(groups)
    rows = 0 if groups.data is None else 2 * groups.sizes.mean()
    one = 0.6 * shuffle(rows, p, scatter) + 1e-5 + 1e-7 * p**2 * (1 + p / 100)
    # A draw for the chance level needs eigenvalues too.
    pairs = k * (k - 1) / 2 * (8e-3 + (n_resamples + 2 * CHANCE_DRAWS) * one * _dealing(groups))
    return pairs + robust_fits(groups, scatter, constants=False)


def correlations(groups: Groups) -> float:
    """One resample of the comparison of correlations."""
    (k, p), rows = _unreduced(groups), 0 if groups.data is None else groups.sizes.sum()
    by_cells = 2e-8 * rows * p**2 if groups._clustered_by else 0
    return 1.5 * shuffle(rows, p, "sample") + by_cells + 6e-8 * k * p**2 if rows else 0


def means(groups: Groups) -> float:
    """One resample of the comparison of means."""
    k, p = _unreduced(groups)
    return 1e-6 * k + 7e-8 * k * p**2 * (1 + p / 100)


def _unreduced(groups: Groups) -> tuple[int, int]:
    """Return k and the number of original variables, if the rows allow those."""
    k, p = dimensions(groups)
    return k, count if (count := len(original(groups)[0])) <= groups.df.min() else p


def _dealing(groups: Groups) -> float:
    """What whole clusters add to the work on the rows."""
    return 2.5 if groups._clustered_by else 1
