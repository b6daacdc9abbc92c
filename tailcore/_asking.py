"""The step that the functions, fits and calibrations share: ask, report, and shape the result."""

from typing import Any, NamedTuple

from tailcore import _engine
from tailcore._arrays import Codes
from tailcore._methods import Method
from tailcore._question import Side
from tailcore._samples import Samples
from tailcore._status import report
from tailcore._targets import as_aims
from tailcore._work import Work


class Interval(NamedTuple):
    """The two ends of an interval, in the data's own units: floats, or arrays of one shape."""

    low: Any
    high: Any


Interval.__module__ = "tailcore"


def ask(
    method: Method,
    samples: Samples,
    target: object,
    side: Side,
    level: float,
    work: Work,
    *,
    constants_for: _engine.ConstantsFor = _engine.calibrated,
    already_told: Codes | None = None,
) -> Any:
    """A float or an array, shaped as the target and then the batch; an Interval for Side.BOTH."""
    aims, target_shape = as_aims(target)
    questions = _engine.questions_for(method, aims, side, level)
    answers = _engine.answer(method, samples, questions, work, constants_for)
    report(answers.status.reshape(samples.shape), answers.reasons, already_told=already_told)
    shape = target_shape + samples.shape
    if side is Side.BOTH:
        return Interval(*_engine.interval_in_data_units(answers.values, samples.sign, shape))
    return _engine.in_data_units(answers.values, samples.sign, shape)
