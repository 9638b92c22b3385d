"""A chapter's parameters: which it has, and how to read a value typed on the command line."""

from typing import Any, NamedTuple

from nbformat import NotebookNode

from cpcbook.book.notebooks import assigned
from cpcbook.errors import InputError

_TYPES = {kind.__name__: kind for kind in (bool, int, float, str, list)}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_WORDS = {bool: "true or false", int: "a whole number", float: "a number"}


class Parameter(NamedTuple):
    """A default and its type, which for a default of None is the annotation's."""

    default: Any
    kind: type


def parameters_of(notebook: NotebookNode) -> dict[str, Parameter]:
    """Read the assignments in the cell tagged `parameters`, without running it."""
    return {
        name: Parameter(value, _TYPES.get(annotation, str) if value is None else type(value))
        for name, (value, annotation) in assigned(notebook, "parameters").items()
    }


def convert(name: str, text: str, parameter: Parameter) -> Any:
    """Give `text` the parameter's type. A list is written a,b or [a, b]."""
    default, kind = parameter
    if default is None and text in ("None", "null"):
        return None
    if kind in (list, tuple):
        item = Parameter("", type(default[0]) if default else str)
        parts = text.strip().removeprefix("[").removesuffix("]").split(",")
        return [convert(name, part.strip().strip("'\""), item) for part in parts if part.strip()]
    try:
        if kind is int and "e" in text.lower() and float(text).is_integer():
            return int(float(text))
        return _TRUTH[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError, TypeError):
        wanted = _WORDS.get(kind, kind.__name__)
        raise InputError(f"Parameter {name} must be {wanted}, not {text!r}.") from None
