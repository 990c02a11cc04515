"""Power on the design of a fit: by Wang and Xu's formulas, or by simulation. A linear fit's response is not used."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..api.options import read_test
from ..coefficients.global_test import global_test
from ..coefficients.statistic import require_spread
from ..coefficients.wang_xu import WangXu
from ..geometry.rank import norm
from ..geometry.spectrum import Geometry
from ..question.applicability import GENERALIZED, LINEAR, Model, require_model
from ..question.design import Design
from ..reading.request import Request
from ..shared.arguments import check_coefficients, check_count, check_flag, check_rng
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.progress import Progress, showing
from ..shared.types import BlockLike, CellsLike, CoefficientsLike, Fitted, FloatArray, Seed, Selection
from .base import HDPower, if_dominant
from .larger import pilot_rows, resized
from .outcomes import BinaryOutcome, ContinuousOutcome

# A pilot stands for a study of at most this many times its rows.
_MOST_GROWTH = 100


class _OnDesign(HDPower):
    """Fewer rows than the fit's are a fixed random subset of them. For more rows, see `larger`."""

    _models: ClassVar[tuple[Model, ...]] = (LINEAR,)
    _whole_rows = True

    def __init__(
        self,
        request: Request,
        terms: Selection,
        controls: Selection,
        direction: CoefficientsLike | None,
        standardize: bool,
    ) -> None:
        require_model(type(self).__name__, request.fit.kind, request.fit.name, self._models)
        self._design = design = request.linear_design(*request.split(terms, controls))
        self._standardize = check_flag(standardize, "standardize")
        self._direction = None if direction is None else check_coefficients(direction, design.names, "direction")
        design.geometry(standardize)
        self._own_nobs = n = design.nobs
        self._nobs_range = (n, n) if design.dependence.dependent else (design.controls.rank + 4, _MOST_GROWTH * n)

    def _describe_range(self) -> str:
        kept = " Dependent rows are never split or repeated: fit a simulated design of the size that you plan."
        return super()._describe_range() + kept * self._design.dependence.dependent

    def _at(self, nobs: int) -> Design:
        design = self._design if nobs == self._design.nobs else resized(self._design, nobs)
        return replace(design, notes=QuietNotes())

    def _signal(self, design: Design) -> FloatArray | None:
        """The mean response along `direction`, after the controls and with norm one."""
        if self._direction is None:
            return None
        whole = design.block.times(self._direction)
        signal = design.controls.remove(whole)
        if norm(signal) <= 1e-12 * norm(whole):
            raise ValueError("direction explains nothing beyond the controls. Give other coefficients.")
        return signal / norm(signal)


class GoemanPower(_OnDesign):
    """The power of Goeman's test on a fit's design (Wang and Xu, eq. 10).

    It holds for normal errors, many rows, and no dominant factor. Otherwise use `SimulatedPower`.

    Parameters
    ----------
    results, terms, controls, add, standardize
        The design, as for `hd_global_test`. The fit must be linear.
    direction : array or Series, optional
        The tested coefficients, up to a factor. By default the signal is spread at random over the columns.
    """

    def __init__(
        self,
        results: Fitted,
        terms: Selection = None,
        *,
        controls: Selection = None,
        add: BlockLike | None = None,
        direction: CoefficientsLike | None = None,
        standardize: bool = True,
    ) -> None:
        super().__init__(Request(results, add=add), terms, controls, direction, standardize)

    def _weights(self, design: Design, geometry: Geometry) -> FloatArray:
        return geometry.eigenvalues

    def _centred_weights(self, design: Design) -> FloatArray:
        geometry = design.geometry(self._standardize)
        weights = np.pad(self._weights(design, geometry), (0, geometry.df - geometry.rank))
        return weights - weights.mean()

    def _doubts(self, effect_size: float, nobs: int, alpha: float) -> Iterator[str]:
        yield from if_dominant(self._centred_weights(self._at(nobs)))

    def _power(self, effect_size: float, nobs: int, alpha: float) -> float:
        design = self._at(nobs)
        geometry, signal = design.geometry(self._standardize), self._signal(design)
        k, padding = geometry.df, (0, geometry.df - geometry.rank)
        weights = self._centred_weights(design)
        # The paper's φγw²: the squared mean of each score, over σ².
        shares = geometry.eigenvalues if signal is None else geometry.scores(signal) ** 2
        squares = np.pad(shares, padding) * (effect_size * k / shares.sum())
        variance, z = float(weights.var()), -float(special.ndtri(alpha))
        require_spread(variance)
        above = math.sqrt(k) * np.mean(weights * squares) - (effect_size + 1) * math.sqrt(2 * variance) * z
        below = 2 * variance + 4 * np.mean((weights - math.sqrt(2 * variance / k) * z) ** 2 * squares)
        return float(special.ndtr(above / math.sqrt(below)))


