"""All that a study needs beyond the public names. Every answer comes from the public functions."""

from tailcore import _checks as checks
from tailcore import _engine
from tailcore._arrays import Floats
from tailcore._methods import as_method
from tailcore._question import Kind, Side
from tailcore._status import TailError, Unfit, held_warnings
from tailcore._targets import as_aims

__all__ = ["Floats", "Kind", "as_aims", "checks", "depth_needed", "held_warnings", "pools"]


def depth_needed(
    method: object, n: int, target: object, side: object, sign: float, level: object
) -> int:
    """How many extreme values a call reads. `side` may also be "both" or "estimate"."""
    chosen = as_method(method)
    asked = Side.ESTIMATE if side == "estimate" else _engine.side_of(side, sign, allow_both=True)
    questions = _engine.questions_for(chosen, as_aims(target)[0], asked, checks.level(level))
    try:
        return _engine.depth_for(chosen, n, questions)
    except Unfit as problem:
        raise TailError(str(problem)) from None


def pools(method: object) -> bool:
    return as_method(method)._pools
