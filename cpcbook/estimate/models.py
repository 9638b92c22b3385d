"""The eight covariance models and CPC: their sizes, and their fits on batches of matrices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpcbook.algebra.descent import descend
from cpcbook.algebra.diagonalise import DiagonalLoss, decreasing
from cpcbook.algebra.matrices import geometric_mean, spectrum, variances_along
from cpcbook.algebra.proportional import proportional
from cpcbook.algebra.search import MAX_THOROUGH_VARIABLES, search
from cpcbook.arrays import Array, Seed, integer_seed
from cpcbook.costs import affordable_starts
from cpcbook.inputs.groups import Groups, covariances_of

MODELS = ("EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV", "VVV")
FEATURES = ("volume", "shape", "orientation")
ROUGH = 1e-3  # the gain in a likelihood ratio that is not worth another step of a single descent


def count_parameters(model: str, k: int, p: int) -> int:
    """Count the covariance parameters: a feature counts once if Equal, k times if Variable."""
    letters = "VVE" if model == "CPC" else model
    counts = 1, p - 1, p * (p - 1) // 2
    return sum(count * (k if letter == "V" else 1) for letter, count in zip(letters, counts))


def implies(strict: str, loose: str) -> bool:
    """Tell whether `strict` holds equal everything that `loose` does."""
    return all(a == "E" or b == "V" for a, b in zip(strict, loose))


def describe(model: str) -> str:
    """Say what a model means, as a clause about the groups."""
    if model == "CPC":
        return "the groups share their principal axes, with any variances along them"
    clauses = []
    if "V" in model:
        clauses.append(f"differ in {features(model, 'V', 'and')}")
    if "E" in model:
        clauses.append(f"share their {features(model, 'E', 'and')}")
    return "the groups " + " but ".join(clauses)


def features(model: str, letter: str, conjunction: str) -> str:
    """List in words the features that have this letter in a model."""
    *first, last = (feature for feature, own in zip(FEATURES, model) if own == letter)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


class Solution(NamedTuple):
    """Fitted eigenvalues (b, k, p) and axes (b, k or 1, p, p), and how the search went."""

    values: Array
    axes: Array
    converged: Array | bool = True
    n_starts: Array | int = 1
    n_agreeing: Array | int = 1


@dataclass
class Family:
    """Maximum likelihood fits to scatter matrices (b, k, p, p), each made when first needed.

    EVE and VVE also start from the models nested in them, so their likelihood is no lower. CPC
    starts from VEE, and from VVE only where its other starts disagree. Where good axes are known,
    as in a resample, `start` (b, 1, p, p) replaces the search for EVE and VVE by one descent,
    and five digits of each eigenvalue are enough.
    """

    scatters: Array
    sizes: Array
    seed: int = 0
    start: Array | None = None

    def solve(self, model: str) -> Solution:
        solution: Solution = getattr(self, model.lower())
        return solution

    def lr(self, model: str) -> Array:
        """Return −2 log of the likelihood ratio against VVV. At an optimum the traces cancel."""
        ratios = self.solve(model).values / self.vvv.values
        return np.maximum(0, np.einsum("bhj,h->b", np.log(ratios), self.sizes))

    def rescaled(self, factors: Array) -> "Family":
        """Return the fits to the matrices multiplied by `factors` (b, k)."""
        other = replace(self, scatters=self.scatters * factors[..., None, None])
        other.vvv = Solution(self.vvv.values * factors[..., None], self.vvv.axes)
        return other

    @cached_property
    def ratios(self) -> Array:
        """Every model's `lr`, of shape (b, 8)."""
        return np.column_stack([self.lr(model) for model in MODELS])

    @cached_property
    def converged(self) -> Array:
        """Whether all eight fits converged, of shape (b,)."""
        converged = np.ones(len(self.scatters), dtype=bool)
        for model in MODELS:
            converged &= self.solve(model).converged
        return converged

    @cached_property
    def weights(self) -> Array:
        return self.sizes / self.sizes.sum()

    @cached_property
    def vvv(self) -> Solution:
        return Solution(*spectrum(self.scatters, digits=10 if self.start is None else 5))

    @cached_property
    def evv(self) -> Solution:
        return Solution(self._equalise_volumes(self.vvv.values), self.vvv.axes)

    @cached_property
    def eev(self) -> Solution:
        values = (self.weights @ self.vvv.values)[:, None]
        return Solution(np.broadcast_to(values, self.vvv.values.shape), self.vvv.axes)

    @cached_property
    def vev(self) -> Solution:
        values, converged = proportional_values(self.vvv.values, self.weights)
        return Solution(values, self.vvv.axes, converged)

    @cached_property
    def eee(self) -> Solution:
        values, axes = spectrum(np.einsum("h,bhij->bij", self.weights, self.scatters)[:, None])
        return Solution(np.broadcast_to(values, self.scatters.shape[:-1]), axes)

    @cached_property
    def vee(self) -> Solution:
        factors, common, converged = proportional(self.scatters, self.weights)
        values, axes = spectrum(common[:, None])
        return Solution(factors[..., None] * values, axes, converged)

    @cached_property
    def eve(self) -> Solution:
        loss = DiagonalLoss(self.weights, ordered=True, equal_volume=True)
        if self.start is None:
            found = self._search(loss, self._plain_starts, self._unordered_start)
        else:
            found = self._descend(loss, self.start)
        return found._replace(values=self._equalise_volumes(decreasing(found.values)))

    @cached_property
    def vve(self) -> Solution:
        loss = DiagonalLoss(self.weights, ordered=True)
        if self.start is None:
            nested = self.vee.axes, self.eve.axes
            found = self._search(loss, self._plain_starts, self._unordered_start, *nested)
        else:
            found = self._descend(loss, self.start)
        return found._replace(values=decreasing(found.values))

    @cached_property
    def cpc(self) -> Solution:
        """Fit CPC, with the axes in order of decreasing pooled variance."""
        loss = DiagonalLoss(self.weights)
        thorough = self.scatters.shape[-1] <= MAX_THOROUGH_VARIABLES
        # CPC has few local optima, so with many variables three starts are enough to notice them.
        starts = self._plain_starts if thorough else self._plain_starts[:, 1:3]
        found = self._search(loss, self.vee.axes, starts)
        rugged = np.flatnonzero(np.less(found.n_agreeing, found.n_starts))
        if thorough and len(rugged):
            # VVE costs several times as much, so it is a start only where the others disagree.
            part = Family(self.scatters[rugged], self.sizes, self.seed)
            again = part._search(loss, found.axes[rugged], part.vve.axes)
            found = found._replace(
                values=_patched(found.values, rugged, again.values),
                axes=_patched(found.axes, rugged, again.axes),
                converged=_patched(found.converged, rugged, again.converged),
            )
        order = np.argsort(-self.weights @ found.values, kind="stable")[:, None]
        return found._replace(
            values=np.take_along_axis(found.values, order, axis=-1),
            axes=np.take_along_axis(found.axes, order[:, None], axis=-1),
        )

    @cached_property
    def _unordered_start(self) -> Array:
        axes = descend(DiagonalLoss(self.weights), self.scatters, self.eee.axes).axes
        order = np.argsort(-self.weights @ np.log(variances_along(self.scatters, axes[:, 0])))
        return np.take_along_axis(axes, order[:, None, None], axis=-1)

    @cached_property
    def _plain_starts(self) -> Array:
        """Return the pooled axes, then each group's, from the largest group down."""
        _, k, p, _ = self.scatters.shape
        largest = np.argsort(-self.sizes, kind="stable")[: affordable_starts(k, p)]
        return np.concatenate([self.eee.axes, self.vvv.axes[:, largest]], axis=1)

    def _search(self, loss: DiagonalLoss, *starts: Array) -> Solution:
        given = np.concatenate(starts, axis=1)
        found = search(loss, self.scatters, given, self.seed)
        return Solution(
            values=variances_along(self.scatters, found.axes),
            axes=found.axes[:, None],
            converged=found.converged,
            n_starts=found.n_starts,
            n_agreeing=found.n_agreeing,
        )

    def _descend(self, loss: DiagonalLoss, start: Array) -> Solution:
        found = descend(loss, self.scatters, start, tolerance=ROUGH / self.sizes.sum())
        values = variances_along(self.scatters, found.axes[:, 0])
        return Solution(values, found.axes, found.converged[:, 0])

    def _equalise_volumes(self, values: Array) -> Array:
        volumes = geometric_mean(values)
        return values * ((volumes @ self.weights)[:, None] / volumes)[..., None]


def _patched(whole: Array | bool, places: Array, part: Array | bool) -> Array:
    """Return a copy of a batch with some of its members replaced."""
    patched = np.array(whole)
    patched[places] = part
    return patched


def proportional_values(values: Array, weights: Array) -> tuple[Array, Array]:
    """Fit λ_hj = ρ_h λ_j to eigenvalues (b, k, p). Return the fit and whether it converged."""
    factors, common, converged = proportional(values[..., None] * np.eye(values.shape[-1]), weights)
    return np.einsum("bh,bjj->bhj", factors, common), converged


def unbiased_family(groups: Groups, rng: Seed) -> Family:
    """Set up fits in Flury's and Box's convention: n − 1 as divisor and as weight."""
    return Family(covariances_of(groups, ddof=1)[None], groups.df, integer_seed(rng))
