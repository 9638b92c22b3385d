"""A progress bar that appears only if the work is slow, and only in a terminal or a notebook."""

import sys
from typing import Any

PATIENCE = 3  # seconds


def progress_bar(total: int, unit: str, *, wanted: bool = True) -> Any:
    """Return a bar on standard error, to use in a `with` block."""
    from tqdm import tqdm

    watched = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return tqdm(
        total=total, unit=unit, delay=PATIENCE, leave=False, disable=not (wanted and watched)
    )
