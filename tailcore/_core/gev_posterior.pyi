from collections.abc import Sequence

from tailcore._core.gev_rule import GevRule

class PosteriorRule(GevRule):
    def __init__(self, model: object, asked: Sequence[object]) -> None: ...
