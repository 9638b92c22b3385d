"""Rebuild committed notebooks from their scripts.

Run it as ``python -m cpcbook.publishing.refresh [NN ...]``.
"""

import sys

from cpcbook.inputs.resources import resource
from cpcbook.publishing import chapters
from cpcbook.publishing.runner import execute


def refresh(prefixes: list[str]) -> int:
    """Refresh the chapters whose names begin so, or all. One that doesn't pass stays as it is."""
    scripts = sorted(resource("notebooks").glob("[0-9][0-9]_*.py"))
    chosen = [path for path in scripts if path.name.startswith(tuple(prefixes or [""]))]
    failed = not chosen
    for script in chosen:
        executed, status, reason = execute(chapters.read_script(script), {}, script.stem)
        print(f"{script.stem}: {status}. {reason}", flush=True)
        if status == "passed":
            chapters.write(chapters.tidy(executed), script.with_suffix(".ipynb"))
        failed |= status == "failed"
    return int(failed)


if __name__ == "__main__":
    sys.exit(refresh(sys.argv[1:]))
