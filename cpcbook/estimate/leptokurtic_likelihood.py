"""The leptokurtic-normal likelihood of groups on common axes, and its derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpcbook.arrays import Array
from cpcbook.estimate.distribution import leptokurtic_normal, tail_polynomial

FLOOR = 1e-8


class Point(NamedTuple):
    """Means (k, p), axes (p, p), log eigenvalues (k, p) and excess kurtoses (k,)."""

    means: Array
    axes: Array
    log_values: Array
    betas: Array


class Likelihood:
    """The log-likelihood of each group's rows, and its derivatives."""

    def __init__(self, data: Sequence[Array]) -> None:
        self.sizes = np.array([len(rows) for rows in data])
        self.columns = np.concatenate(data).T.copy()
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.k, self.p = len(data), len(self.columns)
        self.beta_max = leptokurtic_normal.beta_max(self.p)

    def value(self, point: Point) -> float:
        return self._terms(point)[0]

    def value_and_gradient(self, point: Point) -> tuple[float, Point]:
        value, residuals, scaled, squares, y, tail, factor = self._terms(point)
        p = self.p
        weights = 1 - point.betas.repeat(self.sizes) * (y - p - 2) / (2 * p * (p + 2) * factor)
        pulls = weights * scaled
        return value, Point(
            means=(point.axes @ self._by_group(pulls)).T,
            axes=-residuals @ pulls.T,
            log_values=(self._by_group(weights * squares) - self.sizes).T / 2,
            betas=self._by_group(tail / factor),
        )

    def _terms(self, point: Point) -> tuple[float, Array, Array, Array, Array, Array, Array]:
        residuals = self.columns - point.means.T.repeat(self.sizes, axis=1)
        turned = point.axes.T @ residuals
        scaled = turned * np.exp(-point.log_values.T).repeat(self.sizes, axis=1)
        squares = turned * scaled
        y = squares.sum(axis=0)
        tail = tail_polynomial(y, self.p)
        # At the largest β the density can touch zero; the floor keeps a line search finite.
        factor = np.maximum(FLOOR, 1 + point.betas.repeat(self.sizes) * tail)
        determinants = (point.log_values.sum(axis=1) + self.p * np.log(2 * np.pi)) @ self.sizes
        value = np.log(factor).sum() - (y.sum() + determinants) / 2
        return float(value), residuals, scaled, squares, y, tail, factor

    def _by_group(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts, axis=-1)

    def split(self, vector: Array) -> tuple[Array, Array, Array, Array]:
        """Cut an optimiser's vector into means, entries of L, log eigenvalues and β."""
        k, n = self.k, self.k * self.p
        return (
            vector[:n].reshape(k, -1),
            vector[n : -n - k],
            vector[-n - k : -k].reshape(k, -1),
            vector[-k:],
        )
