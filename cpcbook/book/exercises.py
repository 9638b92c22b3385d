"""Tell a student whether an answer is right, and read those verdicts back from a notebook."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpcbook.book.display import say
from cpcbook.book.notebooks import exercises, tagged

if TYPE_CHECKING:
    from nbformat import NotebookNode

# Archived notebooks hold these three sentences, so `states` must always recognise them.
UNANSWERED = "Check: not answered yet."
WRONG = "Check: not yet."
RIGHT = "Check: right."
_STATE_OF_VERDICT = {WRONG: "not yet", UNANSWERED: "not answered", RIGHT: "right"}
_NOT_RUN = "not run"
_STATES_WORST_FIRST = [_NOT_RUN, "not yet", "not answered", "right"]
_CALLS_CHECK = re.compile(r"^[^#\n]*\bcheck\(", re.MULTILINE)


def check(
    mine: Any, expected: Any, *, hint: str = "", rtol: float = 1e-6, atol: float = 1e-9
) -> None:
    """Tell the reader whether the answer to an exercise is right.

    A wrong answer raises no error, so a chapter runs to its end whatever has been answered.

    Parameters
    ----------
    mine : object
        The reader's answer. `None` and `...` mean that there is no answer yet.
    expected : number, str, set, list, dict, array or DataFrame
        The right answer. Lists, dictionaries, arrays and tables agree if all their items do. The
        labels of a table are not compared.
    hint : str, optional
        Advice that is shown if the answer is wrong.
    rtol, atol : float, optional
        Two numbers agree if ``abs(mine - expected) <= atol + rtol * abs(expected)``.

    Returns
    -------
    None
        The verdict is shown as the output of the cell, where `collect` can read it.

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


def _is_blank(answer: Any) -> bool:
    if isinstance(answer, Mapping):
        answer = list(answer.values())
    if isinstance(answer, list | tuple):
        return all(_is_blank(item) for item in answer)
    return answer is None or answer is ...


def _agrees(answer: Any, expected: Any, rtol: float, atol: float) -> bool:
    if isinstance(expected, str | set | frozenset):
        return isinstance(answer, str | set | frozenset) and answer == expected
    if isinstance(expected, Mapping):
        if not isinstance(answer, Mapping) or answer.keys() != expected.keys():
            return False
        return all(_agrees(answer[key], expected[key], rtol, atol) for key in expected)
    answer, expected = _without_arrays(answer), _without_arrays(expected)
    if isinstance(expected, list | tuple):
        if not isinstance(answer, list | tuple) or len(answer) != len(expected):
            return False
        return all(_agrees(item, right, rtol, atol) for item, right in zip(answer, expected))
    try:
        if answer == expected:
            return True
        return bool(abs(answer - float(expected)) <= atol + rtol * abs(expected))
    except (TypeError, ValueError):
        return False


def _without_arrays(value: Any) -> Any:
    """Turn an array or a table into nested lists, and leave any other value as it is."""
    if isinstance(value, pd.Series | pd.DataFrame | pd.Index | np.ndarray):
        return np.asarray(value).tolist()
    return value


def states(notebook: "NotebookNode") -> dict[str, str]:
    """Return the state of each exercise that has a check, from the outputs saved in a notebook."""
    state_by_name = {}
    for number, cells in exercises(notebook).items():
        checks = tagged(cells, "check")
        if checks:
            state_by_name[f"exercise_{number}"] = _state_of_exercise(checks)
    return state_by_name


def _state_of_exercise(cells: list["NotebookNode"]) -> str:
    """Return the worst state among an exercise's checks.

    A copy of a check cell inherits its tag. If the copy was reused for other work, it is not a
    check. If it was left as it is, it is the same check, and it is enough that one of them ran.
    """
    checks = [cell for cell in cells if _CALLS_CHECK.search(cell.source) or _verdicts(cell)]
    sources_that_ran = {cell.source for cell in checks if _state_of_check(cell) != _NOT_RUN}
    check_states = []
    for cell in checks or cells:
        state = _state_of_check(cell)
        if state != _NOT_RUN or cell.source not in sources_that_ran:
            check_states.append(state)
    return _worst(check_states)


def _state_of_check(cell: "NotebookNode") -> str:
    if any(output.output_type == "error" for output in cell.get("outputs", [])):
        return _STATE_OF_VERDICT[WRONG]
    return _worst([_STATE_OF_VERDICT[verdict] for verdict in _verdicts(cell)])


def _verdicts(cell: "NotebookNode") -> list[str]:
    """Return the verdicts of `check` among a cell's outputs."""
    texts = [output.get("data", {}).get("text/plain", "") for output in cell.get("outputs", [])]
    return [verdict for text in texts for verdict in _STATE_OF_VERDICT if text.startswith(verdict)]


def _worst(check_states: list[str]) -> str:
    return min(check_states, key=_STATES_WORST_FIRST.index, default=_NOT_RUN)
