"""python -m tests.studies: the simulations behind the manual's tables."""

import argparse
import tempfile
import time
from importlib import import_module
from pathlib import Path

from tests import datasets

from .engine import Simulator

# Those that start with "real" need the real data sets.
STUDIES = ["real_tests", "real_sparse", "real_scans", "dependence", "real_intervals", "real_pairs", "real_variance"]
STUDIES += ["real_robust", "real_coefficients", "robust_price", "panels", "real_columns", "real_responses"]
STUDIES += [
    "populations",
    "ablation",
    "adjusted",
    "forecasts",
    "step_down",
    "two_way",
    "related",
    "effects",
    "tails",
    "from_r",
    "spatial",
    "gravity",
    "heritability",
    "responses",
]
STUDIES += ["planning", "guo_cheng", "zhong_chen", "li_yao", "lan_wang_tsai", "wang_xu"]
TABLES = Path(__file__).parents[2] / "docs" / "tables"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="run a few replications, and keep no tables by default")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes; the tables do not depend on it")
    parser.add_argument("--output", type=Path, help="the folder for the tables; docs/tables by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown studies: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.output or (Path(scratch) if arguments.quick else TABLES)
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.studies or STUDIES:
            if name.startswith("real") and not datasets.FOLDER.is_dir():
                print(f"{name}: skipped, because the real data sets are absent; set STATSMODELS_HD_DATA")
                continue
            start = time.monotonic()
            study = import_module(f".{name}", __package__)
            for title, table in study.tables(Simulator(arguments.quick, arguments.jobs)):
                table.to_csv(folder / f"{title}.csv", index=False)
                print(f"{name}: {title}.csv, {len(table)} rows, after {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
