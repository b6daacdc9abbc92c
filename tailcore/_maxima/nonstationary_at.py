"""A fit with covariates, at given values of them."""

from collections.abc import Mapping, Sequence
from math import prod
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.question import Functional, Side, side_of
from tailcore._base.reporting import describe, warn
from tailcore._base.targets import Target
from tailcore._base.types import Floats, Interval, PublicClass, Tail
from tailcore._data.results import ResultFormat, in_data_units
from tailcore._maxima.nonstationary_climates import Climates
from tailcore._maxima.nonstationary_levels import level_bounds, predictive_levels
from tailcore._maxima.nonstationary_model import (
    ESTIMATE,
    Model,
    Quantity,
    probability_of,
    two_sided,
)

if TYPE_CHECKING:
    from tailcore._report.summary import Summary


class FittedModel:
    """What a fit with covariates has in every climate. `leading` is the shape of the climates."""

    def __init__(self, model: Model, leading: tuple[int, ...], result_format: ResultFormat) -> None:
        self._model, self._format = model, result_format
        self._leading, self._shape = leading, leading + model.samples.shape

    def _per_slice(self, values: Any) -> Any:
        """`values` is [climate, slice], or the same for every climate."""
        whole = np.broadcast_to(values, (prod(self._leading), len(self._model.values)))
        whole = whole.reshape(self._shape)
        return self._format.per_slice(whole.copy() if whole.ndim else whole.item())

    @property
    def tail(self) -> Tail:
        """``"upper"`` or ``"lower"``."""
        return "upper" if self._model.samples.sign > 0 else "lower"

    @property
    def n(self) -> Any:
        """The number of values that were fitted, for each slice."""
        return self._per_slice(self._model.sizes)

    @property
    def status(self) -> Any:
        """``"ok"``, or why the slice has no answer, or the doubts about it; one for each."""
        return self._per_slice(describe(self._model.status))

    @property
    def log_likelihood(self) -> Any:
        """The maximum for the whole model, for each slice."""
        return self._per_slice(self._model.log_likelihood)


