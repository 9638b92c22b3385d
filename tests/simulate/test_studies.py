import threading
import tracemalloc
import warnings
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from scipy import stats
from support import MODELS

import cpcbook as cb
from cpcbook import simulate
from cpcbook.simulate import rates
from cpcbook.simulate.engine import Study

PAIR = [simulate.bivariate_covariance(), simulate.bivariate_covariance(1.4, 0.55, 0.4)]
TRIO = [np.diag([4, 2, 1]), np.diag([3, 3.5, 1]), np.diag([6, 2, 1])]


class Recorder:
    """A t sampler that keeps what it drew."""

    def __init__(self):
        self.drawn = []

    def __call__(self, rng, covariances, group, shape):
        self.drawn.append(rng.standard_t(8, (*shape, 3)) * np.sqrt(np.diag(covariances[group])))
        return self.drawn[-1]

    def samples(self):
        return [cb.Groups.from_arrays(dict(enumerate(rows))) for rows in zip(*self.drawn)]


@pytest.mark.parametrize("options", [{}, {"method": "elliptical"}, {"scatter": "stahel_donoho"}])
def test_a_study_equals_single_closed_tests_on_the_same_samples(options):
    recorder, options = Recorder(), options | {"rng": 3, "alpha": 0.2}
    study = simulate.closed_test_rates(
        TRIO, [40] * 3, replications=25, distribution=recorder, **options
    )
    tests = [cb.closed_test(groups, **options) for groups in recorder.samples()]
    picks, pvalues = [test.selected for test in tests], [test.table["pvalue"] for test in tests]
    assert study.local["rate"].tolist() == np.mean(np.array(pvalues) <= 0.2, axis=0).tolist()
    assert len(set(picks)) > 2
    assert study.table["rate"].tolist() == [picks.count(model) / 25 for model in MODELS]


def test_a_studys_ratios_equal_those_of_single_closed_tests():
    recorder = Recorder()
    ratios = simulate.null_distribution(TRIO, [40] * 3, replications=20, distribution=recorder)
    np.testing.assert_allclose(
        ratios, [cb.closed_test(g).table["lr"] for g in recorder.samples()], atol=1e-7
    )


@pytest.mark.parametrize("scatter", ["sample", "stahel_donoho"])
def test_a_study_equals_single_plug_in_tests_on_the_same_samples(scatter):
    recorder, options = Recorder(), {"scatter": scatter, "rng": 3, "alpha": 0.3}
    study = simulate.robust_test_rates(
        TRIO, [40] * 3, replications=25, distribution=recorder, **options
    )
    pvalues = np.array(
        [cb.plug_in_levels(g, **options).table["pvalue"] for g in recorder.samples()]
    )
    assert study.table["rate"].tolist() == (pvalues <= 0.3).mean(axis=0).tolist()


def test_workers_and_dask_give_the_same_result():
    distributed = pytest.importorskip("distributed")

    def study(n_jobs):
        return simulate.closed_test_rates(
            PAIR, [30, 40], replications=3500, method="bootstrap", n_jobs=n_jobs
        ).table

    serial = study(1)
    assert serial.equals(study(2))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
            assert serial.equals(study(-1))
        assert stream.data


def test_memory_does_not_grow_with_the_replications():
    peaks = []
    for count in 10, 5000, 40_000:
        tracemalloc.start()
        simulate.closed_test_rates(PAIR, [20, 20], replications=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_warp_speed_agrees_with_the_full_bootstrap_and_across_pools(monkeypatch):
    options = {"method": "bootstrap", "distribution": "t10"}
    full = simulate.closed_test_rates(PAIR, [50, 50], replications=400, n_resamples=59, **options)
    monkeypatch.setattr(rates, "WARP_POOL", 1500)
    warp = simulate.closed_test_rates(PAIR, [50, 50], replications=5000, **options)
    assert warp.n_failed == 0
    np.testing.assert_allclose(warp.table["rate"], full.table["rate"], atol=0.08)


def test_failed_fits_are_counted_and_intervals_are_wilsons():
    def flaky(rng, covariances, group, shape):
        rows = rng.normal(size=(*shape, 2))
        rows[::10, :, 1], rows[5::10, 0] = 0, np.nan
        return rows

    with pytest.warns(cb.ConvergenceWarning, match="20 of 100"):
        study = simulate.closed_test_rates(PAIR, [30, 30], replications=100, distribution=flaky)
    assert study.n_failed == 20 and "20 of 100" in str(study)
    for rate, low, high in study.table.to_numpy():
        expected = stats.binomtest(round(80 * rate), 80).proportion_ci(method="wilson")
        assert (low, high) == pytest.approx(tuple(expected), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "means", "variances"),
    [  # Of the second group, from the definitions of the mixtures.
        ("C0", [0, 0, 0, 0], [64, 32, 8, 4]),
        ("C1", [0, 0, 0, 0], [115.2, 57.6, 14.4, 7.2]),
        ("C2", [0, -10, 0, 0.1], [64, 932, 8, 4.09]),
        ("C3", [0, 0, 0, 60], [64, 32, 8, 32404]),
        ("C4", [0, 0, 0, 0], [73.6, 36.8, 9.2, 18.1]),
        ("t10", [0, 0, 0, 0], [80, 40, 10, 5]),
        ("leptokurtic9", [0, 0, 0, 0], [64, 32, 8, 4]),
    ],
)
def test_samplers_have_the_right_moments(name, means, variances):
    rows = simulate.sample(
        simulate.robust_study_covariances("CPC"), [9, 200_000], distribution=name
    ).data[1]
    np.testing.assert_allclose((rows.mean(axis=0) - means) / np.sqrt(variances), 0, atol=0.01)
    np.testing.assert_allclose(rows.var(axis=0), variances, rtol=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "cauchy"}, "Unknown distribution"),
        ({"distribution": "C3"}, "four variables"),
        ({"distribution": lambda *_: np.zeros(3)}, "shape"),
        ({"replications": 0}, "replications"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"method": "bootstrap", "scatter": "s"}, "can't be combined"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cb.InputError, match=message):
        simulate.closed_test_rates(PAIR, [30, 30], **options)


def test_threads_leave_the_warning_filters_as_they_were():
    # The study has two chunks. The events make the thread that starts fitting first also finish
    # first, which is the order in which nested saving and restoring goes wrong.
    first_fitting, second_fitting, first_finished = (threading.Event() for _ in range(3))

    def sampler(rng, covariances, group, shape):
        if shape[0] == 10:
            assert first_fitting.wait(30)
            local.second = True
        return rng.normal(size=(*shape, 2))

    def fit(x):
        if getattr(local, "second", False):
            second_fitting.set()
            assert first_finished.wait(30)
        else:
            first_fitting.set()
            assert second_fitting.wait(30)
        warnings.warn("This would be an error, were it not ignored.", cb.DataWarning, stacklevel=1)
        return SimpleNamespace(scatter=np.cov(x.T))

    def analysis(family, samples, rng):
        first_finished.set()
        return {"lr": family.ratios}, family.converged

    local = threading.local()
    truth = cb.Groups.from_covariances(PAIR, [30, 30])
    study = Study(truth, sampler, SimpleNamespace(fit=fit), analysis, seed=0)
    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        chunks = list(study.run(study.chunk_size + 10, n_jobs=2))
    assert [len(chunk["lr"]) for chunk in chunks] == [study.chunk_size, 10]
    assert warnings.filters == before
