"""The kinds of fit. Each has an entry: the fit as a user makes it, and the same model from plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from statsmodels_hd.question import applicability as table

from .cases import DEPENDENCE, FRAMES, GIVEN_AS, OUTSIDE, REGRESSORS, ROWS, WEIGHTS, population

RIGHT = " + ".join(REGRESSORS)
STOCK_FRAMES = ("pandas", "dict", *["Polars"] * (statsmodels.__version__ >= "0.15"))
POSITIVE = WEIGHTS[:3]
VALUES = GIVEN_AS[1:]


@dataclass(frozen=True)
class Kind:
    """Besides the two fits, it lists the values of each axis that its library takes."""

    fit: Callable
    reference: Callable
    model: table.Model = table.LINEAR
    frame: tuple = STOCK_FRAMES
    rows: tuple = tuple(ROWS)
    weights: tuple = (None,)
    dependence: tuple = tuple(DEPENDENCE)
    given_as: tuple = GIVEN_AS
    # Whether the library keeps the labels of the rows, and how they are set.
    keeps_labels: bool = True
    labels: Callable = lambda frame: frame
    # Whether it whitens with a matrix, which mixes the rows.
    mixes_rows: bool = False


def column(case, name):
    return None if name is None else case.pandas[name]


def least_squares(case, weights=None, dummies=None):
    weights = case.array(case.weights) if weights is None else weights
    exog = case.exog if dummies is None else np.hstack([case.exog, pd.get_dummies(case.kept[dummies]).iloc[:, 1:]])
    model = sm.OLS(case.array("y"), exog) if case.weights is None else sm.WLS(case.array("y"), exog, weights)
    return model.fit(**case.covariance())


def with_dummies(case):
    return least_squares(case, dummies="g")


def at_mean_weight_one(case, dummies=None):
    """linearmodels scales its weights so."""
    weights = case.weights and case.array(case.weights) / case.array(case.weights).mean()
    return least_squares(case, weights, dummies)


def stock_formula(case):
    if case.weights is None:
        return smf.ols(f"y ~ {RIGHT}", case.data).fit(**case.covariance())
    return smf.wls(f"y ~ {RIGHT}", case.data, weights=column(case, case.weights)).fit(**case.covariance())


def stock_frames(case):
    y, x = case.data["y"], sm.add_constant(case.data[REGRESSORS])
    weights = 1.0 if case.weights is None else column(case, case.weights)
    return sm.WLS(y, x, weights, missing="drop").fit(**case.covariance())


def own_formula(case, **options):
    return smhd.ols(f"y ~ {RIGHT}", case.data, weights=case.weights, **options).fit(**case.covariance(case.clusters))


def own_frames(case):
    def part(names):
        return FRAMES[case.frame](case.pandas.assign(const=1.0)[names])

    weights = None if case.weights is None else part([case.weights])
    model = smhd.OLS(part(["y"]), part(["const", *REGRESSORS]), missing="drop", weights=weights)
    return model.fit(**case.covariance(part(case.clusters) if case.clusters else None))


def relatives(frame):
    """Each unit's rows are siblings."""
    return (np.equal.outer(frame["g"].to_numpy(), frame["g"].to_numpy()) + np.eye(len(frame))) / 2


def of_everyone(relation, seed):
    """The labelled matrix of the whole population, in a random order."""
    everyone = population().sample(frac=1, random_state=seed)
    ids = pd.Index(everyone["id"], name="id")
    return pd.DataFrame(relation(everyone), ids, ids)


def own_kinship(case):
    return smhd.gls(f"y ~ {RIGHT}", case.data, kinship=7 * of_everyone(relatives, 1)).fit()


def neighbours(frame):
    """A relationship that fades with the distance in x2."""
    return np.exp(-np.abs(np.subtract.outer(frame["x2"].to_numpy(), frame["x2"].to_numpy())))


def two_kinships(case):
    matrices = {"relatives": of_everyone(relatives, 0), "neighbours": of_everyone(neighbours, 1)}
    return smhd.gls(f"y ~ {RIGHT}", case.data, kinship=matrices).fit()


def two_kinships_from_arrays(case):
    matrices = {relation.__name__: relation(case.kept) for relation in (relatives, neighbours)}
    return smhd.GLS(case.array("y"), case.exog, kinship=matrices).fit()


