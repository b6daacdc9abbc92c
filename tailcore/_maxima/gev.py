"""The generalised extreme-value distribution and the Gumbel, fitted to block maxima."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isnan, prod
from typing import ClassVar, Literal, Self

import numpy as np

from tailcore._base import checks
from tailcore._base.prior import Prior, as_prior
from tailcore._base.question import Constants, Estimand, Question, Side
from tailcore._base.reporting import TailError
from tailcore._base.statuses import STATUS_CODES
from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._core.maxima import FEWEST_VALUES, GevRule, MomentRule, PosteriorRule, ProfileRule
from tailcore._core.runtime import Rule
from tailcore._data.extremes import Extremes
from tailcore._data.samples import Samples
from tailcore._maxima import model, pooling, simulation
from tailcore._maxima.cells import answer_cells, merged
from tailcore._maxima.hierarchy import SHAPES, forecast_of, hierarchy_of
from tailcore._maxima.model import Hierarchy, KernelQuestion, Model, Pool, ShapePrior, Task
from tailcore._maxima.storms import Storms, storms_of, whole_series
from tailcore._methods.base import Answers, Method

_FEWEST_TO_LEARN = 3  # samples for a prior; fewer say nothing of how shapes vary
_ESTIMATORS = ("posterior", "ml", "lmoments")
_PARAMETERS = ("loc", "scale", "xi", "_log_likelihood", "_fit_p_value")


@dataclass(frozen=True, repr=False)
class _MaximaModel(Method):
    """All that `GEV` and `Gumbel` do. They differ only in whether the shape is held at 0."""

    estimator: Literal["posterior", "ml", "lmoments"] = "posterior"
    pooled: bool | Literal["partial"] = False
    prior: Prior | None = field(default=None, kw_only=True, metadata={"stored_if_set": True})
    _support: tuple[float, float] = field(default=(-inf, inf), init=False, repr=False)
    _pool: Pool | None = field(default=None, init=False, repr=False)
    _hierarchy: Hierarchy | None = field(default=None, init=False, repr=False, compare=False)
    _storms: Storms = field(default=Storms(), init=False, repr=False, compare=False)
    _doubts: int = field(default=0, init=False, repr=False, compare=False)

    _gumbel: ClassVar[bool]
    _predicts: ClassVar[bool] = True
    _models_bulk: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.choice("estimator", self.estimator, _ESTIMATORS)
        if isinstance(self.pooled, bool | np.bool_):
            object.__setattr__(self, "pooled", bool(self.pooled))
        elif not (isinstance(self.pooled, str) and self.pooled == "partial"):
            raise TypeError(f'pooled={self.pooled!r} is not a flag: pass True, False or "partial"')
        elif self.estimator != "posterior":
            raise ValueError(
                f'pooled="partial" learns a prior, which estimator={self.estimator!r} cannot use: '
                'leave the estimator at "posterior"'
            )
        if self.prior is not None:
            as_prior(self.prior)
            if self._gumbel or self.estimator != "posterior":
                raise ValueError(
                    f'{self} cannot use a prior on the shape: leave prior= out, or use method="gev"'
                )

    def __repr__(self) -> str:
        prior = "" if self.prior is None else f", prior={self.prior!r}"
        return f"{type(self).__name__}(estimator={self.estimator!r}, pooled={self.pooled!r}{prior})"

    def _with_prior(self, prior: Prior) -> Self:
        return replace(self, prior=prior)._with_support(*self._support)

    @property
    def _shape_prior(self) -> ShapePrior:
        return model.PRIOR if self.prior is None else ShapePrior.of(self.prior)

    def _prior_from(self, extremes: Extremes, threads: Threads) -> Prior | None:
        if self.prior is not None or self._gumbel:
            return self.prior
        if extremes.cells is None:
            masses = GEV()._on_values(extremes, Task.SHAPES, threads)
        else:
            masses = GEV()._on_cells(extremes, Task.SHAPES, (), threads).values
        if (count := int(np.count_nonzero(~np.isnan(masses[0])))) < _FEWEST_TO_LEARN:
            return None
        found = hierarchy_of(masses, model.PRIOR, self._storms.of_shapes)
        return forecast_of(found, model.PRIOR, count)

    @property
    def _reads_order(self) -> bool:  # type: ignore[override]
        # The test would take as long again as an L-moment estimate, which is chosen for its speed.
        return self.estimator != "lmoments"

    def _with_support(self, low: float, high: float) -> Self:
        return self._knowing("_support", (low, high))

    def _with_samples(self, samples: Samples) -> Self:
        if not self._pools:
            return self
        # Shared storms change the numbers of partial pooling, so for it a lazy array is computed.
        parts = whole_series(samples) if self.pooled == "partial" else samples.series()
        return self._knowing("_storms", storms_of(parts, prod(samples.shape)))

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return (0.0, 0.0) if self._gumbel else (-0.4, 0.4)

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        if n < FEWEST_VALUES:
            raise TailError(
                f"the fit needs {FEWEST_VALUES} block maxima and the sample has {n}",
                status="too short",
                advice="collect more data, or use shorter blocks",
            )
        return self

    def _depth(self, n: int, question: Question | None) -> int:
        return n

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        if self.estimator != "lmoments":
            return Constants()
        share = 1.0 if self._pool is None else n / max(n, self._pool.precision)
        offsets = simulation.offsets(n, self._gumbel, share, question, threads)
        # The first constant is the one that is shown: the offset for a sample like the Gumbel.
        shown = offsets[np.searchsorted(simulation.KNOTS, simulation.GUMBEL_SKEWNESS) - 1]
        return Constants((float(shown), *offsets.tolist()))

    def _kernel(
        self,
        n: int,
        task: Task,
        questions: Sequence[Question] = (),
        constants: Sequence[Constants] = (),
    ) -> GevRule:
        if self.estimator != "posterior" and any(q.side is Side.PREDICT for q in questions):
            raise ValueError(
                f"{self} has no predictive level, which averages over the fit's uncertainty: "
                'use estimator="posterior"'
            )
        if self._pool is not None and isnan(self._pool.centre):
            raise TailError(
                "the samples' joint likelihood has no maximum",
                status="no maximum",
                advice='use GEV(estimator="posterior", pooled=True)',
            )
        test = model.fit_test(n, self._gumbel)
        conflict = 0 if self.prior is None else STATUS_CODES["prior conflict"]
        given = Model(
            n,
            task,
            self._gumbel,
            self._support,
            self._pool,
            test,
            self._shape_prior,
            self._hierarchy,
            self._doubts,
            conflict,
        )
        posed = [KernelQuestion.of(question) for question in questions]
        if self.estimator == "posterior":
            return PosteriorRule(given, posed)
        if self.estimator == "ml":
            return ProfileRule(given, posed)
        offsets = np.zeros((len(posed), len(simulation.KNOTS)))
        for row, question in enumerate(questions):
            if question.side is not Side.ESTIMATE:
                offsets[row] = constants[row].values[1:]
        return MomentRule(given, posed, simulation.KNOTS, offsets)

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        return self._kernel(n, Task.ANSWERS, questions, constants)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        return _PARAMETERS, self._kernel(n, Task.PARAMETERS)

    def _inverse(self, n: int, questions: Sequence[Question]) -> Rule | None:
        if self.estimator == "lmoments" and any(q.side is not Side.ESTIMATE for q in questions):
            return None
        return self._kernel(n, Task.ANSWERS, questions)

    @property
    def _pools(self) -> bool:
        return bool(self.pooled) and not self._gumbel

    def _in_pool(self, run: Callable[[Self, Task], Floats], sizes: Integers) -> Self:
        """A copy that knows what the samples share. `run` runs a method's task over them all."""
        if self.pooled == "partial":
            found = hierarchy_of(run(self, Task.SHAPES), self._shape_prior, self._storms.of_shapes)
            return self._knowing("_hierarchy", found)
        pool, shapes_differ = pooling.common_shape(
            self.estimator,
            lambda trial: run(self._knowing("_pool", trial), Task.SHARE),
            sizes,
            self._shape_prior,
        )
        doubts = STATUS_CODES["shapes differ"] * shapes_differ
        doubts |= STATUS_CODES["shared storms"] * self._storms.matter
        return self._knowing("_pool", pool)._knowing("_doubts", doubts)

    def _pooled(self, extremes: Extremes, estimand: Estimand | None, threads: Threads) -> Method:
        if not self._pools:
            return self
        if self not in extremes.shared:
            extremes.shared[self] = self._in_pool(
                lambda trial, task: trial._on_values(extremes, task, threads), extremes.n
            )
        found: Method = extremes.shared[self]
        return found

    def _on_values(self, extremes: Extremes, task: Task, threads: Threads) -> Floats:
        found = Answers.blank(2 if task is Task.SHARE else len(SHAPES), extremes)
        for n, rows in extremes.by_size():
            if FEWEST_VALUES <= n <= extremes.depth:
                whole = rows[extremes.held[rows] >= n]
                found.apply(self._kernel(n, task), extremes, whole, threads)
        return found.values

    def _on_cells(
        self, extremes: Extremes, task: Task, questions: Sequence[Question], threads: Threads
    ) -> Answers:
        if self.estimator == "lmoments":
            raise ValueError(
                f"{self} cannot fit censored values or a histogram, which have no sample "
                'L-moments: use estimator="posterior" or "ml"'
            )
        assert extremes.cells is not None
        data = replace(extremes, cells=merged(extremes.cells))

        def run(method: Self, task: Task, questions: Sequence[Question] = ()) -> Answers:
            return answer_cells(method._kernel(FEWEST_VALUES, task, questions), data, threads)

        if not self._pools:
            return run(self, task, questions)
        pooled = self._in_pool(lambda trial, task: run(trial, task).values, extremes.n)
        try:
            return run(pooled, task, questions)
        except TailError as error:
            failed = run(self, task, questions)
            failed.values[:] = np.nan
            failed.fail(np.arange(len(failed.status)), error)
            return failed

    def _answer_intervals(
        self, extremes: Extremes, questions: Sequence[Question], threads: Threads
    ) -> Answers:
        return self._on_cells(extremes, Task.ANSWERS, questions, threads)

    def _interval_parameters(
        self, extremes: Extremes, threads: Threads
    ) -> tuple[tuple[str, ...], Answers]:
        found = self._on_cells(extremes, Task.PARAMETERS, (), threads)
        found.values = found.values[:-1]  # the test of fit needs exact values
        return _PARAMETERS[:-1], found


