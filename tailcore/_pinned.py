"""What a calibration settled: for each question, the sized method and its constants."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tailcore._core.rule import Rule
from tailcore._methods import Method
from tailcore._question import Aim, Constants, Question, Side
from tailcore._status import Unfit
from tailcore._work import Work


class Step(NamedTuple):
    question: Question
    method: Method
    constants: Constants


class Pinned(Method):
    """Stands in for the method, so that neither default sizes nor "auto" are consulted again."""

    def __init__(self, n: int, steps: Sequence[Step]) -> None:
        self.n, self.steps = n, tuple(steps)
        self._methods: dict[Aim | None, Method] = {s.question.aim: s.method for s in steps}
        self._constants = {step.question: step.constants for step in steps}

    @property
    def _equal_tailed(self) -> bool:  # type: ignore[override]
        return all(step.question.side is not Side.BOTH for step in self.steps)

    def wrong_size(self, n: int) -> str:
        return (
            f"x has {n} values in a sample, but this calibration is for n={self.n}: "
            "check the axis and any masked values, or calibrate for that size"
        )

    def stored(self, method: Method, n: int, question: Question, work: Work) -> Constants:
        return self._constants[question]

    def _sized(self, n: int, aim: Aim | None) -> Any:
        if n != self.n:
            raise Unfit("too short", self.wrong_size(n))
        return self._methods[aim]

    def _depth(self, n: int, question: Question | None) -> int:
        return max(step.method._depth(n, step.question) for step in self.steps)

    def _calibrate(self, n: int, question: Question, work: Work) -> Constants:
        return self._constants[question]

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        """For questions about one target."""
        return self._methods[questions[0].aim]._rule(n, questions, constants)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        return self.steps[0].method._parameters(n)