def glm(response, family):
    def fit(case):
        options = {"family": family(), "offset": column(case, "off"), "var_weights": column(case, case.weights)}
        return smf.glm(f"{response} ~ {RIGHT}", case.data, **options).fit(**case.covariance())

    def reference(case):
        options = {"offset": case.array("off"), "var_weights": case.array(case.weights)}
        return sm.GLM(case.array(response), case.exog, family(), **options).fit(**case.covariance())

    return Kind(fit, reference, table.GENERALIZED, weights=POSITIVE)


def discrete(model, response, kind=table.GENERALIZED, dependence=tuple(DEPENDENCE), **options):
    return Kind(
        lambda case: model.from_formula(f"{response} ~ {RIGHT}", case.data).fit(disp=0, **case.covariance(), **options),
        lambda case: model(case.array(response), case.exog).fit(disp=0, **case.covariance(), **options),
        kind,
        dependence=dependence,
    )


def cox(case):
    model = smf.phreg(
        f"time ~ {RIGHT}", case.data, status=column(case, "status"), strata=column(case, "g") % 2, ties="efron"
    )
    return model.fit(groups=case.kept["g"] if case.clusters else None)


def cox_reference(case):
    model = sm.PHReg(
        case.array("time"), case.exog[:, 1:], case.array("status"), strata=case.array("g") % 2, ties="efron"
    )
    return model.fit(groups=case.array("g") if case.clusters else None)


def gee(response, family, model):
    def options(weights):
        structure = sm.cov_struct.Exchangeable() if weights is None else sm.cov_struct.Independence()
        return {"family": family(), "cov_struct": structure, "weights": weights}

    return Kind(
        lambda case: smf.gee(f"{response} ~ {RIGHT}", "g", case.data, **options(case.array(case.weights))).fit(),
        lambda case: sm.GEE(
            case.array(response), case.exog, case.array("g"), **options(case.array(case.weights))
        ).fit(),
        model,
        weights=POSITIVE,
        dependence=("clusters",),
        mixes_rows=True,
    )


def linearmodels_covariance(case, frame):
    if case.clusters:
        return {"cov_type": "clustered", "clusters": frame[case.clusters]}
    return {"cov_type": "unadjusted" if case.dependence == "none" else "robust"}


def as_panel(frame):
    return frame.set_index([frame["g"].rename("unit"), frame["t"].rename("period")])


def panel(case):
    data = as_panel(case.data)
    model = pytest.importorskip("linearmodels").PanelOLS.from_formula(
        f"y ~ {RIGHT} + EntityEffects", data, weights=case.weights and data[case.weights]
    )
    return model.fit(**linearmodels_covariance(case, data))


def absorbing(case):
    data, weights = case.data, column(case, case.weights)
    model = pytest.importorskip("linearmodels").AbsorbingLS(
        data["y"].to_numpy(), data[REGRESSORS], absorb=data[["g"]].astype("category"), weights=weights
    )
    return model.fit(**linearmodels_covariance(case, data.dropna()))


def two_stage(case):
    data, weights = case.data.assign(const=1.0), column(case, case.weights)
    model = pytest.importorskip("linearmodels").IV2SLS(
        data["y"], data[["const", "x1", "x2"]], data["x3"], data[OUTSIDE].to_numpy(), weights=weights
    )
    return model.fit(**linearmodels_covariance(case, data.dropna()))


def fixest(formula, model="feols", **options):
    def fit(case):
        vcov = (
            {"CRV1": " + ".join(case.clusters)} if case.clusters else "iid" if case.dependence == "none" else "hetero"
        )
        return getattr(pytest.importorskip("pyfixest"), model)(
            formula, case.data, weights=case.weights, vcov=vcov, **options
        )

    return fit


def poisson_with_dummies(case):
    exog = np.hstack([case.exog, pd.get_dummies(case.kept["g"]).iloc[:, 1:]])
    options = {"offset": case.array("off"), "var_weights": case.array(case.weights)}
    return sm.GLM(case.array("events"), exog, sm.families.Poisson(), **options).fit(**case.covariance())


def own_poisson(case):
    model = smhd.poisson(f"events ~ {RIGHT}", case.data, absorb="g", offset="off", weights=case.weights)
    return model.fit(**case.covariance(case.clusters))


def absorbed_responses(case):
    weights = column(case, case.weights)
    model = smhd.OLS(case.data[["y", "y2"]], case.data[REGRESSORS], "drop", absorb=case.data["g"], weights=weights)
    return model.fit(**case.covariance(case.data[case.clusters]))