@dataclass(frozen=True, repr=False)
class GEV(_MaximaModel):
    """The generalised extreme-value distribution, ``"gev"``, for block maxima.

    It is fitted to the whole sample, of at least 5 values. A target's p is the probability that
    one block's maximum passes the answer, so the 100-year level of annual maxima is their 0.99
    quantile. For block minima pass ``tail="lower"``. ``xi > 0`` is a heavy tail; SciPy's ``c`` is
    ``-xi``. With ``support=``, an answer that would pass an end of the support is that end.
    Three or more values at that end, or at zero, count as censored: they are years with no flow.

    Parameters
    ----------
    estimator : {"posterior", "ml", "lmoments"}
        ``"posterior"`` gives the posterior's median and quantiles, and serves `predict`. Its
        intervals hold their level in short records. ``"ml"`` is maximum likelihood with profile
        bounds, which are too narrow in short records. ``"lmoments"`` is the fastest, takes its
        bounds from a simulation, does not look for a trend, and cannot fit censored values.
    pooled : bool or "partial"
        For the slices of `x`, or for a list of samples of any lengths. Each keeps its own location
        and scale. ``"partial"`` learns how alike their shapes are, lets an odd one keep its own,
        and allows for storms that they share. ``True`` gives them all one shape and takes them as
        independent, with the doubts ``"shapes differ"`` and ``"shared storms"`` where due.
    prior : Prior, optional
        What is known of the shape, for the posterior, in place of its own vague prior. Its
        `drift` widens it.

    References
    ----------
    Coles (2001), An Introduction to Statistical Modeling of Extreme Values, chapter 3.
    Hosking and Wallis (1997), Regional Frequency Analysis.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> peaks = 30 - 8 * np.log(-np.log((np.arange(60) + 0.5) / 60))
    >>> fit = tc.fit(peaks, method=tc.GEV("ml"))
    >>> round(fit.params["loc"], 1), round(fit.params["scale"], 1)
    (30.0, 7.9)
    >>> round(fit.estimate(tc.ReturnLevel(100)))
    66
    """

    _gumbel: ClassVar[bool] = False


@dataclass(frozen=True, repr=False)
class Gumbel(_MaximaModel):
    """The Gumbel distribution, ``"gumbel"``: the `GEV` with its shape held at 0.

    Its intervals are much narrower than the GEV's, and hold only if the shape really is 0.

    Parameters
    ----------
    estimator : {"posterior", "ml", "lmoments"}
        As for `GEV`. The posterior's bounds are exact for Gumbel data.
    pooled : bool or "partial"
        It changes nothing, since every sample has the same shape already.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> peaks = 30 - 8 * np.log(-np.log((np.arange(60) + 0.5) / 60))
    >>> round(tc.estimate(peaks, tc.ReturnLevel(100), method="gumbel"))
    67
    """

    _gumbel: ClassVar[bool] = True
    _with_prior = Method._with_prior  # type: ignore[assignment]
