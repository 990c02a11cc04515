"""Frames of other libraries, dicts, masks, and the matching of rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse

import statsmodels_hd as smhd
from tests.tools import make_frame

F = {"method": "f"}
EXACT = {"method": "lan-wang-tsai", "calibration": "exact"}
CONVERSIONS = {
    "polars": lambda frame: pytest.importorskip("polars").DataFrame(frame.to_dict("list")),
    "arrow": lambda frame: pytest.importorskip("pyarrow").table(frame.to_dict("list")),
    "dict": lambda frame: {name: column.to_numpy() for name, column in frame.items()},
    "records": lambda frame: frame.to_records(index=False),
}


@pytest.fixture
def frame(rng):
    return make_frame(rng, 60, 3)


@pytest.fixture
def null(frame):
    return smf.ols("y ~ age", frame).fit()


def pvalue(null, block):
    return null.hd_global_test(add=block, **EXACT).pvalue


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_other_containers_serve_as_a_frame_does(frame, null, convert):
    expected, model = smhd.ols("y ~ .", frame).fit(), smhd.ols("y ~ .", convert(frame)).fit()
    pd.testing.assert_series_equal(model.params, expected.params)
    np.testing.assert_allclose(expected.predict(convert(frame[:5])), expected.fittedvalues[:5])
    sets, block = {"a": ["x1", "site"], "b": "x0"}, frame.drop(columns="y")
    pd.testing.assert_frame_equal(null.hd_set_test(sets, add=convert(block)), null.hd_set_test(sets, add=block))
    small = smhd.ols("y ~ age", convert(frame)).fit()
    by_name = small.hd_global_test(add="x0 + x1", cells="site", **F).pvalue
    by_value = null.hd_global_test(add=frame[["x0", "x1"]], cells=convert(frame[["site"]]), **F).pvalue
    assert by_name == pytest.approx(by_value)


@pytest.mark.parametrize("library", ["polars", "arrow", "dict"])
def test_other_containers_as_regressors(frame, library):
    x = frame[["age", "x0"]]
    pd.testing.assert_series_equal(
        smhd.OLS(frame["y"], CONVERSIONS[library](x)).fit().params, sm.OLS(frame["y"], x).fit().params
    )


def test_an_arrow_table_that_holds_an_index_is_matched_by_it(frame, null):
    block = frame[["x0", "x1"]]
    assert pvalue(null, pytest.importorskip("pyarrow").table(block[::-1])) == pytest.approx(pvalue(null, block))


def test_a_dict_that_holds_a_matrix(frame, null):
    matrix = frame[["x0", "x1", "x2"]].to_numpy()
    data = {"y": frame["y"].to_numpy(), "age": frame["age"].to_numpy(), "G": matrix, "knots": [40, 55]}
    expected = sm.OLS(data["y"], sm.add_constant(np.column_stack([data["age"], matrix]))).fit()
    for formula in ("y ~ age + G", "y ~ ."):
        full = smhd.ols(formula, data).fit()
        assert list(full.params.index) == ["Intercept", "age", "G[0]", "G[1]", "G[2]"]
        np.testing.assert_allclose(full.predict({"age": data["age"][:2], "G": matrix[:2]}), expected.fittedvalues[:2])
        assert full.hd_global_test("G", **EXACT).pvalue == pytest.approx(pvalue(null, matrix))
    assert pvalue(smhd.ols("y ~ age", data).fit(), "G") == pytest.approx(pvalue(null, matrix))
    scan = null.hd_set_test({"all": "G", "one": "G[1]"}, add={"G": matrix}, **EXACT)
    np.testing.assert_allclose(scan["pvalue"], [pvalue(null, matrix), pvalue(null, matrix[:, 1])])
    assert smhd.ols("y ~ bs(age, knots=knots) + G", data, subset=data["age"] > 35).exog.shape[0] == sum(
        data["age"] > 35
    )


def test_series_in_a_dict_are_aligned(frame):
    full = smhd.ols("y ~ age", {"y": frame["y"], "age": frame["age"][:9:-1]}).fit()
    np.testing.assert_allclose(full.params, smhd.ols("y ~ age", frame[10:]).fit().params)


class TestMasks:
    @pytest.fixture
    def masked(self, rng):
        block = np.ma.masked_array(rng.integers(0, 3, (60, 2)), mask=False)
        block[3, 1] = np.ma.masked
        return block

    @pytest.mark.parametrize("kind", ["array", "rows", "dict", "dask", "mixed chunks"])
    def test_a_masked_value_in_a_block_is_missing(self, null, masked, kind):
        if kind in ("dask", "mixed chunks"):
            da = pytest.importorskip("dask.array")
            first = masked[:, :1] if kind == "dask" else masked.data[:, :1]
            block = da.hstack([da.from_array(part, 25, asarray=False) for part in (first, masked[:, 1:])])
        else:
            block = {"array": masked, "rows": list(masked), "dict": {"G": masked}}[kind]
        with pytest.raises(ValueError, match="in 1 row: row3.*masked"):
            pvalue(null, block)

    def test_a_masked_value_in_a_model_is_missing(self, frame, masked):
        y = frame["y"].to_numpy()
        assert smhd.OLS(y, masked, missing="drop").fit().nobs == 59
        assert smhd.ols("y ~ G", {"y": y, "G": masked}).fit().nobs == 59
        assert smhd.ols("y ~ masked", frame).fit().nobs == 59
        with pytest.raises(ValueError, match="numbers under the mask"):
            sm.OLS(y, masked).fit().hd_global_test()

    def test_masked_cells_and_null_values(self, null, masked):
        with pytest.raises(ValueError, match="no label.*row3"):
            null.hd_global_test(cells=masked[:, 1])
        with pytest.raises(ValueError, match="value has NaN"):
            null.hd_global_test(add=masked.data, value=masked[3])


@pytest.mark.parametrize("kind", ["scipy", "sparse"])
@pytest.mark.parametrize("columns", [5, 90])
def test_dask_arrays_of_coo_chunks(frame, rng, kind, columns):
    da, x = pytest.importorskip("dask.array"), rng.binomial(1, 0.2, (60, columns)).astype(float)
    null = smf.ols("y ~ age", frame.assign(y=frame["y"].mask(frame.index == "row7"))).fit()
    coo = sparse.coo_matrix if kind == "scipy" else pytest.importorskip("sparse").COO.from_numpy
    block, sets = da.from_array(x, (25, 40)).map_blocks(coo), {"a": [3, 0]}
    assert pvalue(null, block) == pytest.approx(pvalue(null, x)) == pvalue(null, coo(x))
    pd.testing.assert_frame_equal(null.hd_set_test(sets, add=block, **EXACT), null.hd_set_test(sets, add=x, **EXACT))


@pytest.mark.parametrize("options", [{}, EXACT, {"method": "max", "n_resamples": 999}], ids=str)
def test_a_gap_costs_a_scan_only_the_sets_that_have_it(null, rng, options):
    block, sets = rng.normal(size=(60, 8)), {k: [k, k + 1] for k in range(7)}
    clean = null.hd_set_test({k: sets[k] for k in (0, 1, 4, 5, 6)}, add=block, **options)
    block[5, 3] = np.nan
    table = null.hd_set_test(sets, add=block, **options)
    pd.testing.assert_frame_equal(table.drop(index=[2, 3]), clean)
    assert table.loc[[2, 3], "note"].str.contains("Not tested. Column 3 has .*row5").all()


class TestRows:
    @pytest.fixture
    def visits(self, frame):
        return frame.assign(person=np.repeat(np.arange(20)[::-1], 3), visit=np.resize([1, 2, 3], 60))

    @pytest.mark.parametrize("keys", [[], ["person"], ["visit", "person"]], ids=["column", "index", "level"])
    @pytest.mark.parametrize("count", [20, 60, 100])
    def test_one_row_a_person(self, visits, rng, keys, count):
        people = pd.DataFrame(rng.normal(size=(count, 4))).rename_axis("person")
        model = smf.ols("y ~ age", visits.set_index(keys) if keys else visits.reset_index(drop=True))
        null = model.fit(cov_type="cluster", cov_kwds={"groups": visits["person"].to_numpy()})
        expected = null.hd_global_test(add=people.to_numpy()[visits["person"]], n_resamples=199).pvalue
        assert null.hd_global_test(add=people, n_resamples=199).pvalue == expected
        with pytest.warns(smhd.HDWarning, match="repeated visits.*cluster"):
            model.fit().hd_global_test(add=people, **F)

    def test_levels_in_another_order(self, visits):
        null = smf.ols("y ~ age", visits.set_index(["person", "visit"])).fit()
        block = visits.set_index(["visit", "person"]).sort_index()[["x0", "x1"]]
        assert pvalue(null, block) == pytest.approx(pvalue(null, "x0 + x1"))

    def test_row_numbers_are_not_taken_for_repeated_labels(self, frame):
        stacked = frame.set_axis(np.arange(60) % 30)
        with pytest.raises(ValueError, match="labels or positions"):
            pvalue(smf.ols("y ~ age", stacked).fit(), stacked[["x0"]].reset_index(drop=True))

    def test_advice_never_pairs_the_wrong_rows(self, frame):
        frame = frame.reset_index(drop=True)
        null, block = smf.ols("y ~ age", frame).fit(), frame[["x0"]].sample(frac=1, random_state=0)
        cases = {"astype": block.rename(index=str), "lacks 60 rows": block.rename(index=lambda row: row + 100)}
        for message, bad in (cases | {"labels repeat": pd.concat([block[1:], block[-1:]])}).items():
            with pytest.raises(ValueError, match=message) as caught:
                pvalue(null, bad)
            assert "to_numpy" not in str(caught.value)
