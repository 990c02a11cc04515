"""Guo and Cheng (2021), tables 1 to 4, and the finite-sample intervals in the same cases."""

import zlib

import numpy as np
import pandas as pd
from scipy import optimize

import statsmodels_hd as smhd
from tests.tools import Refit, covers, fit

from .engine import beside, compared

SIZES = [(n, p) for n in (400, 800) for p in (4, n // 6, n // 4, n * 2 // 5)]
# In thousandths, for each of SIZES: the coverage of CR2 and CR1, or the coverage and the length.
PUBLISHED = {
    ("region", "I"): "943 913 945 925 949 933 950 941 944 929 958 951 944 936 952 922",
    ("region", "II"): "946 921 946 931 948 933 940 923 960 938 945 935 961 940 943 928",
    ("region", "III"): "950 936 941 920 951 944 946 936 964 942 959 953 947 953 957 942",
    ("region", "IV"): "932 908 945 928 953 916 942 911 948 923 951 937 957 941 954 934",
    ("signal_strength_ci", "I"): "941 478 939 489 946 504 957 529 950 338 940 350 947 356 948 373",
    ("signal_strength_ci", "II"): "946 317 942 767 954 812 927 3625 938 284 928 546 932 556 946 2563",
    ("signal_strength_ci", "III"): "938 1265 938 1260 944 1285 933 1290 931 912 933 914 947 919 942 925",
    ("error_variance_ci", "I"): "940 276 938 299 938 318 913 354 952 196 941 213 946 226 956 252",
    ("error_variance_ci", "II"): "952 276 936 299 951 317 935 352 945 196 951 214 942 224 948 253",
    ("error_variance_ci", "III"): "926 304 942 328 940 345 921 377 943 218 938 233 944 245 936 271",
    ("error_variance_ci", "IV"): "945 277 941 301 936 315 nan 351 932 195 946 214 945 225 948 251",
    ("fve_ci", "I"): "944 138 955 150 942 160 959 178 955 98 945 107 961 113 948 127",
    ("fve_ci", "II"): "935 150 951 115 951 117 947 33 936 103 938 82 939 85 933 24",
    ("fve_ci", "III"): "938 98 954 102 940 106 930 113 946 70 930 73 948 76 954 81",
    ("MLE", "I"): "940 121 958 142 950 154 948 176 942 85 939 100 951 109 947 125",
    ("MLE", "II"): "26 135 1 69 23 77 0 15 203 83 0 49 1 55 0 11",
    ("MLE", "III"): "919 68 934 76 931 83 914 95 939 48 937 54 939 58 941 67",
    ("MM1", "I"): "949 241 945 264 938 275 966 296 951 170 964 187 951 195 937 209",
    ("MM1", "II"): "8 159 0 230 0 251 0 287 211 146 0 162 0 173 0 203",
    ("MM1", "III"): "876 268 868 289 868 300 874 319 842 190 848 205 872 213 880 226",
    ("MM2", "I"): "970 241 950 264 941 276 966 296 970 170 963 187 952 195 942 209",
    ("MM2", "II"): "0 164 0 234 0 248 0 291 0 134 0 167 0 175 0 206",
    ("MM2", "III"): "960 270 873 285 881 294 874 307 950 191 857 205 870 213 885 224",
}
CASES = ("I", "II", "III", "IV")
# The columns of table 4 that are Dicker's (2014).
PEERS = {
    "MM1": {"method": "moments", "calibration": "asymptotic"},
    "MM2": {"method": "moments-unknown", "calibration": "asymptotic"},
}
TABLES = {"signal_strength_ci": 2, "error_variance_ci": 3, "fve_ci": 4}


def population(case, n, p):
    """β, the signal strength, and a function that draws the regressors. They are the same in every replication."""
    rng = np.random.default_rng(zlib.crc32(f"{case} {n} {p}".encode()))
    if case == "I":
        beta = rng.uniform(1, 2, p)
        return beta / np.linalg.norm(beta), 1.0, lambda rng: rng.standard_normal((n, p))
    if case == "II":
        star = rng.uniform(-0.5, 0.5, (p, p))
        covariance = star.T @ star / np.linalg.norm(star, 2) ** 2 + np.diag(rng.uniform(0.4, 1, p))
        values, vectors = np.linalg.eigh(covariance)
        size, root = 1 if p == 4 else 5 if p > n / 4 else 2, (vectors * np.sqrt(values)).T
        return size * vectors[:, 0], size**2 * values[0], lambda rng: rng.standard_normal((n, p)) @ root
    if case == "III":
        return 1.0 * (np.arange(p) < 3), 3.0, lambda rng: rng.standard_t(5, (n, p)) / np.sqrt(5 / 3)
    x = rng.standard_normal((n, p))
    return np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[2][0], np.nan, lambda rng: x


def trial(rng, case, n, p):
    beta, strength, draw = population(case, n, p)
    truths = {"signal_strength_ci": strength, "error_variance_ci": 1, "fve_ci": strength / (1 + strength)}
    truths = {name: truth for name, truth in truths.items() if (name, case) in PUBLISHED}
    calibrations = ("asymptotic",)
    if n == 400:
        truths["norm_beta_ci"], calibrations = np.linalg.norm(beta), ("asymptotic", "finite-sample")
    refit = Refit(draw(rng))
    while True:
        x = draw(rng)
        full = refit(
            x @ beta + (rng.standard_t(16, n) / np.sqrt(8 / 7) if case == "III" else rng.standard_normal(n)), x
        )
        shell = full.beta_region(calibration="asymptotic", alternative="two-sided", value=beta)
        # The ball is the one-sided test of the same statistic.
        row = {"CR2": shell.contains(beta), "CR1": shell.statistic <= shell.critical_value(0.05)}
        for name, truth in truths.items():
            for calibration in calibrations:
                result = getattr(smhd, name)(full, calibration=calibration)
                row[f"{name} {calibration} coverage"] = covers(result, truth)
                row[f"{name} {calibration} length"] = result.upper - result.lower
        yield row


def maximum_likelihood(y, x):
    """Dicker and Erdogdu's (2016) estimate of ρ for fixed coefficients, and its standard error.

    The estimate is that of random coefficients. Its variance lacks the part that comes from their sum of squares.
    """
    n, p = x.shape
    values, vectors = np.linalg.eigh(x.T @ x / p)
    squares = (y @ x @ vectors) ** 2 / (p * values)
    squares, slopes = np.append(squares, y @ y - squares.sum()), np.append(values, 0.0) - 1
    counts = np.append(np.ones(p), n - p)

    def deviance(rho):
        return n * np.log(np.sum(squares / (1 + rho * slopes))) + counts @ np.log1p(rho * slopes)

    rho = optimize.minimize_scalar(deviance, bounds=(0, 1), method="bounded").x
    scores = slopes / (1 + rho * slopes)
    information = counts @ (scores - counts @ scores / n) ** 2 / 2
    return rho, np.sqrt(1 / information - 2 * (rho * (1 - rho)) ** 2 / p)


def dicker(rng, case, n, p):
    beta, strength, draw = population(case, n, p)
    while True:
        x = draw(rng)
        y = x @ beta + (rng.standard_t(16, n) / np.sqrt(8 / 7) if case == "III" else rng.standard_normal(n))
        null, (estimate, sd) = fit(y), maximum_likelihood(y, x)
        row = {"MLE coverage": abs(estimate - strength / (1 + strength)) < 1.96 * sd, "MLE length": 3.92 * sd}
        for name, options in PEERS.items():
            share = null.fve_ci(add=x, **options)
            row |= {
                f"{name} coverage": covers(share, strength / (1 + strength)),
                f"{name} length": share.upper - share.lower,
            }
        yield row


def _dicker_table(simulate):
    settings = [{"case": case, "n": n, "p": p} for case in CASES[:3] for n, p in SIZES]
    outcomes = simulate(dicker, settings, 150)
    for name in ("MLE", *PEERS):
        for setting, figures in outcomes:
            coverage, length = published(name, setting)
            row = (
                {"column": name}
                | setting
                | beside("coverage", compared(coverage, figures[f"{name} coverage"], 1000, 0))
            )
            yield row | beside("length", compared(length, figures[f"{name} length"], 1000, 0.0005, False))


def published(name, setting):
    position = 2 * SIZES.index((setting["n"], setting["p"]))
    return [float(text) / 1000 for text in PUBLISHED[name, setting["case"]].split()[position : position + 2]]


def tables(simulate):
    yield "guo_cheng_dicker", pd.DataFrame(_dicker_table(simulate))
    outcomes = []
    for rows, replications in ((400, 600), (800, 250)):
        settings = [{"case": case, "n": n, "p": p} for case in CASES for n, p in SIZES if n == rows]
        outcomes += simulate(trial, settings, replications)
    regions, intervals, defaults = [], [], []
    for setting, figures in outcomes:
        regions.append(dict(setting))
        for name, value in zip(("CR2", "CR1"), published("region", setting), strict=True):
            regions[-1] |= beside(name, compared(value, figures[name], 1000, 0))
        for name in (*TABLES, "norm_beta_ci"):
            if (name, setting["case"]) in PUBLISHED:
                coverage, length = published(name, setting)
                row = beside("coverage", compared(coverage, figures[f"{name} asymptotic coverage"], 1000, 0))
                row |= beside("length", compared(length, figures[f"{name} asymptotic length"], 1000, 0.0005, False))
                intervals.append({"table": TABLES[name]} | setting | row)
            if f"{name} finite-sample length" in figures:
                ratio = figures[f"{name} finite-sample length"].mean / figures[f"{name} asymptotic length"].mean
                row = {
                    "published": figures[f"{name} asymptotic coverage"],
                    "finite-sample": figures[f"{name} finite-sample coverage"],
                }
                defaults.append({"interval": name} | setting | row | {"length ratio": f"{ratio:.3f}"})
    yield "guo_cheng_regions", pd.DataFrame(regions)
    yield "guo_cheng_intervals", pd.DataFrame(intervals).sort_values("table", kind="stable")
    yield "guo_cheng_defaults", pd.DataFrame(defaults).sort_values("interval", kind="stable")
