"""Block maxima whose distribution changes with covariates: the public function and its result."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.reporting import TailError, warn
from tailcore._base.statuses import STATUS_CODES
from tailcore._base.targets import Target
from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Dim, Floats, NanPolicy, PublicClass, Tail
from tailcore._containers import with_unit
from tailcore._data.ordered import OrderedSamples, described, ordered_samples
from tailcore._data.samples import DataOptions
from tailcore._engine.query import report_on
from tailcore._maxima import nonstationary_comparison as comparison
from tailcore._maxima.gev import GEV
from tailcore._maxima.nonstationary_at import ClimateFit, FittedModel
from tailcore._maxima.nonstationary_climates import Climates, climates_of
from tailcore._maxima.nonstationary_comparison import Comparison, LikelihoodRatioTest
from tailcore._maxima.nonstationary_covariates import Covariates, covariates_of
from tailcore._maxima.nonstationary_model import Model
from tailcore._methods.base import Answers, Method

if TYPE_CHECKING:
    from tailcore._report.summary import Summary

Climate: TypeAlias = Mapping[str, Any] | ClimateFit


class NonstationaryFit(FittedModel, metaclass=PublicClass):
    """A GEV or Gumbel distribution whose location and log scale are linear in covariates.

    Made by `fit_nonstationary`. A *climate* is a value for each covariate.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, (), model.samples.result_format)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names that `at` needs values for."""
        return self._model.covariates.names

    @property
    def climates(self) -> Mapping[str, Any]:
        """The covariates of the record by name, with a value for each of its rows on the last axis.

        If any covariate differs between the slices, each has the batch's axes in front.
        """
        names, table, _, _, units = self._model.covariates
        shape = (*(self._shape if len(table) != 1 else ()), table.shape[2])
        columns = (table[:, place].reshape(shape).copy() for place in range(len(names)))
        return dict(zip(names, map(with_unit, columns, units), strict=True))

    @property
    def params(self) -> Mapping[str, Any]:
        """The fitted parameters by name.

        With one covariate ``t``, the location is ``loc + params["loc:t"] * t`` and the scale is
        ``scale * exp(params["scale:t"] * t)``. So ``loc`` and ``scale`` are those at ``t = 0``,
        which for raw years is far from the record: `at` gives them for any climate. The location
        is in the units of x. For the lower tail the scale and ``xi`` describe ``-x``.
        """
        model, found = self._model, {}
        for name, values in zip(model.names, model.coefficients.T, strict=True):
            if name == "scale":
                with np.errstate(over="ignore"):
                    values = np.exp(values)
            elif name.startswith("loc"):
                values = 0.0 + model.samples.sign * values
            found[name] = self._per_slice(values)
        return found

    def at(self, /, *, paired: bool = False, **covariates: Any) -> ClimateFit:
        """The distribution in one climate, or in several.

        Parameters
        ----------
        paired : bool
            Each array has a value for each slice of the batch. Arrays that carry the slices' labels
            are paired in any case, and matched by label.
        **covariates : float or array_like
            A value for every covariate. Unless `paired`, arrays are broadcast together, and each
            of those climates is put to every slice. A quantity is converted to the unit that the
            covariate was fitted in.

        Returns
        -------
        ClimateFit
            It answers as a `TailFit` does.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> year = np.arange(1950, 2025)
        >>> x = np.random.default_rng(0).gumbel(30 + 0.03 * (year - 1950), 1.0)
        >>> model = tc.fit_nonstationary(x, loc={"year": year})
        >>> model.at(year=[1950, 2025]).estimate(tc.ReturnLevel(10)).round()
        array([32., 35.])
        """
        climates = climates_of(self._model, covariates, paired=checks.flag("paired", paired))
        return ClimateFit(self._model, climates)

    def likelihood_ratio_test(self) -> LikelihoodRatioTest:
        """Test the model against the same distribution with no covariates.

        Returns
        -------
        named tuple
            ``(statistic, df, p_value)``, from the chi-squared distribution. A small p-value says
            that the covariates matter.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> year = np.arange(1950, 2025)
        >>> x = np.random.default_rng(0).gumbel(30 + 0.03 * (year - 1950), 1.0)
        >>> tc.fit_nonstationary(x, loc={"year": year}).likelihood_ratio_test().p_value < 0.001
        True
        """
        if not self.covariates:
            raise ValueError("this model is the stationary one: fit it with loc= or scale=")
        statistic, df, p_value = comparison.against_stationary(self._model)
        if lost := np.count_nonzero(np.isnan(statistic) & ~np.isnan(self._model.log_likelihood)):
            warn(
                f"the stationary likelihood has no maximum for {lost} of {statistic.size} samples, "
                "so the test gives NaN there",
                status="no maximum",
            )
        return LikelihoodRatioTest(self._per_slice(statistic), df, self._per_slice(p_value))

    def _climates(self, climate: Climate, reference: Climate) -> tuple[Climates, Climates]:
        found = []
        for argument, given in (("climate", climate), ("reference", reference)):
            if isinstance(given, ClimateFit) and given._model is self._model:
                found.append(given._climates)
            elif isinstance(given, Mapping):
                found.append(climates_of(self._model, given))
            else:
                raise TypeError(
                    f"{argument}={given!r} is not a climate of this model: pass a dict with a "
                    f"value for each of {list(self.covariates)}, or the result of its at()"
                )
        return found[0].broadcast_with(found[1])

    def probability_ratio(
        self,
        event: Any,
        climate: Climate,
        reference: Climate,
        *,
        confidence_level: float = 0.95,
        paired: bool = False,
    ) -> Comparison:
        """How many times more likely an event is in one climate than in another.

        Parameters
        ----------
        event : float, array_like, ReturnLevel or Quantile
            A value in the units of x, which the event is to pass. A `ReturnLevel` or `Quantile`
            stands for that level of `climate`. A bare number is always a value.
        climate, reference : dict, or the result of `at`
            A value for each covariate. The ratio is `climate` over `reference`.
        confidence_level : float
            The probability that the interval holds the true ratio.
        paired : bool
            `event` has one value for each slice, as it always has if it carries their labels.

        Returns
        -------
        named tuple
            ``(estimate, low, high)``. Where the event may lie past the end of the reference's
            tail, `high` is infinite, and so may the estimate be: then quote `low`. Where it lies
            past the fitted end in both climates, the estimate is NaN, with a `TailWarning`.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> year = np.arange(1950, 2025)
        >>> x = np.random.default_rng(0).gumbel(30 + 0.03 * (year - 1950), 1.0)
        >>> model = tc.fit_nonstationary(x, loc={"year": year})
        >>> model.probability_ratio(34.0, {"year": 2025}, {"year": 1950}).low > 2
        True
        """
        climates = self._climates(climate, reference)
        return comparison.probability_ratio(
            self._model, event, climates, confidence_level, paired=paired
        )

    def level_change(
        self,
        target: Target,
        climate: Climate,
        reference: Climate,
        *,
        confidence_level: float = 0.95,
    ) -> Comparison:
        """The target in one climate, less the same target in another.

        Parameters
        ----------
        target
            As for `estimate`. Unless the scale has covariates, every target gives one answer.
        climate, reference, confidence_level
            As for `probability_ratio`.

        Returns
        -------
        named tuple
            ``(estimate, low, high)``, in the units of a difference of x, such as ``delta_degC``.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> year = np.arange(1950, 2025)
        >>> x = np.random.default_rng(0).gumbel(30 + 0.03 * (year - 1950), 1.0)
        >>> model = tc.fit_nonstationary(x, loc={"year": year})
        >>> change = model.level_change(tc.ReturnLevel(100), {"year": 2025}, {"year": 1950})
        >>> change.low < 0.03 * 75 < change.high
        True
        """
        climates = self._climates(climate, reference)
        return comparison.level_change(self._model, target, climates, confidence_level)

    def summary(self, *, index: Any = None) -> "Summary":
        """Describe the model in plain words, as `TailFit.summary` does."""
        with importing:
            from tailcore._maxima.nonstationary_summary import summarise_model

        return summarise_model(self._model, [], climates=None, index=index)

    def __repr__(self) -> str:
        shape = self._model.samples.shape
        size = f"shape={shape}" if shape else f"n={self.n}"
        return f"<NonstationaryFit of {', '.join(self._model.names)}; {self.tail} tail, {size}>"


def _family(method: object) -> tuple[bool, bool]:
    """Whether the shape is fitted, and whether the bounds are corrected."""
    if not isinstance(method, Method):
        return checks.choice("method", method, ("gev", "gumbel", "auto")) != "gumbel", True
    if getattr(method, "estimator", None) != "ml" or method._pools:
        raise ValueError(
            f'method={method!r} cannot take covariates: pass "gev" or "gumbel", or for plain '
            'profile bounds GEV(estimator="ml")'
        )
    return type(method).__name__ != "Gumbel", False


def _usable_values(data: OrderedSamples, covariates: Covariates) -> tuple[Floats, Codes]:
    """The values as an upper tail, with NaN for what is left out, and the slices that NaN fails."""
    values, nans = data.rows()
    policy = data.samples.spec.nan_policy
    data.check_nans(nans)
    for place, name in enumerate(covariates.names):
        unknown = np.isnan(covariates.table[:, place])
        if not (unknown.any() and (lost := unknown & ~np.isnan(values)).any()):
            continue
        if policy == "raise" or (policy == "propagate" and len(unknown) == 1):
            raise ValueError(
                f"the covariate {name!r} is NaN or missing for {np.count_nonzero(lost)} values of "
                'x: pass nan_policy="omit" to leave those values out'
            )
        values[lost] = np.nan
        nans |= lost
    failed = nans.any(axis=1) & (policy == "propagate")
    return values, (STATUS_CODES["nan"] * failed).astype(np.uint32)


def fit_nonstationary(
    x: Any,
    *,
    loc: Mapping[str, Any] | None = None,
    scale: Mapping[str, Any] | None = None,
    method: str | Method = "gev",
    tail: Tail = "upper",
    axis: int = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    workers: int = 1,
) -> NonstationaryFit:
    """Fit block maxima whose location and log scale are linear in covariates.

    The fit is by maximum likelihood. Its intervals come from the profile likelihood, with a
    correction for short records.

    Parameters
    ----------
    x : array_like or BlockMaxima
        Independent maxima, or a batch of them along `axis`. A Dask array is computed now.
    loc, scale : dict, optional
        The covariates of the location and of the logarithm of the scale, by name, in any unit.
        Each has a number for each value of a sample, or for each value of `x`. If it and `x` both
        have labels they are matched by label, and years match dates.
    method : {"gev", "gumbel"} or method object
        ``GEV(estimator="ml")`` and ``Gumbel(estimator="ml")`` give the same fit with the plain
        profile bounds that other programs print, which miss more often.
    tail, axis, dim, nan_policy, workers
        As for `estimate`. ``"omit"`` also leaves out a value whose covariate is NaN.

    Returns
    -------
    NonstationaryFit
        It keeps a copy of the data.

    Raises
    ------
    TailError
        If `x` is one sample and cannot be fitted, or a covariate is constant or collinear in every
        slice.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> year = np.arange(1950, 2025)
    >>> x = np.random.default_rng(0).gumbel(30 + 0.03 * (year - 1950), 1.0)
    >>> model = tc.fit_nonstationary(x, loc={"year": year})
    >>> round(model.params["loc:year"], 2)
    0.03
    >>> low, high = model.at(year=2050).interval(tc.ReturnLevel(100))
    >>> low < 37.6 < high  # the true level
    True
    """
    shaped, corrected = _family(method)
    options = DataOptions(tail=tail, axis=axis, dim=dim, nan_policy=nan_policy)
    data = ordered_samples(x, options, caller="fit_nonstationary")
    covariates = covariates_of(data, x, loc=loc, scale=scale)
    values, status = _usable_values(data, covariates)
    model = Model(
        values,
        covariates,
        described(data.samples),
        shaped=shaped,
        corrected=corrected,
        status=status,
        workers=Threads(workers).workers,
    )
    if model.redundant.any() and np.isnan(model.log_likelihood).all():
        raise TailError(model.redundancy(), status="no maximum", advice="leave it out")
    answers = Answers(model.coefficients.T, model.status, model.reasons())
    report_on(answers, data.samples, GEV("ml"), Threads())
    return NonstationaryFit(model)
