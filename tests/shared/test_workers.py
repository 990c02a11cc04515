import pandas as pd
import pytest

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