class WangXuPower(GoemanPower):
    """The power of Wang and Xu's test on a fit's design (their eq. 9), which must have more columns than rows.

    It holds for normal errors, many rows, and no eigenvalue near zero. The parameters are those of `GoemanPower`.
    """

    def _weights(self, design: Design, geometry: Geometry) -> FloatArray:
        if obstacle := WangXu.obstacle(design, geometry):
            raise NotApplicableError(f"Wang and Xu's test does not apply with {design.nobs} rows: {obstacle}.")
        return -1 / geometry.eigenvalues


class SimulatedPower(_OnDesign):
    """The power of any test of `hd_global_test`, by simulation on a fit's design.

    Every evaluation uses the same random numbers, so curves are smooth and `solve_power` converges. The standard error
    of a power is at most 0.5 / sqrt(`n_simulations`). Beyond the rows of a wide pilot, the design is drawn from a
    factor model of it, which can overstate the power.

    Parameters
    ----------
    results, terms, controls, add, method, calibration, standardize, cells, n_resamples, rng, progress
        As for `hd_global_test`. The fit is linear, or a logit or probit model of a binary outcome. The latter keeps the
        pilot's prevalence and the effects of its controls, and the effect size is the signal's variance over that of
        the latent error: π² / 3 for a logit, and 1 for a probit.
    direction : array or Series, optional
        The tested coefficients, up to a factor. By default they are drawn anew each time, with equal variance.
    errors : callable, optional
        ``errors(rng, nobs)`` returns errors of mean zero and variance one. By default they are independent and normal.
    n_simulations : int
        The number of simulated responses.

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm
    >>> from statsmodels_hd.power import SimulatedPower
    >>> x = np.random.default_rng(0).normal(size=(60, 100))
    >>> pilot = sm.OLS(np.arange(60.0), np.ones(60)).fit()
    >>> planner = SimulatedPower(pilot, add=x, direction=np.eye(100)[0], n_simulations=100)
    >>> planner.power(0.4)
    0.85
    """

    _precision: ClassVar[float] = 0.02
    _models = (LINEAR, GENERALIZED)

    def __init__(
        self,
        results: Fitted,
        terms: Selection = None,
        *,
        controls: Selection = None,
        add: BlockLike | None = None,
        direction: CoefficientsLike | None = None,
        errors: Callable[[np.random.Generator, int], ArrayLike] | None = None,
        n_simulations: int = 500,
        method: str = "adaptive",
        calibration: str = "auto",
        standardize: bool = True,
        cells: CellsLike = None,
        n_resamples: int = 399,
        rng: Seed = 0,
        progress: bool | None = None,
    ) -> None:
        request, self._options = read_test(
            "hd_global_test", results, add, cells, method, calibration, standardize, n_resamples, rng
        )
        super().__init__(request, terms, controls, direction, self._options.standardize)
        if errors is None and request.fit.dependence.robust:
            request.notes.warn(
                f"{request.fit.dependence.declared}, but the simulated errors are independent with equal variance. "
                "Pass errors= to simulate others."
            )
        self._outcome = ContinuousOutcome() if request.fit.kind is LINEAR else BinaryOutcome.of(request, self._design)
        self._progress = progress
        self._errors = errors or self._outcome.errors
        self._seeds = check_rng(rng).integers(2**63, size=check_count(n_simulations, "n_simulations"))

    def _power(self, effect_size: float, nobs: int, alpha: float) -> float:
        with showing(self._progress):
            return self._simulated(effect_size, nobs, alpha)

    def _simulated(self, effect_size: float, nobs: int, alpha: float) -> float:
        options = self._options
        if options.draws and options.n_resamples and alpha * (options.n_resamples + 1) < 1:
            raise ValueError(f"With n_resamples={options.n_resamples} no p-value reaches alpha={alpha:g}. Raise it.")
        design = self._at(nobs)
        geometry, fixed = design.geometry(self._standardize), self._signal(design)
        rows = np.arange(nobs) if nobs == self._own_nobs else pilot_rows(self._design.nobs, nobs)
        rejections, bar = 0, Progress(len(self._seeds), "simulations")
        for seed in self._seeds:
            rng = np.random.default_rng(seed)
            errors = np.asarray(self._errors(rng, nobs), dtype=float)
            if errors.shape != (nobs,) or not np.isfinite(errors).all():
                raise ValueError(f"errors(rng, nobs) must return nobs = {nobs} finite numbers.")
            signal = fixed
            if signal is None:
                signal = geometry.fitted(np.sqrt(geometry.eigenvalues) * rng.standard_normal(geometry.rank))
            signal = math.sqrt(effect_size * geometry.df) / norm(signal) * signal
            with bar.covering():
                question = self._outcome.question(design, rows, signal, errors)
                rejections += question is not None and global_test(question, replace(options, rng=rng)).pvalue <= alpha
            bar.advance(1)
        return rejections / len(self._seeds)
