"""A worked analysis: ``python -m statsmodels_hd``."""

import textwrap

import numpy as np
from statsmodels.datasets import star98
from statsmodels.stats.diagnostic import het_breuschpagan

from . import ols


def say(text: str) -> None:
    print("\n" + textwrap.fill(text, 88) + "\n")


def main() -> None:
    data = star98.load_pandas()
    districts = data.exog.iloc[:, :12]
    covariates = list(districts.columns)
    districts = (districts - districts.mean()) / districts.std()
    districts["logodds"] = np.log(data.endog["NABOVE"] / data.endog["NBELOW"])
    fit = ols("logodds ~ (.) ** 2", districts).fit()

    say(
        f"star98: {len(districts)} California school districts. The response is the log odds that a pupil scores "
        f"above the national median in mathematics. {len(covariates)} standardized covariates and their pairwise "
        f"interactions make {int(fit.df_model)} regressors."
    )
    print(fit.hd_summary())

    say("Do the interactions explain anything beyond the main effects?")
    print(fit.hd_global_test(controls=covariates))
    share = fit.fve_ci(controls=covariates)
    say(
        f"They explain {share.estimate:.1%} of the variance that the main effects leave (95% interval "
        f"{share.lower:.1%} to {share.upper:.1%}). The partial R-squared is {share.conventional:.1%}."
    )

    print("P-values for equal error variance:")
    for name, pvalue in {
        "Breusch-Pagan (statsmodels)": het_breuschpagan(fit.resid, fit.model.exog)[1],
        "het_test_score": fit.het_test_score().pvalue,
        "het_test_cvt": fit.het_test_cvt().pvalue,
        "het_test_alrt": fit.het_test_alrt().pvalue,
    }.items():
        print(f"  {name:30}{pvalue:.4f}")


if __name__ == "__main__":
    main()
