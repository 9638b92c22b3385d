"""Split a frame into each group's complete rows, or say everything that stands in the way."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal, check_count
from cpcbook.inputs import checks
from cpcbook.inputs.choices import Choices
from cpcbook.inputs.clusters import check_clusters, cluster_labels, idle_ties
from cpcbook.inputs.columns import choose, group_codes, mostly_numbers, numbers
from cpcbook.inputs.covariates import encode
from cpcbook.inputs.parts import Part
from cpcbook.inputs.shortage import Shortage
from cpcbook.notes import alert
from cpcbook.screening.artefacts import functions, placeholders
from cpcbook.screening.dropout import on_dropout
from cpcbook.screening.patterns import Column
from cpcbook.screening.roles import find_roles, on_doubts
from cpcbook.text import listed


class Split(NamedTuple):
    parts: list[Part]
    variables: list[str]
    left_out: tuple[str, ...]
    notes: tuple[str, ...]


def split(
    frame: pd.DataFrame, choices: Choices, guessed: bool, unused: pd.DataFrame | None
) -> Split:
    """Return the groups that have enough rows, with whatever deserves a warning in the notes.

    If the columns were `guessed`, that includes any that look like no measurements. `unused`
    holds the source's other columns, if the frame doesn't.
    """
    by, covariates, cluster = choices.by, choices.covariates, choices.cluster
    chosen = choose(frame, by, choices.columns, choices.exclude, covariates, cluster)
    used = [name in (*by, *covariates, *cluster, *chosen) for name in frame.columns]
    unused = frame.loc[:, np.logical_not(used)] if unused is None else unused
    variables = [str(name) for name in chosen]
    _check_components(choices.components, len(variables))
    codes, names = group_codes(frame, by)
    if choices.groups is not None:
        wanted = checks.positions(choices.groups, names)
        frame, unused = frame[np.isin(codes, wanted)], unused[np.isin(codes, wanted)]
        codes = pd.Index(wanted).get_indexer(codes[np.isin(codes, wanted)])
        names = [names[h] for h in wanted]
    values = _values(frame, chosen, choices.log)
    checks.check_labels(names, variables)

    whole = Part(
        name="",
        values=values,
        labels=frame.index,
        predictors=[encode(frame[name]) for name in covariates],
        clusters=cluster_labels(frame, cluster),
        idle=idle_ties(unused),
    )
    gaps = pd.DataFrame(np.isnan(values), columns=variables)
    for name in *covariates, *cluster, *by:
        gaps[str(name)] = frame[name].isna().to_numpy()
    complete = ~gaps.any(axis=1).to_numpy()
    order = np.flatnonzero(complete)[np.argsort(codes[complete], kind="stable")]
    members = np.split(order, np.bincount(codes[complete], minlength=len(names)).cumsum()[:-1])
    parts = [replace(whole, name=name).take(rows) for name, rows in zip(names, members)]

    notes: list[str] = []
    if not complete.all():
        notes.append(
            f"Dropped {(~complete).sum()} of {len(frame)} rows with missing values in "
            f"{listed(gaps.columns[gaps.any()], 10)}. "
            f"Rows dropped: {listed(frame.index[~complete], 10)}."
        )
        notes += on_dropout(values, codes, gaps, names)
    p = choices.components or len(variables)
    shortage = Shortage(
        names=names,
        sizes=np.array([len(part.values) for part in parts]),
        df=np.array([part.df for part in parts]),
        distinct=np.array([_distinct_rows(part, p) for part in parts]),
        p=p,
        codes=codes,
        gaps=gaps[variables],
    )
    notes += shortage.settle(choices.drop_small)
    if guessed:
        notes += _doubts(frame, chosen, codes, unused, choices)
    kept = [part for part, small in zip(parts, shortage.small) if not small]
    check_clusters(kept, cluster)
    return Split(kept, variables, tuple(map(str, unused.columns)), tuple(notes))


def _check_components(count: int | None, p: int) -> None:
    if count is not None:
        check_count("components", count, 2)
        if count > p:
            raise InputError(f"components can't exceed the {p} variables.")


def _values(frame: pd.DataFrame, chosen: list[Any], log: bool) -> Array:
    values = np.empty((len(frame), len(chosen)), order="F")
    problems: list[Problem] = []
    for j, name in enumerate(chosen):
        try:
            values[:, j] = numbers(frame[name], log)
        except Refusal as refusal:
            problems += refusal.problems
            continue
        if len(frame) and np.isnan(values[:, j]).all():
            problems.append(Problem(f"Column {str(name)!r} holds no values.", {"exclude": [name]}))
    if problems:
        raise Refusal(*problems)
    return values


def _doubts(
    frame: pd.DataFrame, chosen: list[Any], codes: Array, unused: pd.DataFrame, choices: Choices
) -> list[str]:
    """Warn of what a file's reader would leave out or refuse. A frame's columns are all used."""
    names = {Column(str(n), frame[n].to_numpy(float, na_value=np.nan), codes): n for n in chosen}
    roles = find_roles(list(names), unused)
    doubts: list[str] = [*on_doubts({names[column]: role for column, role in roles.items()})]
    traits = [column for column in names if column not in roles]
    derived = [] if choices.components else functions(traits)
    doubts += [alert(problem.text) for problem in (*placeholders(traits), *derived)]
    for name, column in unused.items():
        if name not in choices.exclude and mostly_numbers(column):
            doubts.append(f"Column {name!r} is left out: it looks numeric, but is stored as text.")
    return doubts


def _distinct_rows(part: Part, p: int) -> int:
    """Count a group's distinct rows, or give all its rows if over p of them differ."""
    rows = part.values
    if part.predictors or len({row.tobytes() for row in rows[: 2 * p]}) > p:
        return len(rows)
    distinct = int((~pd.DataFrame(rows).duplicated()).sum())
    return distinct if distinct <= p else len(rows)
