"""Run a study in seeded chunks. The chunks depend on the design alone, never on the workers."""

import numbers
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cpcbook import costs
from cpcbook.algebra.matrices import is_definite
from cpcbook.algebra.residuals import Sample
from cpcbook.arrays import Array
from cpcbook.errors import InputError, check_count
from cpcbook.estimate.models import Family
from cpcbook.estimate.scatter import Estimator, batch_scatters
from cpcbook.inputs.groups import Groups
from cpcbook.progress import progress_bar
from cpcbook.simulate.samplers import Sampler, draw

# A round gives each worker this many chunks: enough that little time is lost in waiting for the
# last one, and few enough that their results take little memory.
CHUNKS_PER_WORKER = 16

# The results for a batch of samples: named arrays, each with one row for each sample.
Outcomes: TypeAlias = dict[str, Array]
# Takes the fits to a batch, its observations and a generator. Returns the outcomes, and whether
# each sample's fits converged.
Analysis: TypeAlias = Callable[
    [Family, Sequence[Sample], np.random.Generator], tuple[Outcomes, Array]
]


@dataclass(frozen=True)
class Study:
    """What to draw, and what to compute. `effort` is the number of fits to each sample."""

    truth: Groups
    sampler: Sampler
    estimator: Estimator | None
    analysis: Analysis
    seed: int
    effort: int = 1

    def run(self, replications: int, n_jobs: int) -> Iterator[Outcomes]:
        """Yield each chunk's outcomes in order, leaving out the samples whose fits failed."""
        from joblib import Parallel, delayed, effective_n_jobs

        check_count("replications", replications)
        if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
            raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
        size = self.chunk_size
        firsts = range(0, replications, size)
        workers = effective_n_jobs(n_jobs)
        # Not every back end can stream results, so the chunks go out in rounds of bounded size.
        step = 1 if workers == 1 else CHUNKS_PER_WORKER * workers
        with Parallel(n_jobs=n_jobs) as parallel, progress_bar(replications, "sample") as progress:
            for start in range(0, len(firsts), step):
                counts = {i: min(size, replications - i) for i in firsts[start : start + step]}
                try:
                    chunks = parallel(delayed(self.chunk)(*task) for task in counts.items())
                except (pickle.PicklingError, AttributeError) as error:
                    if not self._arose_in_pickling(error):
                        raise
                    raise InputError(
                        f"The sampler or estimator can't be sent to joblib's workers: {error}. "
                        "Define it at the top of a module, or use the default back end."
                    ) from error
                progress.update(sum(counts.values()))
                yield from filter(None, chunks)

    def _arose_in_pickling(self, error: Exception) -> bool:
        """Pickle again and compare, since each Python words this `AttributeError` differently."""
        try:
            pickle.dumps(self)
        except Exception as again:
            if again.args == error.args:
                return True
        return isinstance(error, pickle.PicklingError)

    @property
    def chunk_size(self) -> int:
        """The number of samples in a chunk."""
        sizes, p = self.truth.sizes, len(self.truth.variables)
        return costs.study_chunk_size(sizes, p, self.effort, robust=self.estimator is not None)

    def samples(self, first: int, count: int) -> tuple[list[Array], np.random.Generator]:
        """Draw the chunk that begins at replication `first`."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(first,)))
        return draw(self.sampler, self.truth, count, rng), rng

    def chunk(self, first: int, count: int) -> Outcomes:
        """Draw and analyse one chunk, leaving out the samples whose fits failed."""
        drawn, rng = self.samples(first, count)
        with np.errstate(invalid="ignore", over="ignore"):
            scatters, samples = batch_scatters(drawn, self.estimator)
        fitted = np.asarray(is_definite(scatters).all(axis=1))
        if not fitted.any():
            return {}
        family = Family(scatters[fitted], self.truth.sizes, self.seed)
        samples = [group.take(fitted) for group in samples]
        outcomes, converged = self.analysis(family, samples, rng)
        return {name: values[converged] for name, values in outcomes.items()}
