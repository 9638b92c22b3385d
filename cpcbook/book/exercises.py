"""Tell a student whether an answer is right, and read those verdicts back from a notebook."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpcbook.book.display import say
from cpcbook.book.notebooks import exercises, tagged

if TYPE_CHECKING:
    from nbformat import NotebookNode

UNANSWERED = "Check: not answered yet."
WRONG = "Check: not yet."
RIGHT = "Check: right."
# Archived notebooks hold these sentences, so `states` must always know them.
_STATES = {WRONG: "not yet", UNANSWERED: "not answered", RIGHT: "right"}
_WORST_FIRST = ["not run", *_STATES.values()]


def check(
    mine: Any, expected: Any, *, hint: str = "", rtol: float = 1e-6, atol: float = 1e-9
) -> None:
    """Say whether `mine` agrees with `expected`, and give the hint if it doesn't. Never raise.

    `None` and `...` stand for no answer. Numbers and arrays agree within `atol` plus `rtol` times
    the expected value; lists and dictionaries agree if all their items do.

    Examples
    --------
    >>> book.check(None, 2 / 3)
    Check: not answered yet.
    >>> book.check(0.5, 2 / 3, hint="Count the cases again.")
    Check: not yet. Hint: Count the cases again.
    >>> book.check(1 - 1 / 3, 2 / 3)
    Check: right.
    """
    if _is_blank(mine):
        say(UNANSWERED)
    elif _agrees(mine, expected, rtol, atol):
        say(RIGHT)
    else:
        say(f"{WRONG} Hint: {hint}" if hint else WRONG)


def states(notebook: "NotebookNode") -> dict[str, str]:
    """Return what each exercise's check last said. Of several checks, the worst counts."""
    found = {}
    for number, cells in exercises(notebook).items():
        if checks := tagged(cells, "check"):
            found[f"exercise_{number}"] = min(map(_state, checks), key=_WORST_FIRST.index)
    return found


def _state(check: "NotebookNode") -> str:
    said = []
    for output in check.get("outputs", []):
        if output.output_type == "error":
            return _STATES[WRONG]
        text = output.get("data", {}).get("text/plain", "")
        said += [state for verdict, state in _STATES.items() if text.startswith(verdict)]
    return min(said, key=_WORST_FIRST.index, default="not run")


def _is_blank(answer: Any) -> bool:
    if isinstance(answer, Mapping):
        answer = list(answer.values())
    if isinstance(answer, list | tuple):
        return all(map(_is_blank, answer))
    return answer is None or answer is ...


def _agrees(mine: Any, expected: Any, rtol: float, atol: float) -> bool:
    if isinstance(expected, str | set | frozenset):
        return isinstance(mine, str | set | frozenset) and mine == expected
    if isinstance(expected, Mapping):
        if not isinstance(mine, Mapping) or mine.keys() != expected.keys():
            return False
        return all(_agrees(mine[key], expected[key], rtol, atol) for key in expected)
    if isinstance(expected, pd.Series | pd.DataFrame | pd.Index | np.ndarray):
        expected = np.asarray(expected).tolist()
    if isinstance(mine, pd.Series | pd.DataFrame | pd.Index | np.ndarray):
        mine = np.asarray(mine).tolist()
    if isinstance(expected, list | tuple):
        if not isinstance(mine, list | tuple) or len(mine) != len(expected):
            return False
        return all(_agrees(a, b, rtol, atol) for a, b in zip(mine, expected))
    try:
        return bool(mine == expected or abs(mine - float(expected)) <= atol + rtol * abs(expected))
    except (TypeError, ValueError):
        return False
