"""Layers as questions. They differ from other targets in depending on the data's unit and range."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailcore._base.layer import Layer, LayerEstimand, checked_ends
from tailcore._base.question import Functional, Question
from tailcore._base.statuses import Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Floats
from tailcore._data.results import ResultFormat
from tailcore._data.samples import Samples
from tailcore._data.truncation import refuse_unseen

_DEEPENING = 8

NOT_HELD = Explanation(
    "the layer starts below the extreme values that are held, and every value above its attachment "
    "is needed",
    "choose a higher attachment, or call estimate, bound or interval on the whole data",
)


def _floats(name: str, given: Any, result_format: ResultFormat) -> Floats:
    if isinstance(given, tuple):
        return np.array([_floats(name, each, result_format) for each in given])
    try:
        floats: Floats = result_format.as_floats(given)
    except TypeError as error:
        raise TypeError(f"{name}={given!r} is not in the units of x: pass a level of x") from error
    return floats


def _ends(layer: object, result_format: ResultFormat) -> tuple[Floats, Floats]:
    if not isinstance(layer, Layer):
        raise ValueError(
            f"the list holds a Layer and {layer!r}, but one is a payment and the other a level: "
            "ask for them separately"
        )
    return checked_ends(
        _floats("attachment", layer.attachment, result_format),
        _floats("limit", layer.limit, result_format.for_differences()),
    )


def layer_estimands(target: Any, samples: Samples) -> tuple[list[Any], tuple[int, ...]]:
    """As `as_estimands`, for a layer or a list of them."""
    if isinstance(target, Layer):
        attachments, limits = _ends(target, samples.result_format)
    else:
        parts = [_ends(one, samples.result_format) for one in target]
        if len({limits.shape for _, limits in parts}) > 1:
            raise ValueError("the targets in a list differ in shape: ask for them separately")
        attachments, limits = np.swapaxes(parts, 0, 1)
    upper = samples.sign * attachments.ravel()
    refuse_unseen(samples, upper[:, None], "attachment")
    pairs = zip(upper.tolist(), limits.ravel().tolist(), strict=True)
    return [LayerEstimand(Functional.LAYER, *pair) for pair in pairs], limits.shape


def depth_to_cover(
    questions: Sequence[Question], samples: Samples, depth: int, threads: Threads
) -> int:
    """`depth`, or as much more as it takes for every slice to reach the lowest attachment."""
    lowest = min(question.estimand[1] for question in questions)
    while depth < samples.length and (samples.extremes(depth, threads).top[:, -1] > lowest).any():
        depth *= _DEEPENING
    return depth
