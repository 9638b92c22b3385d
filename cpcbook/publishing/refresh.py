"""Rebuild the committed notebooks by executing their scripts.

Run it as ``python -m cpcbook.publishing.refresh [NN ...]``.
"""

import sys

from cpcbook.inputs.resources import resource
from cpcbook.publishing import chapters
from cpcbook.publishing.runner import execute


def refresh(prefixes: list[str]) -> int:
    """Rebuild the chapters whose names begin with one of the prefixes, or all if none is given.

    A chapter that does not pass keeps its old notebook. Return the exit status.
    """
    scripts = sorted(resource("notebooks").glob("[0-9][0-9]_*.py"))
    if prefixes:
        scripts = [script for script in scripts if script.name.startswith(tuple(prefixes))]
    if not scripts:
        print(f"No chapter's name begins with {' or '.join(prefixes)}.", file=sys.stderr)
        return 1
    statuses = []
    for script in scripts:
        executed, status, reason = execute(chapters.read_script(script), {}, script.stem)
        print(f"{script.stem}: {status}. {reason}", flush=True)
        if status == "passed":
            chapters.write(chapters.tidy(executed), script.with_suffix(".ipynb"))
        statuses.append(status)
    return int("failed" in statuses)


if __name__ == "__main__":
    sys.exit(refresh(sys.argv[1:]))
