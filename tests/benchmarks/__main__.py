"""python -m tests.benchmarks: speed and memory, as ratios measured in one run."""

import argparse
from pathlib import Path

import pandas as pd

from statsmodels_hd.shared.progress import showing

from . import growth, peer
from .jobs import JOBS


def describe(row):
    ratio = row.ours / row.reference
    return {
        "job": row.job,
        "ours": f"{row.ours:.3g} {row.unit}",
        "against": f"{row.against}: {row.reference:.4g} {row.unit}",
        "ratio": f"{ratio:.3g}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--growth", action="store_true", help="in place of the jobs, how each method grows")
    parser.add_argument("--output", type=Path, help="also write the table to this CSV file")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"unknown jobs: {', '.join(sorted(unknown))}")
    if not peer.available():
        print("R with the package globaltest was not found, so the comparisons with it are left out.")
    found = (describe(row) for name in arguments.jobs or JOBS for row in JOBS[name]())
    rows = []
    with showing(False):
        for row in growth.rows() if arguments.growth else found:
            rows.append(row)
            print(" | ".join(row.values()), flush=True)
    if arguments.output:
        pd.DataFrame(rows).to_csv(arguments.output, index=False)


if __name__ == "__main__":
    main()
