"""What the user asks to be read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cpcbook.errors import InputError, check_count
from cpcbook.inputs.choices import Choices
from cpcbook.notes import Note
from cpcbook.reading.cells import Missing, key
from cpcbook.text import label

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, kw_only=True)
class Request(Choices):
    """The options of `read_groups`, and of the command. None leaves a matter to be guessed."""

    path: Path
    sheet: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            path=Path(self.path),
            sheet=None if self.sheet is None else str(self.sheet),
            missing=self._names(self.missing),
        )
        if not self.by:
            raise InputError(Note("Name the column that holds the groups", by=...))
        for name in "log", "drop_small":
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(
                f"The separator must be one character, tab or space, not {self.sep!r}."
            )
        if self.header_row is not None:
            check_count("The header row", self.header_row, least=0)

    def _names(self, given: Any) -> list[str]:
        """In a file, every name is text."""
        return [label(name) for name in super()._names(given)]

    @property
    def separator(self) -> str | None:
        return None if self.sep is None else _SEPARATORS.get(self.sep, str(self.sep))

    @property
    def names(self) -> list[str]:
        """Every column that is named."""
        return [*self.by, *(self.columns or ()), *self.exclude, *self.covariates, *self.cluster]

    def missing_in(self, name: str) -> Missing:
        """Return a column's codes for a missing value: the general ones, and any NAME=CODE."""
        scoped = (code.rpartition("=") for code in self.missing)
        own = [code for column, _, code in scoped if column and key(column) == key(name)]
        return Missing.of([*self.missing, *own])

    def holds_labels(self, name: str) -> bool:
        """Tell whether a column names the groups or the clusters, and so must be read as text."""
        return key(name) in map(key, [*self.by, *self.cluster])
