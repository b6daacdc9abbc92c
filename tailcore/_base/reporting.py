"""The one place that turns status codes into errors and warnings."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

import numpy as np
from numpy.typing import NDArray

from tailcore._base.statuses import DOUBTS, FAILURE_MASK, FAILURES, STATUS_CODES, Explanation
from tailcore._base.types import Codes, PublicClass


class TailError(ValueError, metaclass=PublicClass):
    """One sample cannot be fitted. The message gives the cause and a way forward.

    Attributes
    ----------
    status : str
        The cause's name, as in `TailFit.status`: ``"too short"``, ``"constant"`` and so on.
    causes : dict
        That name, with a sentence that describes the cause and gives no advice.
    """

    def __init__(
        self, cause: object = "", *, status: str = "", advice: str = "", context: str = ""
    ) -> None:
        self._explanation = Explanation(str(cause), advice)
        super().__init__(f"{context}{self._explanation}")
        self.status, self.causes = status, {status: str(cause)}

    def _within(self, context: str) -> "TailError":
        """The same error, with words in front that say what was being done."""
        cause, advice = self._explanation
        return TailError(cause, status=self.status, advice=advice, context=context)


class TailWarning(UserWarning, metaclass=PublicClass):
    """Some slices of a batch have no answer, or an answer is in doubt.

    Attributes
    ----------
    status : str
        The name of every cause, joined by ``", "`` as in `TailFit.status`.
    causes : dict
        Each name, with a sentence that describes the cause and gives no advice.
    """

    def __init__(self, message: object = "", *, causes: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.causes = dict(causes or {})
        self.status = ", ".join(self.causes)


_NAMES = {code: name for name, code in STATUS_CODES.items()}
_NAMES[FAILURE_MASK] = "no memory"  # only the C interface returns this
_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_held: ContextVar[list[TailWarning] | None] = ContextVar("held_warnings", default=None)


def names_in(code: int) -> list[str]:
    """The failure in a status code, or else all its doubts."""
    if code & FAILURE_MASK:
        return [_NAMES[code & FAILURE_MASK]]
    return [name for bit, name in _NAMES.items() if bit > FAILURE_MASK and code & bit]


def describe(codes: Codes) -> NDArray[np.str_]:
    """Each slice's status in words: "ok", the cause of its failure, or its doubts."""
    distinct, index = np.unique(codes, return_inverse=True)
    words = np.array([", ".join(names_in(int(code))) or "ok" for code in distinct], dtype=str)
    return words[index.reshape(codes.shape)]


@contextmanager
def held_warnings() -> Iterator[list[TailWarning]]:
    """Collect the `TailWarning` objects of the calls inside, in place of issuing them.

    Unlike `warnings.catch_warnings`, it changes no global state, so it is safe in a server: it
    affects only the current thread or task.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> with tc.held_warnings() as held:
    ...     answer = tc.bound([1.0, 2.0, np.nan, 4.0, 5.0, 6.0], 0.01)
    >>> [warning.status for warning in held]
    ['nan']
    """
    held: list[TailWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def issue(warning: TailWarning) -> None:
    """Issues a warning that points at the first caller outside this package."""
    if (held := _held.get()) is not None:
        held.append(warning)
        return
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(warning, stacklevel=depth)


def warn(cause: str, *, status: str, advice: str = "") -> None:
    """Warns of one thing that is not the status of a slice."""
    warn_of({status: Explanation(cause, advice)})


def warn_of(explanations: Mapping[str, Explanation]) -> None:
    """One warning for all of these."""
    causes = {name: each.cause for name, each in explanations.items()}
    issue(TailWarning(". Also, ".join(map(str, explanations.values())), causes=causes))


def not_yet_told(codes: Codes, told: Codes) -> Codes:
    """`codes` without the causes in `told`, of which an earlier warning has spoken."""
    return np.where(codes & FAILURE_MASK, codes * (codes != told), codes & ~told)


def report(
    codes: Codes,
    reasons: Mapping[str, Explanation],
    *,
    already_told: Codes | None = None,
    noun: str = "slices",
) -> None:
    """Raises for one sample (`codes` has no axes) that failed; else gives at most one warning.

    `reasons` holds more exact words for some causes. `already_told` has causes not to repeat.
    """
    if not codes.any():
        return
    words = {**FAILURES, **DOUBTS, **reasons}
    if codes.ndim == 0 and (name := _NAMES[int(codes) & FAILURE_MASK]) not in ("ok", "nan"):
        cause, advice = words[name]
        raise TailError(cause, status=name, advice=advice, context="cannot fit this sample: ")
    if already_told is not None and not (codes := not_yet_told(codes, already_told)).any():
        return
    if codes.ndim == 0:
        warn_of({name: words[name] for name in names_in(int(codes))})
        return
    counts: dict[str, int] = {}
    for code, count in zip(*np.unique(codes[codes != 0], return_counts=True), strict=True):
        for name in names_in(int(code)):
            counts[name] = counts.get(name, 0) + int(count)
    failed = sum(count for name, count in counts.items() if name in FAILURES)
    doubtful = np.count_nonzero(codes) - failed
    headline = [f"{failed} gave NaN"] * bool(failed) + [f"{doubtful} in doubt"] * bool(doubtful)
    lines = [f"  {count} {name}: {words[name]}" for name, count in counts.items()]
    if "steps" in counts:  # a large batch nearly always has some, and the reader must judge them
        lines.append("  Chance alone gives 2 to 3% of smooth samples the doubt 'steps'.")
    message = "\n".join([f"of {codes.size} {noun}, {' and '.join(headline)}:", *lines])
    issue(TailWarning(message, causes={name: words[name].cause for name in counts}))
