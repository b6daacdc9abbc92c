"""The step that the functions, fits and calibrations share: ask, report, and shape the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from tailcore import _engine
from tailcore._arrays import Codes
from tailcore._methods import Method
from tailcore._question import Question, Side
from tailcore._samples import Samples
from tailcore._status import Unfit, report
from tailcore._targets import as_aims
from tailcore._work import Work


class Interval(NamedTuple):
    """The two ends of an interval, in the data's own units: floats, or arrays of one shape."""

    low: Any
    high: Any


Interval.__module__ = "tailcore"


@dataclass(frozen=True)
class Request:
    """What is asked, apart from the data. `shape` is the target's; an interval has two `ends`."""

    method: Method
    questions: Sequence[Question]
    shape: tuple[int, ...]
    ends: int
    constants_for: _engine.ConstantsFor

    def depth(self, n: int) -> int:
        """How many extreme values a sample of this size must give; 1 if it cannot be fitted."""
        try:
            return _engine.depth_for(self.method, n, self.questions)
        except Unfit:
            return 1

    def ends_of(self, samples: Samples, work: Work, already_told: Codes | None = None) -> list[Any]:
        answers = _engine.answer(self.method, samples, self.questions, work, self.constants_for)
        if "too short" in answers.reasons and samples.shape == () and samples.length:
            # The engine stops at the first target that lacks values; the user needs the most.
            needed = self.depth(int(samples.extremes(1, work).n[0]))
            if needed > samples.length:
                answers.reasons["too short"] = samples.shortage.format(needed=needed)
        report(answers.status.reshape(samples.shape), answers.reasons, already_told=already_told)
        shape = self.shape + samples.shape
        if self.ends == 1:
            return [samples.form.typed(_engine.in_data_units(answers.values, samples.sign, shape))]
        ends = _engine.interval_in_data_units(answers.values, samples.sign, shape)
        return [samples.form.typed(end) for end in ends]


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
    aims, shape = as_aims(target)
    questions = _engine.questions_for(method, aims, side, level)
    request = Request(method, questions, shape, 1 + (side is Side.BOTH), constants_for)
    ends = samples.lazy_ends(request, work) or request.ends_of(samples, work, already_told)
    results = [samples.form.labelled(end, target) for end in ends]
    return Interval(*results) if side is Side.BOTH else results[0]
