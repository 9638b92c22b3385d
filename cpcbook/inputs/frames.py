"""Turn a frame into a table of complete observations, or say everything that stands in the way."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpcbook.arrays import Array
from cpcbook.errors import InputError, Problem, Refusal, check_count
from cpcbook.inputs import checks
from cpcbook.inputs.choices import Choices
from cpcbook.inputs.clusters import cluster_candidates, cluster_labels
from cpcbook.inputs.columns import choose, group_codes, mostly_numbers, numbers
from cpcbook.inputs.covariates import encode_covariates
from cpcbook.inputs.observations import Observations
from cpcbook.inputs.shortage import Shortage
from cpcbook.notes import alert
from cpcbook.screening.artefacts import functions, placeholders
from cpcbook.screening.dropout import on_dropout
from cpcbook.screening.patterns import Column
from cpcbook.screening.roles import find_roles, on_doubts
from cpcbook.text import listed


class Tabulated(NamedTuple):
    """The observations, the names of the columns that aren't used, and notes on what was done."""

    table: Observations
    left_out: tuple[str, ...]
    notes: tuple[str, ...]


def tabulate(
    frame: pd.DataFrame, choices: Choices, guessed: bool, unused: pd.DataFrame | None
) -> Tabulated:
    """Return the complete observations of the groups that have enough of them.

    If the variables were `guessed`, the notes mention any that don't look like measurements.
    `unused` holds the other columns of the source, if the frame itself doesn't.
    """
    by, covariates, cluster = choices.by, choices.covariates, choices.cluster
    chosen = choose(frame, by, choices.columns, choices.exclude, covariates, cluster)
    variables = [str(name) for name in chosen]
    _check_components(choices.components, len(variables))
    if unused is None:
        used = (*by, *covariates, *cluster, *chosen)
        unused = frame.loc[:, [name not in used for name in frame.columns]]

    codes, names = group_codes(frame, by)
    if choices.groups is not None:
        wanted = checks.positions(choices.groups, names)
        in_wanted = np.isin(codes, wanted)
        frame, unused = frame[in_wanted], unused[in_wanted]
        codes = pd.Index(wanted).get_indexer(codes[in_wanted])
        names = [names[h] for h in wanted]
    values = _values(frame, chosen, choices.log)
    checks.check_labels(names, variables)

    missing = pd.DataFrame(np.isnan(values), columns=variables)
    for name in *covariates, *cluster, *by:
        missing[str(name)] = frame[name].isna().to_numpy()
    complete = ~missing.any(axis=1).to_numpy()
    sorted_by_group = np.flatnonzero(complete)[np.argsort(codes[complete], kind="stable")]
    table = Observations(
        values=values,
        variables=tuple(variables),
        group_names=tuple(names),
        group_columns=tuple(map(str, by)),
        group_codes=codes,
        labels=frame.index,
        covariates=encode_covariates(frame[list(dict.fromkeys(covariates))]),
        cluster_columns=tuple(map(str, cluster)),
        cluster_labels=cluster_labels(frame, cluster),
        unused=cluster_candidates(unused),
    ).take(sorted_by_group)

    notes: list[str] = []
    if not complete.all():
        notes.append(
            f"Dropped {(~complete).sum()} of {len(frame)} rows with missing values in "
            f"{listed(missing.columns[missing.any()], 10)}. "
            f"Rows dropped: {listed(frame.index[~complete], 10)}."
        )
        notes += on_dropout(values, codes, missing, names)

    p = choices.components or len(variables)
    shortage = Shortage(
        names=names,
        sizes=table.sizes,
        df=table.df,
        distinct=_count_distinct(table, p),
        p=p,
        codes=codes,
        gaps=missing[variables],
    )
    notes += shortage.settle(choices.drop_small)
    if shortage.small.any():
        table = table.take_groups(np.flatnonzero(~shortage.small).tolist())

    if guessed:
        notes += _on_doubtful_columns(frame, chosen, codes, unused, choices)
    return Tabulated(table, tuple(map(str, unused.columns)), tuple(notes))


def _check_components(count: int | None, p: int) -> None:
    if count is not None:
        check_count("components", count, 2)
        if count > p:
            raise InputError(f"components can't exceed the {p} variables.")


def _values(frame: pd.DataFrame, chosen: list[Any], log: bool) -> Array:
    """Return the chosen columns as floats, or refuse all those that can't be converted."""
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


def _on_doubtful_columns(
    frame: pd.DataFrame, chosen: list[Any], codes: Array, unused: pd.DataFrame, choices: Choices
) -> list[str]:
    """Warn of columns that the reader of a file would leave out or refuse.

    All numeric columns of a frame are used, since its owner has already prepared it.
    """
    names = {
        Column(str(name), frame[name].to_numpy(float, na_value=np.nan), codes): name
        for name in chosen
    }
    roles = find_roles(list(names), unused)
    notes: list[str] = [*on_doubts({names[column]: role for column, role in roles.items()})]
    measurements = [column for column in names if column not in roles]
    derived = [] if choices.components else functions(measurements)
    notes += [alert(problem.text) for problem in (*placeholders(measurements), *derived)]
    for name, column in unused.items():
        if name not in choices.exclude and mostly_numbers(column):
            notes.append(f"Column {name!r} is left out: it looks numeric, but is stored as text.")
    return notes


def on_covariate_codes(table: Observations) -> list[str]:
    """Warn of a numeric covariate that seems to hold a code for missing values, such as −999."""
    slopes = table.covariates.select_dtypes(float)
    columns = [Column(str(name), x.to_numpy(), table.group_codes) for name, x in slopes.items()]
    return [alert(problem.text) for problem in placeholders(columns)]


def _count_distinct(table: Observations, p: int) -> Array:
    """Return each group's size, or its number of distinct observations if that is at most p."""
    counts = table.sizes.copy()
    if not table.covariates.empty:
        return counts  # equal observations can still have different residuals
    for h, values in enumerate(table.by_group(table.values)):
        # The first few rows usually settle the matter, which spares hashing a large group.
        if len({row.tobytes() for row in values[: 2 * p]}) > p:
            continue
        n_distinct = int((~pd.DataFrame(values).duplicated()).sum())
        if n_distinct <= p:
            counts[h] = n_distinct
    return counts
