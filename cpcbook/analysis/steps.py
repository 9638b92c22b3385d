"""Run a step of an analysis quietly, or say why it is left out."""

import math
import warnings
from collections.abc import Callable
from typing import TypeVar

import pandas as pd

from cpcbook import costs
from cpcbook.errors import ConvergenceWarning, DataWarning, InputError
from cpcbook.notes import Note
from cpcbook.results import Result, record

R = TypeVar("R")


@record
class LeftOut(Result):
    """Stands in for a step that wasn't run, and says why. It is false."""

    def __bool__(self) -> bool:
        return False


def left_out(reason: str) -> LeftOut:
    return LeftOut(conclusion=reason, table=pd.DataFrame())


def quietly(step: Callable[[], R]) -> R:
    """Run a step whose warnings stand in the notes of its result too."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        warnings.simplefilter("ignore", ConvergenceWarning)
        return step()


def optional(
    name: str, seconds: float, step: Callable[[], R], most: float = math.inf
) -> R | LeftOut:
    """Run a step, unless it would take too long or the data don't allow it."""
    if seconds > min(most, costs.OPTIONAL_STEP_BUDGET):
        return left_out(
            f"{name} is left out: it would take about {math.ceil(seconds / 60)} min on these data."
        )
    try:
        return quietly(step)
    except InputError as error:
        return left_out(Note(f"{name} is left out. ", error._note))
