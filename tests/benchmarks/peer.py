"""Peers in R, and GEMMA, where they are installed."""

import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np


@cache
def available(package="globaltest"):
    check = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def globaltest(y, x, permutations=0, sets=None):
    """The seconds that its call takes, without starting R or reading the data, and its first p-value."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        y.tofile(folder / "y")
        x.T.tofile(folder / "x")
        if sets is not None:
            (folder / "sets").write_text("".join(" ".join(f"g{j + 1}" for j in members) + "\n" for members in sets))
        command = ["Rscript", Path(__file__).with_name("globaltest.R"), folder, *x.shape, permutations]
        printed = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
    return tuple(map(float, printed.split()[-2:]))


def other_responses(model, responses, z, x):
    """Its p-values given one control z. Each response is a row of times or classes, and a row of events."""
    with tempfile.TemporaryDirectory() as name:
        for label, values in {"y": responses, "z": z, "x": x.T}.items():
            np.ascontiguousarray(values, dtype=float).tofile(Path(name) / label)
        command = ["Rscript", Path(__file__).with_name("responses.R"), name, model, len(x)]
        printed = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), dtype=float)


def skat_o(samples):
    """The p-value of R's SKAT-O for each response and block, with equal weights. None where it is not installed."""
    check = ["Rscript", "-e", "library(SKAT)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as name:
        data = np.array([np.vstack([y, x.T]) for y, x in samples])
        data.tofile(path := Path(name) / "data")
        command = ["Rscript", Path(__file__).with_name("skat.R"), path, *data.shape[::-1]]
        printed = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), dtype=float)


def limma(y, x, weights, tested):
    """The seconds from its fit to its table, and the p-values of so many columns after the first."""
    with tempfile.TemporaryDirectory() as name:
        for label, values in {"y": y, "x": x, "weights": weights}.items():
            np.ascontiguousarray(values, dtype=float).tofile(Path(name) / label)
        command = ["Rscript", Path(__file__).with_name("limma.R"), name, tested]
        printed = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
    seconds, *pvalues = map(float, printed.split())
    return seconds, np.array(pvalues)


def gemma(y, x, matrices):
    """The seconds of its REML, with the reading of its files, and the matrices' shares."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, values in {"y": y, "x": x, **dict(enumerate(matrices))}.items():
            np.savetxt(folder / f"{label}.txt", values, "%.7g")
        (folder / "list.txt").write_text("".join(f"{at}.txt\n" for at in range(len(matrices))))
        command, start = ["gemma", "-p", "y.txt", "-c", "x.txt", "-mk", "list.txt", "-vc", "2"], time.perf_counter()
        subprocess.run(command, capture_output=True, check=True, cwd=folder)
        seconds, log = time.perf_counter() - start, (folder / "output" / "result.log.txt").read_text()
    return seconds, np.array(log.partition("pve estimates =")[2].partition("\n")[0].split(), dtype=float)
