import itertools
import sys

import pytest

from statsmodels_hd.shared import progress
from tests.tools import fit


@pytest.fixture(autouse=True)
def slow_clock(monkeypatch):
    """Each look at it takes a second."""
    clock = type("Clock", (), {"monotonic": itertools.count().__next__})
    monkeypatch.setattr(progress, "time", clock)


def count_to(total):
    with progress.showing(None):
        bar = progress.Progress(total, "sets")
        for _ in range(total):
            bar.advance(1)
        bar.advance(0)


def test_a_log_gets_a_few_plain_lines(capsys):
    count_to(3600)
    lines = capsys.readouterr().err.split("\n")
    assert (len(lines), lines[-2], "\r" in "".join(lines)) == (8, "3600/3600 sets, 3603 s", False)


def test_a_terminal_gets_one_line(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    count_to(100)
    printed = capsys.readouterr().err
    assert (printed.count("\r"), printed.count("\n")) == (100, 1)


def test_long_calls_show_it_unless_told_not_to(capsys, rng):
    x = rng.normal(size=(600, 30))
    full = fit(x[:, 0] + rng.normal(size=600), x)
    for call, noun in ((full.hd_global_test, "draws"), (full.het_test_cvt, "draws"), (full.hd_summary, "methods")):
        call(n_resamples=2000)
        assert noun in capsys.readouterr().err
    full.hd_set_test({"a": [1, 2]}, n_resamples=2000, progress=False)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("method", ["hd_global_test", "hd_column_test", "coef_ci", "fve_ci", "hd_summary"])
def test_every_call_ends_its_line_once_or_is_silent(capsys, rng, method):
    call = getattr(fit(rng.normal(size=100), rng.normal(size=(100, 5))), method)
    call(progress=False)
    assert not capsys.readouterr().err
    call(progress=True)
    counts = [line.split()[0].split("/") for line in capsys.readouterr().err.splitlines()]
    assert [done == total for done, total in counts] == [False] * (len(counts) - 1) + [True]
