"""The one place that turns status codes into errors and warnings."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from math import exp, lgamma, log, log1p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base.statuses import (
    BEYOND_CHANCE,
    DOUBTS,
    FAILURE_MASK,
    FAILURES,
    STATUS_CODES,
    STATUSES,
    Explanation,
)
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
_WORDS = FAILURES | DOUBTS
_CHANCES = {row.name: row.chance for row in STATUSES}
_NAMED = 5  # slices that a batch's warning names for each cause
# A batch's doubts are put down to chance if it gives so many in at least this share of batches.
_PLAUSIBLE = 0.001
_LARGE_SHARE = 0.25  # of a batch; so many are always reported, as a single sample's doubt is
_BLATANT_CHANCE = 1e-4  # the most that chance gives of the doubts that are marked BEYOND_CHANCE
# Python notes each distinct warning for ever, in the caller's module, so as to show it once. Ours
# quote the data, so they are noted here instead, by the caller's file, and forgotten in time.
_shown: dict[str, dict[Any, Any]] = {}
_MOST_SHOWN = 256
_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_held: ContextVar[list[TailWarning] | None] = ContextVar("held_warnings", default=None)


@lru_cache(maxsize=256)
def names_in(code: int) -> tuple[str, ...]:
    """The failure in a status code, or else all its doubts."""
    if code & FAILURE_MASK:
        return (_NAMES[code & FAILURE_MASK],)
    return tuple(name for bit, name in _NAMES.items() if bit > FAILURE_MASK and code & bit)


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
    frame = sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
    file = frame.f_code.co_filename
    if len(shown := _shown.setdefault(file, {})) > _MOST_SHOWN or len(_shown) > _MOST_SHOWN:
        _shown.clear()
    module = frame.f_globals.get("__name__", "<string>")
    warnings.warn_explicit(warning, TailWarning, file, frame.f_lineno, module, shown)


def warn(cause: str, *, status: str, advice: str = "") -> None:
    """Warns of one thing that is not the status of a slice."""
    warn_of({status: Explanation(cause, advice)})


def warn_of(explanations: Mapping[str, Explanation]) -> None:
    """One warning for all of these."""
    causes = {name: each.cause for name, each in explanations.items()}
    issue(TailWarning(". Also, ".join(map(str, explanations.values())), causes=causes))


def report_one(code: int, reasons: Mapping[str, Explanation], sign: float = 1.0) -> None:
    """Raises for one sample that failed, or warns of its doubts."""
    words = {name: (reasons.get(name) or _WORDS[name]).facing(sign) for name in names_in(code)}
    if (name := _NAMES[code & FAILURE_MASK]) not in ("ok", "nan"):
        cause, advice = words[name]
        raise TailError(cause, status=name, advice=advice, context="cannot fit this sample: ")
    if words:
        warn_of(words)


def _by_chance(count: float, size: float, chance: float) -> bool:
    """Whether `count` doubts among `size` independent slices are no more than chance gives."""
    if count <= size * chance:
        return True
    if count >= size * _LARGE_SHARE or not chance:
        return False
    # Past the mean, the binomial terms fall faster than a geometric series of this ratio.
    ratio = (size - count) * chance / ((count + 1) * (1 - chance))
    ways = lgamma(size + 1) - lgamma(count + 1) - lgamma(size - count + 1)
    term = exp(ways + count * log(chance) + (size - count) * log1p(-chance))
    return term / (1 - ratio) > _PLAUSIBLE


def slices_by_cause(codes: Codes, overlap: float = 1.0) -> dict[str, NDArray[np.intp]]:
    """The flat places of the slices with each cause, without those that chance explains.

    Of windows that share their values, every `overlap` count as one slice.
    """
    places = np.flatnonzero(codes)
    found, size = codes.ravel()[places], codes.size / overlap
    causes = {}
    for name in dict.fromkeys(n for code in sorted(set(found.tolist())) for n in names_in(code)):
        code, chance = STATUS_CODES[name], _CHANCES[name]
        has = found & FAILURE_MASK == code if code <= FAILURE_MASK else found & code != 0
        if _by_chance(np.count_nonzero(has) / overlap, size, chance):
            has &= found & BEYOND_CHANCE != 0
            if np.count_nonzero(has) / overlap <= 2 * size * _BLATANT_CHANCE:
                continue
        causes[name] = places[has]
    return causes


def listed(places: NDArray[np.intp], label_of: Callable[[int], object]) -> str:
    names = ", ".join(str(label_of(place)) for place in places[:_NAMED].tolist())
    return names + (f" and {len(places) - _NAMED:,} more" if len(places) > _NAMED else "")


def position_in(shape: tuple[int, ...], place: int) -> object:
    """A slice's label where it has no other."""
    return tuple(map(int, np.unravel_index(place, shape))) if len(shape) > 1 else place


def report(
    codes: Codes,
    reasons: Mapping[str, Explanation],
    *,
    sign: float = 1.0,
    already_told: Codes | None = None,
    label_of: Callable[[int], object] | None = None,
    noun: str = "slices",
    overlap: float = 1.0,
) -> None:
    """Raises for one sample (`codes` has no axes) that failed; else gives at most one warning.

    `reasons` holds more exact words for some causes. `already_told` has causes not to repeat.
    `label_of` names a slice, given its flat place.
    """
    if not codes.any():
        return
    if codes.ndim == 0:
        code, told = int(codes), 0 if already_told is None else int(already_told)
        if not code == told == STATUS_CODES["nan"]:
            report_one(code if code & FAILURE_MASK else code & ~told, reasons, sign)
        return
    causes = slices_by_cause(codes, overlap)
    if already_told is not None:
        told_of = slices_by_cause(already_told, overlap)
        for name in causes.keys() & told_of.keys():
            causes[name] = causes[name][~np.isin(causes[name], told_of[name], kind="table")]
    if not (causes := {name: places for name, places in causes.items() if places.size}):
        return
    words = {name: (reasons.get(name) or _WORDS[name]).facing(sign) for name in causes}
    reported = np.zeros(codes.size, dtype=bool)
    for places in causes.values():
        reported[places] = True
    failed = sum(len(places) for name, places in causes.items() if name in FAILURES)
    doubtful = np.count_nonzero(reported) - failed
    headline = [f"{failed} gave NaN"] * bool(failed) + [f"{doubtful} in doubt"] * bool(doubtful)
    label_of = label_of or (lambda place: position_in(codes.shape, place))
    lines = [
        f"  {len(places)} {name}: {words[name]}. These are: {listed(places, label_of)}"
        for name, places in causes.items()
    ]
    message = "\n".join([f"of {codes.size} {noun}, {' and '.join(headline)}:", *lines])
    issue(TailWarning(message, causes={name: words[name].cause for name in causes}))
