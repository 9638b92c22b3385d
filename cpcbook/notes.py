"""A note: its kind, its text, and the options that it offers."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeAlias

# A remark says what was done. A caution bears on whether a result can be trusted, so a summary
# repeats it. An alert is a caution that stands in the answer's first lines. A lone optimum is the
# best fit of a search that found it only once.
Kind: TypeAlias = Literal["remark", "caution", "alert", "lone optimum"]
Options: TypeAlias = Mapping[str, Any]


def as_arguments(options: Options) -> str:
    """Write options as Python takes them."""

    def written(value: Any) -> str:
        if value is ...:
            return "..."
        return f'"{value}"' if isinstance(value, str) and value.isidentifier() else repr(value)

    return ", ".join(f"{name}={written(value)}" for name, value in options.items())


class Note(str):
    """Text, with options on offer. As a string, it shows them as arguments.

    Keyword options close the last sentence, in brackets. A part may be text, another note, or a
    dictionary of options. Text is never parsed, so users' names can't be mistaken for options.

    >>> note = Note("Consider logarithms", kind="caution", log=True)
    >>> note, note.options
    ('Consider logarithms (log=True).', {'log': True})
    """

    kind: Kind
    parts: tuple[str | Options, ...]

    def __new__(cls, *parts: str | Options, kind: Kind = "remark", **options: Any) -> "Note":
        if options:
            parts = *parts, " (", options, ")."
        flat = [p for part in parts for p in (part.parts if isinstance(part, Note) else [part])]
        note = super().__new__(cls, _joined(flat, as_arguments))
        note.kind, note.parts = kind, tuple(flat)
        return note

    @property
    def options(self) -> dict[str, Any]:
        offers = (part for part in self.parts if not isinstance(part, str))
        return {name: value for offer in offers for name, value in offer.items()}

    def worded(self, write: Callable[[Options], str]) -> str:
        """Return the text, with the options as `write` puts them."""
        return _joined(self.parts, write)


def caution(*parts: str | Options, **options: Any) -> Note:
    """Make a note that a summary repeats."""
    return Note(*parts, kind="caution", **options)


def alert(*parts: str | Options, **options: Any) -> Note:
    """Make a caution that stands right under the conclusion."""
    return Note(*parts, kind="alert", **options)


def of_kind(kind: Kind, notes: Iterable[str]) -> list[Note]:
    """Pick the notes of one kind."""
    return [note for note in notes if isinstance(note, Note) and note.kind == kind]


def _joined(parts: Iterable[str | Options], write: Callable[[Options], str]) -> str:
    return "".join(part if isinstance(part, str) else write(part) for part in parts)
