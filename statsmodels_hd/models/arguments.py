"""Arguments that statsmodels would pass over, with a warning or without, although they would change the answer."""

from collections.abc import Mapping
from typing import Any

from ..shared.messages import quoted, suggestion

_NONLINEAR = "This is a linear model. Fit sm.GLM(y, x, family), with cov_type='cluster' for groups such as families."
_COVARIANCE = "Pass it to the fit, as in .fit(cov_type='cluster', cov_kwds={'groups': groups})."
# For each argument that other models take, the way out.
_OF_OTHER_MODELS = {
    "family": _NONLINEAR,
    "link": _NONLINEAR,
    "exposure": "This is a linear model. Use statsmodels_hd.poisson.",
    "offset": "Take it off the response, as in 'I(y - offset) ~ x'.",
    "kinship": "Use statsmodels_hd.gls or statsmodels_hd.GLS.",
    "sigma": "Use statsmodels_hd.GLS.",
    "var_weights": "Pass weights= to statsmodels_hd.ols.",
    "freq_weights": "Repeat the rows instead.",
    "re_formula": "Use smf.mixedlm.",
    "vc_formula": "Use smf.mixedlm.",
    "cov_struct": "Use smf.gee.",
    "strata": "Put the strata into the model as a factor.",
    **dict.fromkeys(["groups", "cluster", "clusters", "vcov", "cov_type", "cov_kwds"], _COVARIANCE),
}
_KERNEL = ("maxlags", "kernel", "weights_func", "use_correction")
# What each cov_type reads from cov_kwds, besides what all of them do.
_COV_KWDS = {
    "fixed scale": ("scale",),
    "fixed_scale": ("scale",),
    "hac": _KERNEL,
    "hac-panel": (*_KERNEL, "groups", "time", "df_correction"),
    "hac-groupsum": (*_KERNEL, "time", "df_correction"),
    **dict.fromkeys(["cluster", "cluster-crv3", "cluster-jk"], ("groups", "use_correction", "df_correction")),
    **dict.fromkeys(["nonrobust", "hc0", "hc1", "hc2", "hc3"], ()),
}
_ALIASES = {"nw-panel": "hac-panel", "nw-groupsum": "hac-groupsum"}


def refuse_ignored(arguments: Mapping[str, Any], owner: str) -> None:
    """Of a model or of its `fit`."""
    for name, value in arguments.items():
        if name in _OF_OTHER_MODELS and value is not None:
            raise ValueError(f"{owner} would ignore {name}. {_OF_OTHER_MODELS[name]}")


def check_cov_kwds(cov_type: str, cov_kwds: Mapping[str, Any]) -> None:
    """An unknown cov_type is left for statsmodels to refuse."""
    known = _COV_KWDS.get(_ALIASES.get(cov_type.lower(), cov_type.lower()))
    for name, value in cov_kwds.items():
        if known is not None and name not in (*known, "use_t", "use_self") and value is not None:
            takes = f"It takes {quoted(known)}.{suggestion(name, known)}" if known else "Choose another cov_type."
            raise ValueError(f"cov_type={cov_type!r} would ignore {name!r} in cov_kwds. {takes}")


def fit_options(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, use_t: bool | None, others: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of `fit` that go to the results. `others` are those that it does not name."""
    refuse_ignored(others, "fit()")
    for name in ("weights", "absorb"):
        if others.get(name) is not None:
            raise ValueError(f"fit() would ignore {name}. Pass it to the model.")
    check_cov_kwds(cov_type, cov_kwds or {})
    return {"cov_type": cov_type, "cov_kwds": dict(cov_kwds or {}), "use_t": use_t}
