"""A chapter's parameters: which it has, and how to read a value typed on the command line."""

from typing import Any, NamedTuple

from nbformat import NotebookNode

from cpcbook.book.notebooks import assigned
from cpcbook.errors import InputError

_ANNOTATED_TYPES = {"bool": bool, "int": int, "float": float, "str": str, "list": list}
_TRUTH_VALUES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TYPES_IN_WORDS = {bool: "true or false", int: "a whole number", float: "a number"}


class Parameter(NamedTuple):
    """A parameter's default value and its type."""

    default: Any
    kind: type


def parameters_of(notebook: NotebookNode) -> dict[str, Parameter]:
    """Read the assignments in the cell tagged `parameters`, without running it.

    A parameter has the type of its default. If the default is None, it has the annotated type.
    """
    parameters = {}
    for name, (default, annotation) in assigned(notebook, "parameters").items():
        kind = _ANNOTATED_TYPES.get(annotation, str) if default is None else type(default)
        parameters[name] = Parameter(default, kind)
    return parameters


def convert(name: str, text: str, parameter: Parameter) -> Any:
    """Convert the text of a value to the parameter's type."""
    if parameter.default is None and text in ("None", "null"):
        return None
    if parameter.kind in (list, tuple):
        return _convert_list(name, text, parameter.default)
    try:
        return _convert_scalar(text, parameter.kind)
    except (KeyError, ValueError, TypeError):
        wanted = _TYPES_IN_WORDS.get(parameter.kind, parameter.kind.__name__)
        raise InputError(f"The parameter {name} must be {wanted}, not {text!r}.") from None


def _convert_list(name: str, text: str, default: Any) -> list[Any]:
    """Read a list written as a,b or [a, b]. Its items get the type of the default's first item."""
    item = Parameter("", type(default[0]) if default else str)
    inside = text.strip().removeprefix("[").removesuffix("]")
    parts = [part.strip() for part in inside.split(",")]
    return [convert(name, part.strip("'\""), item) for part in parts if part]


def _convert_scalar(text: str, kind: type) -> Any:
    if kind is bool:
        return _TRUTH_VALUES[text.lower()]
    if kind is int and "e" in text.lower() and float(text).is_integer():
        return int(float(text))  # such as 1e4 replications
    return kind(text)