class ClimateFit(FittedModel, metaclass=PublicClass):
    """A fit with covariates, at given values of them. It answers as a `TailFit` does.

    Made by `NonstationaryFit.at`. Where a covariate was given as an array, its axes come after
    those of the target and before those of the batch.
    """

    def __init__(self, model: Model, climates: Climates) -> None:
        super().__init__(model, climates.leading, climates.result_format)
        self._climates = climates

    @property
    def params(self) -> Mapping[str, Any]:
        """``loc``, ``scale`` and, for the GEV, ``xi``, in this climate."""
        model = self._model
        loc, scale = model.loc_and_scale(self._climates.values)
        found = {"loc": 0.0 + model.samples.sign * loc, "scale": scale}
        if model.shaped:
            found["xi"] = model.xi
        return {name: self._per_slice(values) for name, values in found.items()}

    @property
    def extremes(self) -> Any:
        """The values moved to this climate, the most extreme first, along the last axis.

        Each keeps the probability that the model gives it in its own climate. A slice that has
        fewer than the others is padded with NaN.
        """
        return self._format.typed(self._moved())

    def _moved(self) -> Floats:
        model = self._model
        loc, scale = model.loc_and_scale(self._climates.values)
        moved = loc[..., None] - scale[..., None] * np.sort(-model.residuals(), axis=1)
        shape = (*self._shape, model.values.shape[1])
        return np.asarray(in_data_units(moved, model.samples.sign, shape))

    def plotting_positions(self, *, index: Any = None) -> tuple[Any, Floats]:
        """As `TailFit.plotting_positions`, of the values moved to this climate."""
        moved = self._moved()[() if index is None else index]
        if moved.ndim != 1:
            raise ValueError(f"the fit has shape {self._shape}: pass index= for one slice")
        moved = moved[~np.isnan(moved)]
        return self._format.typed(moved), np.arange(1, len(moved) + 1) / (len(moved) + 1)

    def _as_answers(self, levels: Floats, target: object, shape: tuple[int, ...]) -> list[Any]:
        self._model.warn_if_infinite(levels)
        ends = (in_data_units(end, self._model.samples.sign, shape + self._shape) for end in levels)
        return [self._format.labelled(self._format.typed(end), target) for end in ends]

    def _levels(self, target: Target, deviates: Sequence[float]) -> list[Any]:
        estimands, shape = self._model.estimands(target)
        found = level_bounds(self._model, estimands, self._climates.values, deviates)
        return self._as_answers(found, target, shape)

    def estimate(self, target: Target) -> Any:
        """As `tailcore.estimate`, by maximum likelihood."""
        return self._levels(target, [ESTIMATE])[0]

    def bound(
        self, target: Target, *, confidence_level: float = 0.95, side: Tail | None = None
    ) -> Any:
        """As `tailcore.bound`."""
        deviate = NormalDist().inv_cdf(checks.level(confidence_level))
        upper = side_of(side, self._model.samples.sign) is Side.UPPER
        return self._levels(target, [deviate if upper else -deviate])[0]

    def interval(self, target: Target, *, confidence_level: float = 0.95) -> Interval[Any]:
        """As `tailcore.interval`."""
        ends = self._levels(target, two_sided(confidence_level))
        return Interval(*ends[:: int(self._model.samples.sign)])

    def predict(self, target: Target) -> Any:
        """As `tailcore.predict`, for one value in this climate."""
        estimands, shape = self._model.estimands(target)
        if any(each.functional is not Functional.QUANTILE for each in estimands):
            raise ValueError(
                "predict gives a level that the next observation passes, so its target is a "
                "probability or a ReturnLevel: for Shortfall or ExpectedMax call estimate or bound"
            )
        p = np.array([each.p for each in estimands], dtype=float)
        levels = predictive_levels(self._model, p, self._climates.values)
        return self._as_answers(levels[None], target, shape)[0]

    def probability(self, target: Target) -> Any:
        """As `TailFit.probability`."""
        estimands, shape = self._model.estimands(target)
        return in_data_units(np.array([each.p for each in estimands]), 1.0, shape)

    def _probabilities(self, value: ArrayLike, deviates: list[float], paired: bool) -> list[Any]:
        levels, labels = self._model.levels(value, paired)
        rarities = self._model.solve(Quantity.RARITY, levels, [self._climates.values], deviates)
        if len(deviates) == 1 and (count := np.count_nonzero(rarities == np.inf)):
            warn(
                f"{count} of {rarities.size} levels lie past the end of the fitted tail, where the "
                "estimate is 0, which does not mean impossible",
                status="past the end",
                advice="exceedance_interval gives an upper limit",
            )
        shape = np.shape(labels) + self._shape
        found = (in_data_units(p, 1.0, shape) for p in probability_of(rarities))
        return [self._format.by_value(p, labels) for p in found]

    def exceedance(self, value: ArrayLike, *, paired: bool = False) -> Any:
        """As `TailFit.exceedance`."""
        return self._probabilities(value, [ESTIMATE], paired)[0]

    def exceedance_interval(
        self, value: ArrayLike, *, confidence_level: float = 0.95, paired: bool = False
    ) -> Interval[Any]:
        """As `TailFit.exceedance_interval`."""
        return Interval(*self._probabilities(value, two_sided(confidence_level)[::-1], paired))

    def summary(self, target: Target | None = None, *, index: Any = None) -> "Summary":
        """As `TailFit.summary`. It also says whether this climate lies outside the record's."""
        with importing:
            from tailcore._maxima.nonstationary_summary import summarise_model

        estimands = [] if target is None else self._model.estimands(target)[0]
        return summarise_model(self._model, estimands, climates=self._climates, index=index)

    def plot(self, **options: Any) -> Any:
        """Draw the return levels of this climate with the values moved to it; return the axes.

        Parameters
        ----------
        **options
            As for `tailcore.plot.return_levels`.
        """
        with importing:
            from tailcore.plot import return_levels

        fit: Any = self
        return return_levels(fit, **options)

    def __repr__(self) -> str:
        if self._shape:
            return f"<ClimateFit, {self.tail} tail, shape={self._shape}>"
        pairs = zip(self._model.covariates.names, self._climates.values[0, 0], strict=True)
        at = "".join(f", {name}={value:g}" for name, value in pairs)
        return f"<ClimateFit{at}, {self.tail} tail, n={self.n}>"
