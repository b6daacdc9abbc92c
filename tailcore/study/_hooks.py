"""All that a study needs beyond the public names. Every answer comes from the public functions."""

from tailcore._base import checks
from tailcore._base.question import Functional, Side, side_of
from tailcore._base.status import held_warnings
from tailcore._base.targets import as_estimands
from tailcore._base.types import Floats
from tailcore._tail import engine
from tailcore._tail.methods.registry import as_method

__all__ = [
    "Floats",
    "Functional",
    "as_estimands",
    "checks",
    "depth_needed",
    "held_warnings",
    "pools",
]


def depth_needed(
    method: object, n: int, target: object, side: object, sign: float, level: object
) -> int:
    """How many extreme values a call reads. `side` may also be "both" or "estimate"."""
    chosen = as_method(method)
    asked = Side.ESTIMATE if side == "estimate" else side_of(side, sign, allow_both=True)
    questions = engine.questions_for(chosen, as_estimands(target)[0], asked, checks.level(level))
    return engine.depth_for(chosen, n, questions)


def pools(method: object) -> bool:
    return as_method(method)._pools
