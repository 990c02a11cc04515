"""Every public method, against the data that users really have."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from statsmodels_hd.api.methods import HDMethods
from tests.tools import make_frame

N = 60
BLOCK = ["a", "b", "c", "kind"]
DRAWS = {"n_resamples": 99}


def _pvalue(method, **options):
    return lambda fit, **block: [getattr(fit, method)(**block, **options).pvalue]


def _other():
    return smf.ols("y ~ age + a", table(np.random.default_rng(1)).eval("y = y + age").reset_index(drop=True)).fit()


def _sets(fit, **block):
    return fit.hd_set_test({"all": slice(None), "one": ["a"]}, controls=None if block else [], **block)["pvalue"]


# Each gives figures that are free of units.
WITH_A_BLOCK = {
    "hd_global_test": _pvalue("hd_global_test", **DRAWS),
    "hd_set_test": _sets,
    "hd_column_test": lambda fit, **block: (
        fit.hd_column_test(**block, **DRAWS, missing="raise")["pvalue"].filter(regex="^[ac]$").sort_index()
    ),
    "hd_sequential_test": lambda fit, **block: (
        fit.hd_sequential_test(["a", "b"], **block, **DRAWS, alpha=0.02).path.pvalue
    ),
    "het_test_score": lambda fit, add=None: [fit.het_test_score(add, **DRAWS).pvalue],
    "coef_ci": lambda fit, **block: fit.coef_ci(**block).summary_frame()["pvalue"].filter(regex="^[ac]$").sort_index(),
    "norm_beta_ci": _pvalue("norm_beta_ci"),
    "beta_region": _pvalue("beta_region"),
    "fve_ci": lambda fit, **block: fit.fve_ci(**block).conf_int(),
    "snr_ci": lambda fit, **block: fit.snr_ci(**block).conf_int(),
    "signal_strength_ci": _pvalue("signal_strength_ci"),
    "error_variance_ci": lambda fit, **block: (lambda r: r.conf_int() / r.estimate)(fit.error_variance_ci(**block)),
    "hd_summary": lambda fit, **block: fit.hd_summary(**block, **DRAWS).summary_frame()["pvalue"].dropna(),
}
METHODS = WITH_A_BLOCK | {
    "variance_components": lambda fit: fit.variance_components(["a", "kind"]).share[:3],
    "iv_ci": lambda fit: [fit.iv_ci("age", np.random.default_rng(2).normal(size=(N, 3))).pvalue],
    "het_test_cvt": _pvalue("het_test_cvt", **DRAWS),
    "het_test_dette_munk": _pvalue("het_test_dette_munk", order="age", **DRAWS),
    "het_test_alrt": _pvalue("het_test_alrt", **DRAWS),
    "compare_beta_test": lambda fit: [fit.compare_beta_test(_other(), terms="a").pvalue],
    "coheritability_ci": lambda fit: [fit.coheritability_ci(_other(), terms=["a", "age"], value=0.5).pvalue],
}


def _h2(data):
    family = data["a"].to_numpy(float) % 5
    kinship = np.equal.outer(family, family) + np.eye(len(data))
    return smhd.gls("y ~ age + b + c + kind", data, kinship=kinship).fit().h2_ci().conf_int()


def _responses(data):
    responses = data[["y"]].assign(other=data["y"].abs())
    fit = smhd.OLS(responses, data[["age", "a", "b", "c"]].assign(const=1), missing="drop").fit()
    return fit.hd_response_test("a")["pvalue"]


# These need a fit of their own kind.
AFTER_OTHER_FITS = {"h2_ci": _h2, "hd_response_test": _responses}


def table(rng):
    frame = make_frame(rng, N, 1)[["y", "age"]]
    frame = frame.assign(a=rng.integers(-9, 9, N), b=rng.integers(0, 2, N), c=rng.integers(-40, 40, N) / 8)
    return frame.astype(float).assign(kind=rng.choice(["u", "v", "w"], N).astype(object)).eval("y = y + 0.3 * a")


def _typed(**types):
    return lambda frame: frame.astype(types)


def _with_missing_rows(frame):
    extra = frame.iloc[:3].set_axis(["gone1", "gone2", "gone3"]).assign(y=np.nan)
    return pd.concat([frame[:7], extra.assign(c=np.nan), frame[7:]])


def _levels(*levels):
    return lambda frame: frame.assign(kind=pd.Categorical(frame["kind"], levels))


def _scaled(columns, factor):
    return lambda frame: frame.assign(**{name: frame[name] * factor for name in columns})


UNTIDY = {
    "dropped rows": _with_missing_rows,
    "duplicated index": lambda frame: frame.set_axis(np.arange(N) // 2),
    "duplicated index and dropped rows": lambda frame: _with_missing_rows(frame).set_axis(np.arange(N + 3) // 2),
    "nullable": _typed(a="Int64", b="boolean", c="Float64", kind="string"),
    "arrow": _typed(a="int64[pyarrow]", b="bool[pyarrow]", c="double[pyarrow]", kind="string[pyarrow]"),
    "integer, boolean and float32": _typed(a="int8", b=bool, c="float32"),
    "object": _typed(a=object, c=object),
    "unused level": _levels("u", "v", "zz", "w"),
    "unused reference level": _levels("aa", "u", "v", "w"),
    "constant": lambda frame: frame.assign(flat=7.0),
    "offset": lambda frame: frame.assign(a=frame["a"] + 1e6, age=frame["age"] + 1e6),
    "tiny y": _scaled(["y"], 1e-100),
    "huge y": _scaled(["y"], 1e100),
}
UNTIDY_BLOCKS = UNTIDY | {"copy of a control": lambda frame: frame.assign(twin=2 * frame["age"])}


@pytest.fixture
def frame(rng):
    return table(rng)


def added(method, frame, block=None):
    block = frame.drop(columns=["y", "age"]) if block is None else block
    return WITH_A_BLOCK[method](smhd.ols("y ~ age", frame).fit(), add=block)


def test_the_table_has_every_method():
    assert {*METHODS, *AFTER_OTHER_FITS} == {name for name, _ in inspect.getmembers(HDMethods, inspect.isfunction)}


@pytest.mark.parametrize("method", AFTER_OTHER_FITS)
def test_untidy_gives_the_clean_result_after_other_fits(frame, method):
    clean = AFTER_OTHER_FITS[method](frame)
    for name, untidy in UNTIDY.items():
        np.testing.assert_allclose(AFTER_OTHER_FITS[method](untidy(frame)), clean, rtol=1e-4, err_msg=name)


@pytest.mark.filterwarnings("ignore:All ranked regressors are needed")
@pytest.mark.parametrize("method", WITH_A_BLOCK)
class TestAddedBlock:
    def test_untidy_gives_the_clean_result(self, frame, method):
        clean = added(method, frame)
        for name, spoil in UNTIDY_BLOCKS.items():
            # A copy of a control is a fair candidate for the variance.
            if (name, method) != ("copy of a control", "het_test_score"):
                np.testing.assert_allclose(added(method, spoil(frame)), clean, rtol=1e-6, err_msg=name)
        np.testing.assert_allclose(added(method, frame, frame[BLOCK].sample(frac=1, random_state=0)), clean)

    def test_scale_of_the_block(self, frame, method):
        block = frame[BLOCK[:3]]
        for factor in (1e-100, 1e100):
            np.testing.assert_allclose(added(method, frame, block * factor), added(method, frame, block), rtol=1e-6)

    def test_bad_blocks_name_the_column_or_rows(self, frame, method):
        block = frame[BLOCK[:3]]
        cases = {
            "'c' has NaN or infinite values, in 1 row: row4": block.assign(c=block["c"].mask(block.index == "row4")),
            "'b' has NaN or infinite values, in 60 rows": block.assign(b=np.inf),
            "'a' has NaN": block.astype({"a": "Int64"}).replace({"a": {block["a"].iloc[0]: pd.NA}}),
            "does not match the fit's: it lacks 60 rows, 'row0'": block.reset_index(drop=True),
            "lacks 1 row, 'row59'": block[:-1],
            "looks transposed": block.T,
            "3 rows and 60 columns": block.to_numpy().T,
            "duplicate column names: 'a'": block[["a", "b", "a"]],
            "'c' holds numbers stored as text": block.assign(c=block["c"].astype(str).str.replace(".", ",")),
        }
        for message, bad in cases.items():
            if method == "hd_set_test" and "NaN" in message:  # A scan goes on.
                table = (
                    smhd.ols("y ~ age", frame)
                    .fit()
                    .hd_set_test({"all": slice(None), "ok": "z"}, add=bad.assign(z=range(N)))
                )
                assert message in table.loc["all", "note"]
                continue
            with pytest.raises(ValueError, match=message):
                added(method, frame, bad)


@pytest.mark.parametrize("method", METHODS)
class TestOwnColumns:
    @pytest.mark.parametrize("ols", [smf.ols, smhd.ols], ids=["stock", "ours"])
    def test_untidy_gives_the_clean_result(self, frame, method, ols):
        def run(data):
            return METHODS[method](ols("y ~ " + " + ".join(data.columns[1:]), data).fit())

        clean = run(frame)
        # The stock formula engines refuse or misread some types before this package sees them.
        skipped = {"nullable", "arrow", "object", "duplicated index and dropped rows"} if ols is smf.ols else set()
        if method in ("compare_beta_test", "coheritability_ci"):
            skipped |= {"tiny y", "huge y"}  # The other fit keeps its units.
        for name in UNTIDY.keys() - skipped:
            np.testing.assert_allclose(run(UNTIDY[name](frame)), clean, rtol=1e-6, err_msg=name)

    @pytest.mark.filterwarnings("ignore::FutureWarning")
    def test_bad_fits(self, frame, method):
        function = getattr(smhd, method)
        model = smf.ols("y ~ age + a", frame)
        arguments = [model.fit()] if "other" in inspect.signature(function).parameters else []
        arguments += {
            "hd_set_test": [{"a": "a"}],
            "hd_sequential_test": [["a"]],
            "variance_components": ["a"],
            "iv_ci": ["a", frame["b"]],
            "het_test_dette_munk": ["a"],
        }.get(method, [])
        removed = smf.ols("y ~ age + a", frame).fit()
        removed.remove_data()
        text = frame.assign(c=frame["c"].astype(str).str.replace(".", ","))
        cases = {
            "regularized": model.fit_regularized(alpha=0.1),
            "RLM models are not supported": smf.rlm("y ~ a", frame).fit(),
            "QuantReg models": smf.quantreg("y ~ a", frame).fit(),
            "remove_data": removed,
            "Call .fit": model,
            "duplicate column names: 'a'": sm.OLS(frame["y"], frame[["a", "a"]]).fit(),
            "'c' holds numbers stored as text": smf.ols("y ~ a + c", text).fit(),
        }
        for message, bad in cases.items():
            with pytest.raises((ValueError, TypeError), match=message):
                function(bad, *arguments)
