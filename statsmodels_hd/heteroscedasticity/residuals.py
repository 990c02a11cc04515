"""The residuals that every test of equal variance starts from."""

from ..geometry.absorbed import AbsorbedProjection, too_large
from ..geometry.design import Design
from ..geometry.full_fit import FullFit


def residual_fit(design: Design, method: str) -> FullFit:
    way_out = (
        "Test a model with fewer regressors instead. On such a fit, het_test_score(exog_het=...) takes any number of "
        "columns as candidate drivers of the variance."
    )
    if isinstance(design.controls, AbsorbedProjection):
        raise too_large(method, "The default tests and intervals do not assume equal variances.")
    full = FullFit.of(design, method, way_out, least_df=2)
    if design.errors.dependent:
        design.notes.warn(
            f"The fit has cov_type={design.errors.cov_type!r}, but this test assumes independent errors. Dependence "
            "can make it reject although the variances are equal."
        )
    return full
