"""From the forms of some tests to their draws under the null hypothesis, and from those to p-values.

The global, column and set tests all come here, after every model. A design has a part for each response, and each part
has its own `Forms`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..calibration.draws import Draws, PooledDraws
from ..calibration.exchangeable import NormalDraws, PermutationDraws
from ..calibration.score_draws import limit_draws, support_draws
from ..calibration.stopping import Calibrated, Sequential, calibrate
from ..calibration.wild import WildDraws
from ..dependence.law import Law, NullErrors, Terms
from ..dependence.rows import skewness_matters
from ..geometry.forms import Forms
from ..question.design import Design
from ..shared.messages import Notes
from ..shared.types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Scan:
    """`pool` makes one statistic of those of several responses. `notes` has those of each test."""

    design: Design
    forms: Sequence[Forms]
    notes: Sequence[Notes]
    pool: Callable[[Sequence[FloatArray]], FloatArray] = lambda values: values[0]

    @property
    def observed(self) -> FloatArray:
        return self.pool([forms.observed for forms in self.forms])

    def draws(self, calibration: str) -> Iterator[tuple[IntArray, Draws]]:
        """Groups of tests, and the draws that they share. A test is in a group for each of its laws."""
        if calibration == "wild":
            yield from self._wild_draws()
            return
        cells = None if self.design.cells is None else self.design.cells.codes
        parts = [NormalDraws(each) if calibration == "exact" else PermutationDraws(each, cells) for each in self.forms]
        yield np.arange(len(self.notes)), self._pooled(parts)

    def _wild_draws(self) -> Iterator[tuple[IntArray, Draws]]:
        parts = [(forms, part.null_errors) for forms, part in zip(self.forms, self.design.parts, strict=True)]

        @cache
        def skewed() -> BoolArray:
            found = np.zeros(len(self.notes), dtype=bool)
            for forms, null in parts:
                found |= skewness_matters(null, lambda forms=forms: forms.skewness_gains)  # type: ignore[misc]
            return found

        groups: dict[tuple[Law | Terms, ...], list[int]] = defaultdict(list)
        chosen = [self.design.dependence.laws(null, forms, skewed, self.notes) for forms, null in parts]
        for test, of_parts in enumerate(zip(*chosen, strict=True)):
            for laws in zip(*of_parts, strict=True):
                groups[laws].append(test)
        for laws, members in groups.items():
            tests = np.array(members)
            found = [_draws(forms.take(tests), law, null) for (forms, null), law in zip(parts, laws, strict=True)]
            yield tests, self._pooled(found)

    def _pooled(self, parts: Sequence[Draws]) -> Draws:
        return parts[0] if len(parts) == 1 else PooledDraws(parts, self.pool)

    def calibrated(self, calibration: str, stopping: Sequential, rng: np.random.Generator) -> list[Calibrated]:
        """A test with several laws has the largest of their p-values."""
        observed, found = self.observed, defaultdict[int, list[Calibrated]](list)
        for tests, draws in self.draws(calibration):
            for test, result in zip(tests.tolist(), calibrate(observed[tests], draws, stopping, rng), strict=True):
                found[test].append(result)
        return [found[test][np.argmax([each.pvalue for each in found[test]])] for test in range(len(observed))]


def _draws(forms: Forms, law: Law | Terms, null: NullErrors) -> Draws:
    if isinstance(law, Terms):
        return support_draws(forms, law)
    if (limit := limit_draws(forms, law)) is None:
        return WildDraws(forms, law, null)
    limit.in_full = cache(partial(WildDraws, forms, law, null))
    return limit
