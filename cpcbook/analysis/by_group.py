"""The table of observations, one group at a time."""

import numpy as np

from cpcbook import costs
from cpcbook.inference.local import METHODS
from cpcbook.inputs.groups import original_variables, subset


def original(groups):
    table = groups._observations
    return original_variables(groups), table.by_group(table.adjusted) if table else ()


def measured(groups):
    return groups._observations.by_group(groups._observations.values)


def some_rows(groups, kept):
    return subset(groups, np.concatenate(kept))


def cluster_codes(groups):
    return groups._observations.by_group(groups._clusters.codes) if groups._clusters else []


def work(groups, unreduced=False):
    p = len(original_variables(groups))
    p = p if unreduced and p <= groups.df.min() else len(groups.variables)
    return costs.Workload(groups.sizes, p, groups.data is not None, groups._clusters is not None)


def test_seconds(groups, method, scatter, count):
    w, m = work(groups), METHODS[method]
    seconds = 2 * costs.search(w) + costs.robust_fits(w, scatter, simulates_constants=m.constants)
    return seconds + m.resamples * count * costs.closed_test_resample(
        w, scatter, searches_again=m.searches_again
    )
