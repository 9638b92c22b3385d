"""Array types and seeds, shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cpcbook.errors import InputError

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None


def integer_seed(rng: Seed) -> int:
    """Reduce an `rng` argument to one integer, from which separate streams can be derived."""
    if isinstance(rng, int | np.integer) and rng >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    raise InputError(
        f"The seed (rng) must be a whole number ≥ 0 or a NumPy Generator, not {rng!r}."
    )
