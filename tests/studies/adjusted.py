"""One effect, and the test of a block, given more controls than rows."""

import warnings
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from itertools import combinations, count

import numpy as np

from statsmodels_hd.adjusted.block import adjusted_test
from statsmodels_hd.adjusted.double_selection import double_selection
from statsmodels_hd.adjusted.moments import effect_curve
from statsmodels_hd.coefficients.options import Options
from statsmodels_hd.geometry.block import Block
from statsmodels_hd.question.adjusted import Adjusted
from statsmodels_hd.reading.adjusted import read_adjusted
from statsmodels_hd.reading.request import Request
from tests import datasets
from tests.tools import factor_design, fit, rejects, standardized

from .engine import grid, rates
from .populations import population

POPULATIONS = ("log wages", "weeks worked", "doctor visits", "insured (0 or 1)", "diamond prices", "food shares")
# Double selection takes ten times as long, and is run on every tenth sample.
EVERY = 10


def questions(x, **options):
    """A function of a response and tested columns. Its questions share one decomposition of the further controls."""
    request = Request(fit(np.arange(len(x), dtype=float), **options), add=x[:, :1])
    first = read_adjusted(request, request.design_for(), x)

    def question(y, d):
        names = first.further.names[: d.shape[1]]
        return Adjusted(replace(first.design, y=y, block=Block(d), names=names, geometries={}), first.further)

    return question


def figures(question, truth, index):
    lower, upper = effect_curve(question).bounds(0.05)
    row = {"default": lower <= truth <= upper, "default median length": upper - lower}
    row |= dict.fromkeys(("double selection", "double selection median length"), np.nan)
    if index % EVERY == 0:
        estimate, sd, _ = double_selection(question)
        row |= {"double selection": abs(estimate - truth) <= 1.96 * sd, "double selection median length": 3.92 * sd}
    return row


@cache
def expanded(name):
    """Up to 30,000 rows. The controls are up to 300 of the other columns' products of at most three."""
    y, x = (part[:30_000] for part in population(name))
    others = x[:, 1:] - x[:, 1:].min(axis=0)
    others = np.where((others == 0).mean(axis=0) > 0.1, others, x[:, 1:])  # A dummy is zero or not.
    controls = []
    for columns in (each for size in (1, 2, 3) for each in combinations(range(others.shape[1]), size)):
        product = others[:, columns].prod(axis=1)
        if len(controls) < 300 and np.mean(product != 0) > 0.01:
            controls.append(product)
    controls = standardized(np.column_stack(controls))
    whole = np.column_stack([x[:, 0], np.ones(len(y)), controls])
    return y, x[:, 0], controls, np.linalg.lstsq(whole.T @ whole, whole.T @ y, rcond=1e-11)[0][0]


def real_population(rng, name):
    y, d, x, truth = expanded(name)
    for index in count():
        rows = rng.integers(0, len(y), 150)
        question = questions(x[rows])(y[rows], d[rows, None])
        yield {"controls": x.shape[1]} | figures(question, truth, index)


def confounded(rng, x, confounders, columns=1):
    """The controls explain half of the variance of each tested column and of the response, by the same coefficients."""
    chosen = rng.permutation(x.shape[1])[: None if confounders == "all" else confounders]
    signal = standardized(x[:, chosen] @ rng.standard_normal((len(chosen), 1)))
    return signal[:, 0], signal + rng.standard_normal((len(x), columns))


def wide_design(rng, design):
    return standardized(factor_design(rng, 240, 400) if design == "one factor" else datasets.design(design)[:240])


def real_design(rng, design, confounders, treatment):
    x = wide_design(rng, design)
    groups = np.arange(len(x)) % 40
    clustered = treatment == "in 40 clusters"
    question = questions(x, **{"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clustered else {})
    for index in count():
        signal, d = confounded(rng, x, confounders)
        shared = rng.standard_normal((2, 40))[:, groups] * clustered
        d = 1.0 * (d > 0.5) if treatment == "binary" else d + shared[0, :, None]
        yield figures(question(d[:, 0] + signal + shared[1] + rng.standard_normal(len(x)), d), 1.0, index)


def block(rng, design, columns):
    """The effect is spread over the columns. For the last figure they are further columns of the design."""
    x = wide_design(rng, design)
    x = x[:, ~np.triu(np.abs(x.T @ x) > 0.999 * len(x), 1).any(axis=0)] if design == "wheat" else x  # Repeated markers.
    question, options = (
        questions(x[:, columns:]),
        Options("adaptive", "wild", standardize=True, n_resamples=99, rng=rng),
    )
    for index in count():
        signal, d = confounded(rng, x[:, columns:], 25, columns)
        y = signal + rng.standard_normal(len(x))
        row = {"size": rejects(adjusted_test(question(y, d), options))}
        for name, tested in {"power": d, "power among the controls' kind": x[:, :columns]}.items():
            effect = 0.6 * standardized(tested @ rng.standard_normal((columns, 1)))[:, 0]
            row[name] = np.nan if index % EVERY else rejects(adjusted_test(question(y + effect, tested), options))
        yield row


def double_ml(y, d, x):
    """DoubleML's partially linear model, with two folds and a lasso that is cross-validated on three."""
    import doubleml
    from sklearn.linear_model import LassoCV

    lasso = LassoCV(cv=3, alphas=15, eps=0.03, tol=1e-3)
    model = doubleml.DoubleMLPLR(
        doubleml.DoubleMLData.from_arrays(x, y, d), lasso, lasso, n_folds=2, draw_sample_splitting=False
    )
    halves = np.arange(0, len(y), 2), np.arange(1, len(y), 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.set_sample_splitting([halves, halves[::-1]]).fit().confint().to_numpy()[0]


def beside_double_ml(rng, design, confounders):
    x = wide_design(rng, design)
    question = questions(x)
    while True:
        signal, d = confounded(rng, x, confounders)
        y = d[:, 0] + signal + rng.standard_normal(len(x))
        found = {"default": effect_curve(question(y, d)).bounds(0.05), "DoubleML": double_ml(y, d[:, 0], x)}
        yield {name: lower <= 1 <= upper for name, (lower, upper) in found.items()}


def tables(simulate):
    designs = ("riboflavin", "eye", "wheat") if datasets.FOLDER.is_dir() else ("one factor",)
    yield "adjusted_populations", rates(simulate(real_population, grid(name=POPULATIONS), 1000, 1000))
    settings = grid(design=designs, confounders=(5, 25, "all"), treatment=("continuous", "binary"))
    settings += grid(design=designs[-1:], confounders=(5, "all"), treatment=("in 40 clusters",))
    yield "adjusted_designs", rates(simulate(real_design, settings, 1000, 1000))
    yield "adjusted_block", rates(simulate(block, grid(design=designs, columns=(1, 50)), 1000, 1000))
    if find_spec("doubleml"):
        yield "adjusted_peer", rates(simulate(beside_double_ml, grid(design=designs, confounders=(5, "all")), 40, 40))
