"""What every result can do: state its conclusion, print, and export its table."""

from dataclasses import dataclass
from functools import singledispatch
from os import PathLike
from pathlib import Path
from typing import TypeVar, dataclass_transform

import pandas as pd

from cpcbook import tables
from cpcbook.blocks import Block, Sentences, Table, as_html, as_text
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
    """The base of all results.

    Attributes
    ----------
    conclusion : str
        What was found, in words.
    table : DataFrame
        The main numbers.
    notes : tuple of str
        Remarks and cautions. Each string also has a `kind`, such as "remark" or "caution", and a
        dictionary of the `options` that it offers.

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
        """Export the table as CSV, with every column at full precision.

        Parameters
        ----------
        path : str or path, optional
            A file to write.
        overwrite : bool
            Whether an existing file may be replaced.

        Returns
        -------
        str
            The text of the file.
        """
        return _save(tables.to_csv(self.table), path, overwrite)

    def to_latex(self, path: str | PathLike[str] | None = None, *, overwrite: bool = False) -> str:
        """Export the table as a LaTeX ``tabular``, which needs the booktabs package.

        It has the headings and the digits of a table in a paper. `to_csv` gives all the numbers.

        Parameters
        ----------
        path : str or path, optional
            A file to write.
        overwrite : bool
            Whether an existing file may be replaced.

        Returns
        -------
        str
            The text of the file.
        """
        return _save(tables.to_latex(self), path, overwrite)

    def _tables(self) -> list[pd.DataFrame]:
        """The tables that are printed."""
        return [] if self.table.empty else [self.table]

    def _paper_table(self) -> pd.DataFrame:
        """The table as `to_latex` exports it."""
        return tables.readable(self.table).rename(columns=tables.HEADINGS)

    def __repr__(self) -> str:
        return as_text(layout(self))

    def _repr_html_(self) -> str:
        return as_html(layout(self))


@singledispatch
def layout(result: Result) -> list[Block]:
    """Return the blocks by which a result is shown. `report.screen` registers that of `Summary`."""
    return [
        Sentences([result.conclusion], "strong"),
        *map(Table, result._tables()),
        *(Sentences([note], "small") for note in result.notes),
    ]


def _save(text: str, path: str | PathLike[str] | None, overwrite: bool) -> str:
    if path is not None:
        if Path(path).exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
        write_atomically(Path(path), text)
    return text
