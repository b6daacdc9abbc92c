"""Compares a fit with the stationary one, and one of its climates with another."""

from typing import Any, NamedTuple

import numpy as np

from tailcore._base.forking import importing
from tailcore._base.question import Functional
from tailcore._base.reporting import warn
from tailcore._base.statuses import FAILURE_MASK
from tailcore._base.targets import Quantile, ReturnLevel, TargetObject
from tailcore._base.types import Floats
from tailcore._data.labels import target_labels
from tailcore._data.results import in_data_units
from tailcore._maxima.nonstationary_climates import Climates
from tailcore._maxima.nonstationary_model import (
    ESTIMATE,
    Model,
    Quantity,
    probability_of,
    two_sided,
)


class Comparison(NamedTuple):
    """How one climate differs from another: the estimate, and the ends of its interval."""

    estimate: Any
    low: Any
    high: Any


class LikelihoodRatioTest(NamedTuple):
    """Twice the gain in log-likelihood, its degrees of freedom, and the chi-squared p-value."""

    statistic: Any
    df: int
    p_value: Any


def against_stationary(model: Model) -> LikelihoodRatioTest:
    """With an array entry for each slice. The model must have a covariate."""
    with importing:
        from scipy.special import chdtrc

    df = len(model.covariates.loc) + len(model.covariates.scale)
    statistic = np.maximum(2 * (model.log_likelihood - model.stationary().height), 0.0)
    return LikelihoodRatioTest(statistic, df, chdtrc(df, statistic))


def level_change(
    model: Model, target: object, climates: tuple[Climates, Climates], level: object
) -> Comparison:
    estimands, shape = model.estimands(target)
    sign, result_format = model.samples.sign, climates[0].result_format.for_differences()
    deviates = [ESTIMATE, *two_sided(level)[:: int(sign)]]
    found = model.solve_targets(
        Quantity.CHANGE, estimands, [each.values for each in climates], deviates
    )
    model.warn_if_infinite(found)
    shape += climates[0].leading + model.samples.shape
    typed = (result_format.typed(in_data_units(each, sign, shape)) for each in found)
    return Comparison(*(result_format.labelled(each, target) for each in typed))


def _ratios_of_targets(
    model: Model, target: object, climates: tuple[Climates, Climates], deviates: list[float]
) -> tuple[Floats, tuple[int, ...]]:
    estimands, shape = model.estimands(target)
    if any(each.functional is not Functional.QUANTILE for each in estimands):
        raise ValueError(
            f"event={target!r} has no probability: pass a value, a {ReturnLevel.__name__} or a "
            f"{Quantile.__name__}"
        )
    rarities = model.solve_targets(
        Quantity.MOVED_RARITY, estimands, [each.values for each in climates], deviates
    )
    p = np.array([each.p for each in estimands], dtype=float)[:, None, None]
    return p / probability_of(rarities), shape


def probability_ratio(
    model: Model, event: Any, climates: tuple[Climates, Climates], level: object, *, paired: bool
) -> Comparison:
    deviates, result_format = [ESTIMATE, *two_sided(level)], climates[0].result_format
    behind = climates[0].leading + model.samples.shape
    listed = event if isinstance(event, list | tuple) else [event]
    if any(isinstance(one, TargetObject) for one in listed):
        with np.errstate(divide="ignore", over="ignore"):
            ratios, shape = _ratios_of_targets(model, event, climates, deviates)
        found = [in_data_units(each, 1.0, shape + behind) for each in ratios]
        if (labels := result_format.labels) is not None:
            found = [labels.on_answers(r, *target_labels(event), in_units=False) for r in found]
        return Comparison(*found)
    levels, values = model.levels(event, paired, "event")
    logs = model.solve(Quantity.LOG_RATIO, levels, [each.values for each in climates], deviates)
    undefined = np.isnan(logs[0]) & ~np.isnan(logs[1]) & ((model.status & FAILURE_MASK) == 0)
    if undefined.any():
        warn(
            f"for {np.count_nonzero(undefined)} of {undefined.size} ratios the event lies past the "
            "end of the fitted tail in both climates, so the ratio is 0 / 0",
            status="past the end",
            advice="include the event in the record, or give it as a ReturnLevel",
        )
    with np.errstate(over="ignore"):
        found = [in_data_units(each, 1.0, np.shape(values) + behind) for each in np.exp(logs)]
    return Comparison(*(result_format.by_value(each, values) for each in found))
