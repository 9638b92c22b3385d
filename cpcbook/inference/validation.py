"""How often a normal classifier errs on rows that it hasn't seen."""

import contextlib
from collections import defaultdict
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.arrays import Array
from cpcbook.errors import InputError
from cpcbook.estimate.models import MODELS, Family, Solution
from cpcbook.inputs.groups import Groups, observations_of, subset

Priors: TypeAlias = Literal["proportional", "equal"]
CANDIDATES = (*MODELS, "CPC")
FOLDS = 10


def log_scores(rows: Array, groups: Groups, fitted: Solution, place: int, priors: Priors) -> Array:
    """Return log prior plus log density (n, k), under the fit at this place in a batch."""
    rows = rows if groups.reduction is None else rows @ groups.reduction.axes.to_numpy()
    values, scores = fitted.values[place], []
    axes = np.broadcast_to(fitted.axes[place], groups.covariances.shape)
    for own, variances, turn in zip(groups.data or (), values, axes):
        squares = ((rows - own.mean(axis=0)) @ turn) ** 2 / variances
        scores.append(-(squares.sum(axis=1) + np.log(variances).sum()) / 2)
    return np.transpose(scores) + (np.log(groups.sizes) if priors == "proportional" else 0)


def cross_validate(groups: Groups, priors: Priors, seed: int) -> pd.DataFrame:
    """Mark each model's mistakes, in rows that are indexed by their group and their cluster.

    If the groups can't be fitted without some fold, its rows are left out; all are, if most are.
    """
    table = observations_of(groups, "Cross-validation")
    values, truth = table.values, table.group_codes
    clusters = np.arange(len(table)) if table.clusters is None else table.clusters.codes
    folds = _folds(clusters, truth, np.random.default_rng(seed))
    batches = defaultdict(list)  # training sets of the same sizes are fitted together
    for fold in np.unique(folds):
        with contextlib.suppress(InputError):
            train = subset(groups, folds != fold)
            batches[tuple(train.sizes)].append((train, folds == fold))
    wrong, tried = np.zeros((len(truth), len(CANDIDATES))), np.zeros(len(truth), dtype=bool)
    for sizes, batch in batches.items():
        family = Family(np.array([train.covariances for train, _ in batch]), np.array(sizes), seed)
        for place, (train, held) in enumerate(batch):
            tried |= held
            for m, model in enumerate(CANDIDATES):
                scores = log_scores(values[held], train, family.solve(model), place, priors)
                wrong[held, m] = scores.argmax(axis=1) != truth[held]
    index = pd.MultiIndex.from_arrays([truth, clusters], names=["group", "cluster"])
    return pd.DataFrame(wrong, index, list(CANDIDATES))[tried & (tried.mean() > 0.5)]


def error_table(mistakes: pd.DataFrame, priors: Priors) -> pd.DataFrame:
    """Return each model's error, its standard error between clusters, and Jeffreys' interval."""
    owners = mistakes.index.get_level_values("group").to_numpy()
    weights = 1 / np.bincount(owners)[owners] if priors == "equal" else np.ones(len(owners))
    weights /= weights.sum()
    error = weights @ mistakes
    spread = np.sqrt((mistakes - error).mul(weights, axis=0).groupby("cluster").sum().pow(2).sum())
    # So many independent rows would give that standard error.
    rows = np.fmin(error * (1 - error) / spread**2, 1 / np.sum(weights**2))
    low, high = stats.beta.interval(0.95, rows * error + 0.5, rows * (1 - error) + 0.5)
    bounds = {"low": np.minimum(low, error), "high": np.maximum(high, error)}
    return pd.DataFrame({"error": error, "standard_error": spread, **bounds}).rename_axis("model")


def _folds(clusters: Array, truth: Array, rng: np.random.Generator) -> Array:
    """Deal the clusters round the folds, group by group, so that all folds are much alike."""
    _, first = np.unique(clusters, return_index=True)
    order = np.lexsort([rng.random(len(first)), truth[first]])
    return (np.argsort(order) % FOLDS)[clusters]
