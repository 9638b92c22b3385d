"""Data and slow, direct computations that tests compare the library with."""

import os

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import cpcbook as cb

MODELS = ["EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV", "VVV"]
PENGUIN = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]


def load(name):
    try:
        return cb.datasets.load(name)
    except cb.DatasetUnavailable:
        if os.environ.get("CPCBOOK_REQUIRE_DATA"):
            raise
        pytest.skip(f"{name} must be downloaded: set CPCBOOK_DATA, or CPCBOOK_OFFLINE=0")


def real(name, columns=None, where=None, by=None, log=False):
    frame = load(name)
    frame = (frame.query(where) if where else frame).dropna(subset=columns)
    return cb.Groups.from_frame(frame, by or frame.columns[0], columns=columns, log=log)


def iris_widths(name="iris"):
    return real(name, ["sepal_width", "petal_width"], "species != 'setosa'")


def varied(seed, p, k, common=False):
    """Groups of unequal sizes, whose variances rank in different orders."""
    rng = np.random.default_rng(seed)
    axes, arrays = stats.ortho_group.rvs(p, random_state=rng), {}
    for h in range(k):
        axes = axes if common else stats.ortho_group.rvs(p, random_state=rng)
        rows = rng.normal(size=(rng.integers(4 * p, 150), p))
        arrays[h] = rows * np.exp(0.7 * rng.normal(size=p)) @ axes.T
    return cb.Groups.from_arrays(arrays)


def transformed(groups, change):
    return cb.Groups.from_arrays({name: change(x) for name, x in zip(groups.names, groups.data)})


def lr(groups, model):
    return 2 * (cb.fit(groups, "VVV").loglik - cb.fit(groups, model).loglik)


def turn(start, angles):
    skew = np.zeros_like(start)
    skew[np.triu_indices(len(start), 1)] = angles
    return start @ linalg.expm(skew - skew.T)


def slow_lr(groups, model, n_starts):
    """Minimise LR by scipy's BFGS on differences, from random axes."""
    n, S, p = groups.sizes, groups.covariances, len(groups.variables)
    floor = n @ np.linalg.slogdet(S).logabsdet

    def objective(angles, start):
        Q = turn(start, angles)
        d = np.diagonal(Q.T @ S @ Q, axis1=1, axis2=2)
        if model != "CPC":
            d = np.array([optimize.isotonic_regression(row, increasing=False).x for row in d])
        logs = np.log(d).sum(axis=1)
        if model == "EVE":
            return p * np.log(np.exp(logs / p) @ n / n.sum())
        return logs @ n / n.sum()

    starts = stats.ortho_group.rvs(p, n_starts, random_state=0)
    best = min(optimize.minimize(objective, np.zeros(p * (p - 1) // 2), (s,)).fun for s in starts)
    return best * n.sum() - floor
