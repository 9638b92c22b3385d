from typing import get_args

import joblib
import numpy as np
import pytest
from scipy import linalg

import cpcbook as cb
from cpcbook.estimate.scatter import SCATTERS, ScatterName
from cpcbook.inference.local import METHODS, MethodName


def test_the_types_name_what_the_tables_hold():
    assert (list(get_args(MethodName)), list(get_args(ScatterName))) == ([*METHODS], [*SCATTERS])


def test_a_seed_sequence_seeds():
    first, second = np.random.SeedSequence(1).spawn(2)
    a, again, b = (
        cb.simulate.sample([np.eye(2)] * 2, [9, 9], rng=s).data for s in (first, first, second)
    )
    assert np.array_equal(a, again) and not np.array_equal(a, b)


def test_a_distribution_continues_its_stream():
    heavy = cb.leptokurtic_normal([0, 0], np.eye(2), 2)
    first, second = heavy.rvs(10), heavy.rvs(10)
    assert np.array_equal(first, heavy.rvs(10, rng=0)) and not np.isin(second, first).any()


def test_the_optimiser_finds_a_reflection_if_asked():
    A = np.random.default_rng(0).normal(size=(20, 3))
    B = A @ np.diag([1, -1, 1]) + 0.1
    found, turned = (
        cb.plr.minimize(lambda Q: np.sum((A @ Q - B) ** 2), np.eye(3), both_determinants=both)
        for both in (True, False)
    )
    np.testing.assert_allclose(found.x, linalg.orthogonal_procrustes(A, B)[0], atol=1e-4)
    assert turned.fun > 10 * found.fun


def test_the_multiprocessing_back_end_works_or_says_why_not():
    def study(**options):
        return cb.simulate.closed_test_rates([np.eye(2)] * 2, [20, 20], replications=50, **options)

    with joblib.parallel_config(backend="multiprocessing"):
        assert study(n_jobs=2).table.equals(study().table)
        with pytest.raises(cb.InputError, match="can't be sent"):
            study(n_jobs=2, distribution=lambda rng, _, h, shape: rng.normal(size=(*shape, 2)))


def test_a_samplers_own_mistake_is_not_blamed_on_pickling():
    with pytest.raises(AttributeError, match="nromal"):
        cb.simulate.closed_test_rates(
            [np.eye(2)] * 2, [20, 20], distribution=lambda rng, _, h, shape: rng.nromal(shape)
        )
