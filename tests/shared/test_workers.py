import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import statsmodels.api as sm

import statsmodels_hd as smhd
from statsmodels_hd.shared.memory import container_limits
from tests.tools import fit


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "loky"])
def test_any_backend_gives_the_same_scan_and_keeps_the_memory_limit(rng, backend):
    joblib = pytest.importorskip("joblib")
    null, sets = fit(rng.normal(size=200)), {"a": range(250), "b": range(50, 300)}
    options = {"add": rng.normal(size=(200, 300)), "method": "wang-xu", "calibration": "exact"}
    with joblib.parallel_config(backend=backend):
        pd.testing.assert_frame_equal(null.hd_set_test(sets, n_jobs=2, **options), null.hd_set_test(sets, **options))
        smhd.set_memory_limit(1e-4)
        try:
            with pytest.raises(smhd.MemoryLimitError, match="the limit is 0.0001 GB"):
                null.hd_set_test(sets, n_jobs=2, **options)
        finally:
            smhd.set_memory_limit(None)


@pytest.mark.parametrize(
    ("entry", "folder", "name"),
    [("0::/job/step/task", "", "memory.max"), ("4:cpu,memory:/job/step/task", "memory", "memory.limit_in_bytes")],
)
def test_the_limits_of_nested_control_groups(tmp_path, entry, folder, name):
    groups = tmp_path / "sys/fs/cgroup" / folder
    files = {"job": "3000", "job/step": "max", "job/step/task": "5000", "other": "1"}
    for path, text in [(tmp_path / "proc/self/cgroup", entry), *((groups / k / name, v) for k, v in files.items())]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    assert sorted(container_limits(tmp_path)) == [3000, 5000]


@pytest.mark.parametrize("model", ["OLS", "Logit", "PHReg"])
def test_calls_from_threads_leave_the_warning_filters_alone(rng, monkeypatch, model):
    """`catch_warnings` swaps the filters of all threads, and two that overlap restore each other's."""
    x, status = rng.normal(size=(100, 3)), {"status": rng.binomial(1, 0.7, 100)} if model == "PHReg" else {}
    fit = getattr(sm, model)(1.0 + (x[:, 2] > 0) - (model == "Logit"), x[:, :2], **status).fit()
    callers, enter = [], warnings.catch_warnings.__enter__

    def recording(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", recording)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: str(fit.hd_summary(n_resamples=19)) + str(fit.coef_ci()), range(4)))
    assert len(set(found)) == 1
    # pandas does it too, for an instant and for warnings of its own.
    assert [name for name in callers if name.startswith("statsmodels")] == []
