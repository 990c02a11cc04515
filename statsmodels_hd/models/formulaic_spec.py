"""patsy's description of a design, in the form that statsmodels 0.15 reads when its formula engine is formulaic."""

from types import SimpleNamespace
from typing import Any

import patsy
import statsmodels.formula


def for_current_engine(info: patsy.DesignInfo) -> "patsy.DesignInfo | FormulaicSpec":
    engine = getattr(getattr(statsmodels.formula, "options", None), "formula_engine", "patsy")
    return FormulaicSpec(info) if engine == "formulaic" else info


class FormulaicSpec:
    """What anova_lm, wald_test_terms and t_test_pairwise ask of formulaic's ModelSpec."""

    def __init__(self, info: patsy.DesignInfo) -> None:
        from formulaic.parser.types import Factor, Term

        self.model_spec, self.column_names = self, info.column_names
        self.term_slices: dict[Any, slice] = {}
        self.structure, self.encoder_state, self.factor_contrasts = [], {}, {}
        for source, span in info.term_slices.items():
            term = Term([Factor(factor.name()) for factor in source.factors] or [Factor("1")])
            self.term_slices[term] = span
            self.structure.append(SimpleNamespace(term=term, columns=info.column_names[span]))
            for subterm in info.term_codings[source][: len(source.factors) == 1]:
                for factor, contrast in subterm.contrast_matrices.items():
                    name, coding = term.factors[0], contrast.matrix
                    self.encoder_state[name] = None, {"categories": info.factor_infos[factor].categories}
                    self.factor_contrasts[name] = SimpleNamespace(get_coding_matrix=lambda reduced_rank, m=coding: m)
        self.terms = list(self.term_slices)
        self._by_name = {str(term): span for term, span in self.term_slices.items()}

    def get_slice(self, term: object) -> slice:
        return self._by_name[str(term)]
