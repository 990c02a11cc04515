"""Kind of fit x kind of frame x state of the rows x weights x dependence x way to give outside data x method.

Each cell equals the same model fitted from plain arrays, or is refused as the applicability table says. By default
every pair of values occurs in some cell. STATSMODELS_HD_GRID=3 asks for every triple.
"""

import os
import re
from functools import cache

import numpy as np
import pytest

import statsmodels_hd as smhd
from statsmodels_hd.api.methods import HDMethods
from statsmodels_hd.reading.adapters import ADAPTERS
from statsmodels_hd.shared.messages import NotApplicableError
from tests.tools import fit as plain_fit

from .cases import Case
from .cover import cells, is_in_doubt, is_refused
from .fits import KINDS
from .methods import METHODS, figures

pytestmark = pytest.mark.filterwarnings("ignore")


@cache
def other_sample():
    x = np.random.default_rng(1).normal(size=(100, 4))
    return plain_fit(x[:, 0] + x[:, 3], x[:, :3])


def answer(case, fit, outside):
    outside.other = other_sample()
    return figures(METHODS[case.method](fit, outside))


def fitted(case, kind):
    """formulaic drops rows by label, so statsmodels cannot build a model with it from gaps on a repeated index."""
    try:
        return kind.fit(case)
    except ValueError as error:
        engine = os.environ.get("SM_FORMULA_ENGINE")
        if engine == "formulaic" and case.rows == "missing, repeated index" and "Length of values" in str(error):
            pytest.skip("formulaic cannot build this model")
        raise


def mixes_rows(case, kind):
    """A weighted GEE of the grid has independence as its working correlation."""
    return kind.mixes_rows and (case.weights is None or "GEE" not in case.kind)


def own_refusal(case, kind):
    """What the manual says is refused beyond the table, as a pattern."""
    if case.method == "variance_components" and mixes_rows(case, kind):
        return "independent rows"
    if case.method == "h2_ci" and "kinship" not in case.kind:
        return "needs a kinship"
    return None


def assert_agrees(case, call, expected):
    """Or the call is refused, where the order of the rows is in doubt."""
    try:
        found = call()
    except ValueError as error:
        if not (is_in_doubt(case) and re.search(r"cannot be matched|has \d+ rows, and the fit", str(error))):
            raise
    else:
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(found, expected, rtol=2e-4, atol=1e-7)


@pytest.mark.parametrize("case", cells(int(os.environ.get("STATSMODELS_HD_GRID", 2))), ids=str)
def test_cell(case):
    kind = KINDS[case.kind]
    fit, asked = fitted(case, kind), []

    def outside(names):
        asked.append(names)
        return case.outside(names, kind.labels)

    if refusal := "is defined for|no calibration honours" if is_refused(case) else own_refusal(case, kind):
        with pytest.raises(NotApplicableError, match=refusal):
            answer(case, fit, outside)
        return
    expected = answer(case, kind.reference(case), lambda names: case.array(names))
    assert_agrees(case, lambda: answer(case, fit, outside), expected)


def test_every_method_and_adapter_has_an_entry():
    assert {name for name in vars(HDMethods) if not name.startswith("_")} == {
        name.partition(",")[0] for name in METHODS
    }
    plain = {
        name: Case(name, "pandas", "as made", None, kind.dependence[0], "array", "") for name, kind in KINDS.items()
    }
    models = {type(KINDS[name].reference(case).model) for name, case in plain.items()}
    assert {model.__name__ for model in ADAPTERS} - {model.__name__ for model in models} == {"WLS"}
    assert smhd.GLS in models
