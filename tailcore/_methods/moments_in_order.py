"""The default of `control_limits` at a confidence level."""

from collections.abc import Sequence
from typing import ClassVar

from tailcore._base.question import Constants, Question
from tailcore._core.gpd import normal_score
from tailcore._core.runtime import Allowance, Rule
from tailcore._methods.moments import InvariantMoment
from tailcore._methods.order_tuning import ALLOWANCE


class InvariantMomentInOrder(InvariantMoment):
    """The invariant moment estimator's bounds, with the allowance for order that "auto" has."""

    _reads_order: ClassVar[bool] = True
    _allows_for_order: ClassVar[bool] = True

    def __repr__(self) -> str:
        return repr(InvariantMoment(self.k))

    def _rule(  # type: ignore[override]
        self, n: int, questions: Sequence[Question], constants: Sequence[Constants]
    ) -> Rule:
        scores = [normal_score(question.side, question.level) for question in questions]
        return Allowance(super()._rule(n, questions, constants), questions, scores, ALLOWANCE)
