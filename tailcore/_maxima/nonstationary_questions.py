"""The user's targets, levels and confidence levels, as a model with covariates takes them."""

from collections.abc import Sequence
from math import prod
from statistics import NormalDist
from typing import Any

import numpy as np

from tailcore._base import checks
from tailcore._base.question import Estimand
from tailcore._base.reporting import report
from tailcore._base.statuses import STATUS_CODES
from tailcore._base.targets import as_estimands
from tailcore._base.types import Codes, Floats
from tailcore._engine.periods import with_rates
from tailcore._maxima.nonstationary_climates import Climates
from tailcore._maxima.nonstationary_model import Model, Quantity


def two_sided(confidence_level: object) -> list[float]:
    """The normal deviates of an equal-tailed interval."""
    deviate = NormalDist().inv_cdf((1 - checks.level(confidence_level)) / 2)
    return [deviate, -deviate]


def estimands_of(model: Model, target: object) -> tuple[list[Estimand], tuple[int, ...]]:
    """As `as_estimands`, with return periods counted as x's dates or blocks say."""
    return as_estimands(with_rates(target, model.samples))


def solve_targets(
    model: Model,
    quantity: Quantity,
    estimands: Sequence[Estimand],
    climates: Sequence[Climates],
    deviates: Sequence[float],
) -> Floats:
    """As `Model.solve`, with a question for each target."""
    p = np.array([each.p for each in estimands], dtype=float)[:, None, None]
    functionals = [each.functional for each in estimands]
    return model.solve(quantity, p, [each.values for each in climates], deviates, functionals)


def warn_if_infinite(model: Model, answers: Floats) -> None:
    """`answers` has the slices on its last axis."""
    infinite = np.isinf(answers).any(axis=tuple(range(answers.ndim - 1)))
    codes: Codes = np.asarray(STATUS_CODES["unbounded"] * infinite, dtype=np.uint32)
    report(codes.reshape(model.samples.shape), {})


def given_levels(model: Model, value: Any, *, paired: bool) -> tuple[Floats, Any]:
    """The user's levels as an upper tail, [level, 1, slice], and the labels of their axes."""
    samples = model.samples
    labels, paired = samples.result_format.labels, checks.flag("paired", paired)
    try:
        given = labels.aligned(value, "value") if paired and labels is not None else value
        levels = samples.result_format.as_floats(given)
    except TypeError as error:
        raise TypeError(f"{value!r} is not a level in the units of x") from error
    if np.isinf(levels).any():
        raise ValueError(f"the level {value!r} is infinite: pass one in the units of x")
    if not paired:
        return samples.sign * levels.reshape(levels.size, 1, 1), value
    leading = levels.shape[: max(0, levels.ndim - len(samples.shape))]
    try:
        levels = np.broadcast_to(levels, leading + samples.shape)
    except ValueError:
        raise ValueError(
            f"the levels have shape {levels.shape}: with paired=True, pass one for each slice, "
            f"shape {samples.shape}"
        ) from None
    levels = levels.reshape(prod(leading), 1, prod(samples.shape))
    return samples.sign * levels, np.arange(prod(leading)).reshape(leading)