def responses_with_dummies(case):
    exog = np.hstack([case.exog, pd.get_dummies(case.kept["g"]).iloc[:, 1:]])
    return smhd.OLS(case.array(["y", "y2"]), exog, weights=case.array(case.weights)).fit(**case.covariance())


NO_SERIES = tuple(DEPENDENCE)[:-1]
OWN = {"frame": tuple(FRAMES), "weights": WEIGHTS}
LINEARMODELS = {"frame": ("pandas",), "weights": POSITIVE, "dependence": NO_SERIES, "given_as": VALUES}
FIXEST = {"frame": ("pandas", "Polars"), "weights": POSITIVE, "dependence": NO_SERIES, "keeps_labels": False}
KINDS = {
    "smf.ols": Kind(stock_formula, least_squares, weights=WEIGHTS),
    "sm.WLS": Kind(stock_frames, least_squares, frame=("pandas",), weights=WEIGHTS, given_as=VALUES),
    "smhd.ols": Kind(own_formula, least_squares, **OWN),
    "smhd.OLS": Kind(own_frames, least_squares, given_as=VALUES, **OWN),
    "absorbed": Kind(lambda case: own_formula(case, absorb="g"), with_dummies, **OWN),
    "kinship": Kind(
        own_kinship,
        lambda case: smhd.GLS(case.array("y"), case.exog, kinship=relatives(case.kept)).fit(),
        frame=tuple(FRAMES),
        dependence=("none",),
        mixes_rows=True,
    ),
    "two kinships": Kind(
        two_kinships, two_kinships_from_arrays, frame=tuple(FRAMES), dependence=("none",), mixes_rows=True
    ),
    "GLM, binomial": glm("case", sm.families.Binomial),
    "GLM, gamma": glm("time", lambda: sm.families.Gamma(sm.families.links.Log())),
    "Logit": discrete(sm.Logit, "case"),
    "Probit": discrete(sm.Probit, "case"),
    "Poisson": discrete(sm.Poisson, "events"),
    "NegativeBinomial": discrete(sm.NegativeBinomial, "events", maxiter=200),
    "MNLogit": discrete(sm.MNLogit, "choice", table.MULTINOMIAL),
    "two responses": Kind(
        lambda case: sm.OLS(case.data[["y", "y2"]], sm.add_constant(case.data[REGRESSORS]), missing="drop").fit(),
        lambda case: sm.OLS(case.array(["y", "y2"]), case.exog).fit(),
        table.SEVERAL,
        frame=("pandas",),
        given_as=VALUES,
        dependence=("none",),
    ),
    "two responses, absorbed": Kind(
        absorbed_responses,
        responses_with_dummies,
        table.SEVERAL,
        frame=("pandas",),
        weights=POSITIVE,
        given_as=VALUES,
        dependence=NO_SERIES,
    ),
    "smhd.poisson": Kind(own_poisson, poisson_with_dummies, table.GENERALIZED, frame=tuple(FRAMES), weights=POSITIVE),
    "fepois": Kind(
        fixest(f"events ~ {RIGHT} | g", "fepois", offset="off"), poisson_with_dummies, table.GENERALIZED, **FIXEST
    ),
    "PHReg": Kind(cox, cox_reference, table.COX, dependence=("none", "clusters")),
    "MixedLM": Kind(
        lambda case: smf.mixedlm(f"y ~ {RIGHT}", case.data, groups="g").fit(),
        lambda case: sm.MixedLM(case.array("y"), case.exog, case.array("g")).fit(),
        rows=tuple(name for name in ROWS if "missing" not in name),
        dependence=("clusters",),
        mixes_rows=True,
    ),
    "GEE, linear": gee("y", sm.families.Gaussian, table.LINEAR),
    "GEE, binomial": gee("case", sm.families.Binomial, table.GENERALIZED),
    "PanelOLS": Kind(panel, lambda case: at_mean_weight_one(case, "g"), labels=as_panel, **LINEARMODELS),
    "AbsorbingLS": Kind(absorbing, lambda case: at_mean_weight_one(case, "g"), **LINEARMODELS),
    "IV2SLS": Kind(two_stage, at_mean_weight_one, table.INSTRUMENTAL, **LINEARMODELS),
    "feols": Kind(fixest(f"y ~ {RIGHT} | g"), with_dummies, **FIXEST),
    "feols, instruments": Kind(
        fixest("y ~ x1 + x2 | g | x3 ~ z1 + z2 + z3"), with_dummies, table.INSTRUMENTAL, **FIXEST
    ),
}
