"""Two ways to maximise the leptokurtic-normal likelihood through PLR: ours and the paper's."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, special

from cpcbook.algebra import plr
from cpcbook.algebra.chart import Chart
from cpcbook.algebra.matrices import separation
from cpcbook.arrays import Array
from cpcbook.estimate.leptokurtic_likelihood import Likelihood, Point

MAX_CHARTS = 20
PATIENCE = 40  # hops without a gain, for each group with a large β


class Coordinates:
    """PLR coordinates centred on a point, in units of roughly one standard error each."""

    def __init__(self, likelihood: Likelihood, centre: Point) -> None:
        self.likelihood, self.centre, self.chart = likelihood, centre, Chart(centre.axes)
        n, p, values = likelihood.sizes, likelihood.p, np.exp(centre.log_values)
        information = np.einsum("h,hjl->jl", n, separation(values) + 0.01)
        self.units = np.concatenate(
            [
                np.sqrt(values / n[:, None]).ravel(),
                information[self.chart.below] ** -0.5,
                np.sqrt(2 / n).repeat(p),
                np.sqrt(8 * p * (p + 2) / n),
            ]
        )
        k = likelihood.k
        self.start = np.append(np.zeros(len(self.units) - k), centre.betas / self.units[-k:])
        # Far-off trial steps must not overflow; a new chart lifts these limits.
        reach = np.full(len(self.units) - k, 20 * np.sqrt(n.min()))
        self.bounds = optimize.Bounds(
            np.append(-reach, np.zeros(k)), np.append(reach, likelihood.beta_max / self.units[-k:])
        )

    def objective(self, vector: Array) -> tuple[float, Array]:
        point, pull_back = self.locate(vector)
        value, slope = self.likelihood.value_and_gradient(point)
        parts = slope.means @ self.centre.axes, pull_back(slope.axes), slope.log_values, slope.betas
        return -value, -np.concatenate(parts, axis=None) * self.units

    def locate(self, vector: Array) -> tuple[Point, Callable[[Array], Array]]:
        shifts, entries, logs, betas = self.likelihood.split(vector * self.units)
        axes, pull_back = self.chart.at(entries)
        means = self.centre.means + shifts @ self.centre.axes.T
        betas = np.minimum(betas, self.likelihood.beta_max)
        return Point(means, axes, self.centre.log_values + logs, betas), pull_back


def climb(likelihood: Likelihood, point: Point) -> tuple[Point, bool]:
    """Maximise by L-BFGS-B with the exact gradient, in a new chart until the slope is gone."""
    for _ in range(MAX_CHARTS):
        coordinates = Coordinates(likelihood, point)
        found = optimize.minimize(
            coordinates.objective,
            coordinates.start,
            jac=True,
            method="L-BFGS-B",
            bounds=coordinates.bounds,
            options={"ftol": 0, "gtol": 1e-4, "maxiter": 100},
        )
        point, _ = coordinates.locate(found.x)
        k, upper = likelihood.k, coordinates.bounds.ub
        slope = found.jac.copy()
        slope[-k:] = (found.x - np.clip(found.x - slope, 0, upper))[-k:]
        entries = likelihood.split(found.x * coordinates.units)[1]
        if np.abs(slope).max() < 2e-3 and np.abs(entries).max() < plr.EDGE:
            return point, True
    return point, False


def search(
    likelihood: Likelihood, starts: Sequence[Point], rng: np.random.Generator
) -> tuple[Point, bool]:
    """Climb from each start, and hop on from the best while some β is near its upper bound.

    There the density has a trough at a fixed distance from the mean. Each way of placing the
    rows on its two sides is a local maximum.
    """
    found = [climb(likelihood, start) for start in starts]
    rough = np.flatnonzero(np.max([p.betas for p, _ in found], axis=0) > 0.7 * likelihood.beta_max)
    best = max(found, key=lambda result: likelihood.value(result[0]))
    patience = int(np.clip(PATIENCE * 500 / likelihood.sizes.sum(), 4, PATIENCE)) * len(rough)
    hop = last_gain = 0
    while hop - last_gain < patience and hop < 5 * patience:
        hop += 1
        result = climb(likelihood, _shake(likelihood, best[0], rough[hop % len(rough)], rng))
        if likelihood.value(result[0]) > likelihood.value(best[0]) + 1e-6:
            best, last_gain = result, hop
    return best


def _shake(likelihood: Likelihood, point: Point, h: int, rng: np.random.Generator) -> Point:
    means, axes, log_values, betas = (part.copy() for part in point)
    p, size = likelihood.p, rng.uniform(0.5, 3) / np.sqrt(likelihood.sizes[h])
    means[h] += axes @ (size * rng.standard_normal(p) * np.exp(log_values[h] / 2))
    log_values[h] += size * rng.standard_normal(p) + 0.3 * rng.standard_normal()
    betas[h] = rng.uniform(0.3, 1) * likelihood.beta_max
    chart = Chart(axes)
    spread = size / np.sqrt(separation(np.exp(log_values)).mean(axis=0) + 0.1)
    axes, _ = chart.at((spread * rng.standard_normal((p, p)))[chart.below])
    return Point(means, axes, log_values, betas)


def paper_recipe(likelihood: Likelihood, start: Point) -> tuple[Point, bool]:
    """Maximise as the paper does: one chart, a logit for β, and no gradient.

    The better of Nelder–Mead and BFGS wins, each with scipy's default limits.
    """
    P, L, _ = plr.decompose(start.axes)
    chart = Chart(P)

    def locate(vector: Array) -> Point:
        means, entries, logs, logits = likelihood.split(vector)
        return Point(means, chart.at(entries)[0], logs, likelihood.beta_max * special.expit(logits))

    def objective(vector: Array) -> float:
        value = likelihood.value(locate(vector))
        return -value if np.isfinite(value) else np.inf

    # The paper may start β on a bound, where its logit is infinite.
    logits = special.logit(np.clip(start.betas / likelihood.beta_max, 0.01, 0.99))
    vector = np.concatenate([start.means, L[chart.below], start.log_values, logits], axis=None)
    with np.errstate(all="ignore"):
        runs = [optimize.minimize(objective, vector, method=m) for m in ("Nelder-Mead", "BFGS")]
    best = min(runs, key=lambda run: run.fun)
    # BFGS on differences ends with a "loss of precision" even at the maximum, so judge by the
    # gain that its own quadratic model still expects.
    settled = "hess_inv" in best and 0 <= best.jac @ best.hess_inv @ best.jac < 1e-4
    return locate(best.x), bool(best.success or settled)
