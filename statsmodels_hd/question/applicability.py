"""Which method applies after which model and dependence. The refusals and the manual's table come from here."""

from typing import NamedTuple

import pandas as pd

from ..dependence.base import Dependence
from ..shared.messages import NotApplicableError, Notes


class Model(NamedTuple):
    """A kind of fit: what messages call it, its tests' calibrations, and the dependence that it cannot have."""

    name: str
    calibrations: tuple[str, ...]
    never: tuple[str, ...] = ()


# The kinds of dependence that fit a filter to the residuals of one response.
_FILTERED = ("autoregressive", "spatial")

LINEAR = Model("a linear model of one response", ("asymptotic", "exact", "permutation", "wild"))
SEVERAL = Model("a fit of several responses", ("wild", "permutation"), never=_FILTERED)
GENERALIZED = Model("a generalized linear model", ("asymptotic", "wild"))
MULTINOMIAL = Model("a multinomial model", ("wild",), never=_FILTERED)
COX = Model("a Cox model", ("wild",), never=_FILTERED)
INSTRUMENTAL = Model("an instrumental-variable fit", ())
MODELS = (LINEAR, GENERALIZED, COX, MULTINOMIAL, SEVERAL)

# Each `Dependence.kind`: what messages call it, and the way out for a method that does not honour it.
KINDS = {
    "independent": ("independent errors", ""),
    "clustered": ("clusters", ""),
    "two-way": ("two-way clusters", ""),
    "autoregressive": ("a time series", "Test one response at a time, or cluster by long blocks of time."),
    "spatial": ("spatial errors", "Test one response at a time, or cluster by large regions."),
    "other": (
        "this covariance",
        "Refit with cov_type='cluster', and the panel's units and periods as two columns of groups.",
    ),
}


class Methods(NamedTuple):
    """Under a kind of dependence that they only `tolerate`, they assume independent errors, and warn of the `harm`."""

    names: tuple[str, ...]
    models: tuple[Model, ...]
    honour: tuple[str, ...]
    tolerate: tuple[str, ...] = ()
    noun: str = "interval"
    harm: str = "may cover too rarely"


_MODELLED = ("independent", "clustered", "two-way", *_FILTERED)
TABLE = (
    Methods(
        ("hd_global_test", "hd_column_test", "hd_set_test", "hd_sequential_test"),
        MODELS,
        _MODELLED,
        noun="test",
        harm="its p-value may be far too small",
    ),
    Methods(("iv_ci",), (LINEAR, INSTRUMENTAL), ("independent", "clustered")),
    Methods(("coef_ci",), (LINEAR, GENERALIZED, COX), _MODELLED),
    Methods(
        ("fve_ci", "snr_ci", "signal_strength_ci", "error_variance_ci", "norm_beta_ci", "beta_region"),
        (LINEAR,),
        ("independent", "clustered"),
        ("autoregressive", "other"),
    ),
    Methods(
        ("compare_beta_test", "coheritability_ci"), (LINEAR,), ("independent", "clustered"), ("autoregressive", "other")
    ),
    Methods(("h2_ci",), (LINEAR,), ("independent",)),
    Methods(("hd_response_test",), (SEVERAL,), ("independent", "clustered", "two-way"), noun="test"),
    Methods(("variance_components",), (LINEAR,), ("independent", "clustered")),
    Methods(
        ("het_test_score", "het_test_cvt", "het_test_alrt", "het_test_dette_munk"),
        (LINEAR,),
        ("independent",),
        ("clustered", "autoregressive", "other"),
        "test",
        "may reject although the variances are equal",
    ),
)
# What the wild calibration honours.
HONOURED = TABLE[0].honour


def require_model(method: str, model: Model, fitted: str, models: tuple[Model, ...] = (LINEAR,)) -> None:
    """`fitted` is the name of the model's class."""
    if model not in models:
        others = ", ".join(name for row in TABLE if model in row.models for name in row.names)
        first = "linear models of one response (OLS, WLS, GLS)" if models[0] is LINEAR else models[0].name
        given = model.name if model in (SEVERAL, INSTRUMENTAL, *[LINEAR] * (models[0] is SEVERAL)) else fitted
        raise NotApplicableError(
            f"{method} is defined for {first}"
            f"{''.join(f', after {each.name}' for each in models[1:])}, and not after "
            f"{given}. Methods that work there: {others}."
        )


def check(method: str, model: Model, fitted: str, dependence: Dependence, notes: Notes, insisted: bool = False) -> None:
    """Refuse a method that does not apply, unless the user has `insisted` on a calibration and its assumptions."""
    row = next(row for row in TABLE if method in row.names)
    require_model(method, model, fitted, row.models)
    kind, declared = dependence.kind, dependence.declared
    if kind in row.honour and kind not in model.never:
        return
    if kind in row.tolerate or (insisted and kind not in model.never):
        notes.warn(f"{declared}, which this {row.noun} does not honour: it assumes independent errors, and {row.harm}.")
        return
    name, way_out = KINDS.get(kind, (kind, ""))
    others = ", ".join(name for row in TABLE if kind in row.honour and kind not in model.never for name in row.names)
    where = f"after {model.name}" if kind in model.never else f"in {method}"
    way_out = f"Methods that do: {others}." if others else way_out
    raise NotApplicableError(f"{declared}, and no calibration honours {name} {where}. {way_out}")


def as_frame() -> pd.DataFrame:
    """The table of the manual."""
    rows = [
        {
            "Methods": ", ".join(f"``{name}``" for name in row.names),
            "After": "any model" if row.models == MODELS else "; ".join(model.name for model in row.models),
        }
        | {
            name.capitalize(): "yes" if kind in row.honour else "warns" if kind in row.tolerate else "refuses"
            for kind, (name, _) in (KINDS | {"other": ("any other", "")}).items()
        }
        for row in TABLE
    ]
    return pd.DataFrame(rows)
