"""Choose the measurements if the user names none, and turn the chosen columns into numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.inputs.columns import is_measurement, quote_cells
from cpcbook.notes import Note, alert
from cpcbook.reading.cells import Missing, TextColumn, key, tidy
from cpcbook.reading.dates import are_dates, as_days
from cpcbook.reading.request import Request
from cpcbook.reading.sheets import Sheet
from cpcbook.screening.artefacts import functions, on_copies, placeholders
from cpcbook.screening.patterns import Column
from cpcbook.screening.roles import Role, find_roles, on_doubts
from cpcbook.text import first_few, listed

NAMED = 12  # columns in a note
MOST_CODES = 20  # in an offer
_LONE_CODES = (-99, -999, -9999)
_CORRECT = ": not a number like the others. Correct that if you can."
_RECALCULATE = (
    "Formulas without stored values can't be read: open the workbook, recalculate, and save it."
)


class Measurements:
    """The columns of a sheet as numbers. `groups` codes each row's group; `notes` grow with use."""

    def __init__(self, sheet: Sheet, request: Request, groups: Array) -> None:
        self.sheet, self.request, self.groups = sheet, request, groups
        self.notes: list[str] = []
        self._texts: dict[int, TextColumn] = {}

    def cells(self, j: int) -> pd.Series:
        return self.sheet.cells[j].rename(self.sheet.header[j])

    def missing(self, j: int) -> Missing:
        return self.request.missing_in(self.sheet.header[j])

    def text(self, j: int) -> TextColumn | None:
        """Return a column that isn't stored as numbers."""
        if j not in self._texts and not is_measurement(self.sheet.cells[j]):
            self._texts[j] = TextColumn(self.cells(j), self.missing(j))
        return self._texts.get(j)

    def is_factor(self, j: int) -> bool:
        """Tell whether a covariate has levels, and not a slope."""
        text = self.text(j)
        words = text is not None and text.share_numeric() < 0.5 and not are_dates(text)
        return words or j in self.sheet.factors

    def guess(self, candidates: Sequence[int], ties: Sequence[int]) -> list[int]:
        """Take the columns that are mostly numbers, and have no other role beyond doubt.

        `ties` are further columns that may say which rows belong together.
        """
        header = self.sheet.header
        roles = {j: role for j, role in self.sheet.roles.items() if j in candidates}
        numeric, mixed = {}, []
        for j in candidates:
            text = self.text(j)
            if j in roles and roles[j].sure:
                continue
            if text is not None and are_dates(text):
                roles[j] = Role("a date or time")
            elif text is not None and (share := text.share_numeric()) < 0.5:
                if unit := text.unit():
                    self.notes.append(_on_a_unit(header[j], unit))
                elif share > 0:
                    mixed.append(header[j])
            elif self.cells(j).notna().any():
                cells = self.cells(j).to_numpy(float) if text is None else text.roughly()
                numeric[Column(header[j], self.missing(j).blank(cells), self.groups)] = j
            elif j in self.sheet.uncalculated:
                self.notes.append(alert(f"There are no values in {header[j]!r}. {_RECALCULATE}"))
        rest = [j for j in dict.fromkeys([*ties, *candidates]) if j not in numeric.values()]
        for column, role in find_roles(list(numeric), self.sheet.named(rest)).items():
            if role.sure or numeric[column] not in roles:
                roles[numeric[column]] = role
        sure = {j: role for j, role in sorted(roles.items()) if role.sure}
        chosen = [j for j in numeric.values() if j not in sure]
        if mixed:
            self.notes.append(f"Left out {listed(mixed)}: there is more text than numbers.")
        if sure:
            self.notes.append(_left_out([(header[j], role) for j, role in sure.items()]))
            if len(chosen) < 2:
                found = f"there is only {header[chosen[0]]!r}" if chosen else "there is none"
                needed = f"At least two numeric variables are needed, but {found}. "
                needed += "If it holds several traits, give each a column. " if chosen else ""
                raise InputError(Note(needed, self.notes[-1]))
        self.notes += on_doubts({header[j]: roles[j] for j in chosen if j in roles})
        return chosen

    def convert(self, traits: Sequence[int], slopes: Sequence[int]) -> dict[int, Array]:
        """Return the columns as numbers, or refuse all of those that can't be used."""
        wanted = [*traits, *slopes]
        marks = self._decimal_marks(wanted)
        values, wrong = {}, {}
        problems = [problem for j in wanted for problem in self.uncalculated(j)]
        for j in wanted:
            try:
                values[j], wrong[j] = self._numbers(j, marks)
            except Refusal as refusal:
                problems += refusal.problems
        wrong = {j: marked for j, marked in wrong.items() if marked.any()}
        problems += self._on_wrong_cells(wrong, max(2, len(traits)))
        columns = {j: Column(self.sheet.header[j], x, self.groups) for j, x in values.items()}
        # Asking for components is a remedy for redundant columns.
        redundant = [] if self.request.components else [columns[j] for j in traits if j in columns]
        suspects = [*placeholders(list(columns.values())), *functions(redundant)]
        if self.request.columns is None:
            problems += [_with_way_out(problem) for problem in suspects]
        else:
            self.notes += [alert(problem.with_remedy()) for problem in suspects]
        if problems:
            raise Refusal(*problems)
        self.notes += [note for column in columns.values() for note in _on_a_lone_code(column)]
        if not self.request.cluster:
            self.notes += on_copies(list(columns.values()))
        return values

    def uncalculated(self, j: int) -> list[Problem]:
        """Find the formulas without a stored value, which would pass for ordinary gaps."""
        rows = self.sheet.cells.index.intersection(self.sheet.uncalculated.get(j, [])).tolist()
        if not rows:
            return []
        name = self.sheet.header[j]
        text = f"Column {name!r} has no value in row {listed(rows, 5)}. {_RECALCULATE}"
        return [Problem(text, {} if self.request.holds_labels(name) else {"exclude": [name]})]

    def _decimal_marks(self, wanted: Sequence[int]) -> set[str]:
        marks = set()
        for j in wanted:
            if (text := self.text(j)) is not None:
                marks.add(text.decimal_mark())
        if marks and self.sheet.delimiter:
            numeric = (self.cells(j) for j in wanted if self.text(j) is None)
            marks |= {"."} if any((column % 1 > 0).any() for column in numeric) else set()
        return {mark for mark in marks if mark}

    def _numbers(self, j: int, marks: set[str]) -> tuple[Array, Array]:
        """Return a column's numbers, and which of its cells are none."""
        wrong = np.zeros(len(self.groups), dtype=bool)
        if (text := self.text(j)) is None:
            values = self.cells(j).to_numpy(float)
        elif are_dates(text):
            return as_days(text), wrong
        else:
            values, wrong, notes = text.numbers(
                marks, self.sheet.delimiter == ";", self.request.decimal
            )
            self.notes += notes
        values = self.missing(j).blank(values)
        return values, wrong | np.isinf(values)

    def _on_wrong_cells(self, wrong: dict[int, Array], p: int) -> list[Problem]:
        """Offer to do without the rows or without the column, whichever holds fewer values."""
        problems, spared, codes = [], [], []
        for j, marked in wrong.items():
            quoted = quote_cells(self.cells(j), marked)
            texts = list(dict.fromkeys(map(tidy, self.cells(j)[marked])))
            if marked.mean() < 1 / p and self._can_be_codes(texts):
                spared.append(quoted)
                codes += texts
            else:
                problems.append(Problem(f"{quoted}{_CORRECT}", {"exclude": [self.sheet.header[j]]}))
        if spared:
            text = f"{'. '.join(spared)}{_CORRECT}"
            problems.insert(0, Problem(text, {"missing": list(dict.fromkeys(codes))}))
        return problems

    def _can_be_codes(self, texts: list[str]) -> bool:
        """Tell whether these texts, taken as missing, would take no number or label with them."""
        missing = Missing.of(texts)
        if len(texts) > MOST_CODES or np.isfinite(missing.numbers).any():
            return False
        places = [j for j, name in enumerate(self.sheet.header) if self.request.holds_labels(name)]
        return not any(key(x) in missing.words for j in places for x in self.cells(j).unique())


def _left_out(roles: list[tuple[str, Role]]) -> Note:
    each = [f"{name!r} ({role.what})" for name, role in roles]
    return Note(
        f"Left out {first_few(each, NAMED)}. To use such a column after all, name the measurements",
        columns=...,
    )


def _on_a_unit(name: str, unit: str) -> Note:
    return alert(
        f"Column {name!r} is left out, since its numbers carry {unit!r}. To use it, remove that "
        "from the cells."
    )


def _with_way_out(problem: Problem) -> Problem:
    way_out = Note(" To use the values as they are, name the measurements", columns=...)
    return problem._replace(text=Note(problem.text, way_out))


def _on_a_lone_code(column: Column) -> list[Note]:
    """One such value may be a typing error, which the analysis names, so it is not refused."""
    if column.distinct < 2 or column.levels[0] not in _LONE_CODES or column.counts[0] > 1:
        return []
    code = int(column.levels[0])
    text = f"Column {column.name!r} holds {code}, which is used as a number. It may mean missing"
    return [alert(text, missing=[code])] if column.levels[1] > code / 2 else []
