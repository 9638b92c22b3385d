"""What every result can do: state its conclusion, print, and export its table."""

import textwrap
from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path
from typing import TypeVar, dataclass_transform

import pandas as pd

from cpcbook import tables
from cpcbook.errors import InputError
from cpcbook.files import write_atomically
from cpcbook.notes import Note

T = TypeVar("T")


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that keeps the printing of `Result`."""
    return dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


@record
class Result:
    """The base of all results: a `conclusion` in words, a `table`, and `notes`.

    Each note is a string. It also has a `kind`, such as "remark" or "caution", and a dictionary
    of the `options` that it offers.

    Examples
    --------
    >>> result = cb.closed_test(iris)
    >>> result.conclusion
    'The groups differ in volume and orientation. No difference in shape was found (model VEV, ...'
    >>> result.to_csv().splitlines()[0]
    'model,n_params,lr,df,pvalue,adjusted_pvalue,loglik,aic,aic3,bic,caic'
    """

    conclusion: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        notes = (note if isinstance(note, Note) else Note(note) for note in self.notes)
        vars(self).update(notes=tuple(notes))

    def to_csv(self, path: str | PathLike[str] | None = None, *, overwrite: bool = False) -> str:
        """Return the table as CSV, and write it to `path` if one is given."""
        return _save(tables.to_csv(self.table), path, overwrite)

    def to_latex(self, path: str | PathLike[str] | None = None, *, overwrite: bool = False) -> str:
        """Return the table as LaTeX, and write it to `path` if one is given."""
        return _save(tables.to_latex(self.table), path, overwrite)

    def _tables(self) -> list[pd.DataFrame]:
        return [] if self.table.empty else [self.table]

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, 100) for note in self.notes]
        body = [tables.readable(table).to_string() for table in self._tables()]
        return "\n\n".join([self.conclusion, *body, *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in self.notes)
        head = f"<p><strong>{escape(self.conclusion)}</strong></p>"
        body = "".join(map(tables.as_html, self._tables()))
        return f'<div class="{tables.VERBATIM}">{head}{body}{notes}</div>'


def _save(text: str, path: str | PathLike[str] | None, overwrite: bool) -> str:
    if path is not None:
        if Path(path).exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
        write_atomically(Path(path), text)
    return text
