"""Prints the seconds of pytwoway's heteroscedastic correction, for a CSV file of i, j, t and y.

It runs under the interpreter that has pytwoway, whose pins conflict with this project's.
"""

import sys
import time

import pandas as pd


def main():
    import bipartitepandas as bpd
    import pytwoway as tw

    frame, start = pd.read_csv(sys.argv[1]), time.perf_counter()
    cleaning = bpd.clean_params(
        {"connectedness": "leave_out_observation", "drop_single_stayers": True, "verbose": False}
    )
    options = {
        "he": True,
        "preconditioner": "jacobi",
        "ho": False,
        "Q_var": [tw.Q.VarPsi(), tw.Q.VarAlpha()],
        "progress_bars": False,
        "verbose": False,
    }
    estimator = tw.FEEstimator(bpd.BipartiteDataFrame(frame).clean(cleaning), tw.fe_params(options))
    estimator.fit()
    print(estimator.summary, time.perf_counter() - start)


if __name__ == "__main__":
    main()
