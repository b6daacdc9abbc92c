"""A calibration as JSON. docs/formats.md describes the fields."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import Field, fields
from math import isfinite
from typing import Any, NamedTuple, TypeVar, get_args

from tailcore._base import checks
from tailcore._base.prior import Prior
from tailcore._base.question import Constants, Estimand, Functional, Question, Side
from tailcore._base.targets import Target, TargetObject
from tailcore._methods.base import Calibrated, Method
from tailcore._methods.registry import method_class

T = TypeVar("T")

_VALUES = {kind.__name__: kind for kind in (*get_args(TargetObject), Prior)}
_FORMAT = "tailcore.Calibration"
_VERSION = 1
_NOT_FINITE = ("inf", "-inf", "nan")


class Stored(NamedTuple):
    """All that a calibration's JSON holds."""

    n: int
    target: Target
    method: Method
    confidence_level: float
    side: str
    tail: str
    entries: tuple[Calibrated, ...]


class _UnknownType(Exception):
    """A sound file names a class that this release lacks."""


def _public_class(name: str) -> Any:
    """Only the package's own classes can be named, so a file can run nothing else."""
    return _VALUES.get(name) or method_class(name)


def _is_stored(field: Field[Any], owner: object) -> bool:
    """An option that is newer than the format is left out at its default, for older readers."""
    if field.metadata.get("stored_if_set"):
        return bool(getattr(owner, field.name) != field.default)
    # A stored return period always has a rate, so version 1 has no place for a unit of time.
    return field.init and field.name != "unit"


def _plain(value: Any) -> Any:
    """Methods and targets as objects with a "type", and numbers that JSON lacks as strings."""
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return float(value) if isfinite(value) else str(float(value))
    if value is None or isinstance(value, int | str):
        return value
    if _public_class(type(value).__name__) is not type(value):
        raise TypeError(f"{value!r} is not one of tailcore's own methods: store it with pickle")
    names = [field.name for field in fields(value) if _is_stored(field, value)]
    given = {name: _plain(getattr(value, name)) for name in names}
    return {"type": type(value).__name__, **given}


def _rebuilt(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_rebuilt(each) for each in value)
    if not isinstance(value, dict):
        return float(value) if value in _NOT_FINITE else value
    if (kind := _public_class(value["type"])) is None:
        raise _UnknownType(f"{value['type']!r}")
    if unknown := set(value) - {"type", *(field.name for field in fields(kind))}:
        raise _UnknownType(f"{value['type']}'s option {min(unknown)!r}")
    return kind(**{name: _rebuilt(each) for name, each in value.items() if name != "type"})


def _canonical(value: Any) -> Any:
    """Tools that rewrite JSON turn 1.0 into 1, and that must not look like damage."""
    if isinstance(value, dict):
        return {name: _canonical(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_canonical(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def checksum(document: dict[str, Any]) -> str:
    body = {name: value for name, value in document.items() if name != "sha256"}
    text = json.dumps(_canonical(body), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode("ascii")).hexdigest()


def encode(stored: Stored) -> str:
    n, target, method, level, side, tail, entries = stored
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "n": n,
        "target": _plain(target),
        "method": _plain(method),
        "confidence_level": level,
        "side": side,
        "tail": tail,
        "answers": [
            {
                "kind": question.estimand.functional.name.lower(),
                "p": question.estimand.p,
                "side": question.side.name.lower(),
                "level": question.level,
                "method": _plain(sized),
                "constants": [_plain(float(value)) for value in constants.values],
                "standard_error": _plain(float(constants.standard_error)),
            }
            for question, sized, constants in entries
        ],
    }
    return json.dumps({**document, "sha256": checksum(document)}, allow_nan=False)


def _method(value: Any) -> Method:
    method = _rebuilt(value)
    if not isinstance(method, Method) or method._pools:
        raise ValueError(f"{method!r} is not a method that can be calibrated")
    return method


def _entry(answer: Any) -> Calibrated:
    estimand = Estimand(Functional[answer["kind"].upper()], checks.real("p", answer["p"]))
    question = Question(estimand, Side[answer["side"].upper()], checks.level(answer["level"]))
    values = tuple(checks.real("constant", _rebuilt(each)) for each in answer["constants"])
    error = checks.real("standard_error", _rebuilt(answer["standard_error"]))
    return Calibrated(question, _method(answer["method"]), Constants(values, error))


def _calibration(document: Any, make: Callable[..., T]) -> T:
    return make(
        checks.whole("n", document["n"], 1, checks.MAX_N),
        _rebuilt(document["target"]),
        method=_method(document["method"]),
        confidence_level=checks.level(document["confidence_level"]),
        side=document["side"],
        tail=document["tail"],
        entries=[_entry(answer) for answer in document["answers"]],
    )


def _damaged(what: object) -> ValueError:
    return ValueError(
        f"this calibration is damaged: {what}. Restore it from a good copy, or calibrate again"
    )


def decode(text: object, make: Callable[..., T]) -> T:
    """`make` takes the fields of `Stored`, and refuses those that do not belong together."""
    if not isinstance(text, str | bytes | bytearray):
        raise TypeError(f"text is a {type(text).__name__}: pass the string that to_json gave")
    try:
        document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        digest = checksum(document) if isinstance(document, dict) else None
    except (ValueError, RecursionError) as error:
        raise _damaged(f"it is truncated or not JSON ({error})") from None
    if digest is None or document.get("format") != _FORMAT:
        raise ValueError(f'text is not a calibration: it lacks "format": "{_FORMAT}"')
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise ValueError(
            f"this calibration has format version {version}, and this tailcore reads up to "
            f"version {_VERSION}: upgrade tailcore, or calibrate again"
        )
    if document.get("sha256") != digest:
        raise _damaged("its checksum does not match, so it was changed after it was written")
    if version != _VERSION:
        raise _damaged(f"version {version!r} never existed")
    try:
        return _calibration(document, make)
    except _UnknownType as error:
        raise ValueError(
            f"this calibration uses {error}, which this tailcore does not have: upgrade tailcore"
        ) from None
    except KeyError as error:
        raise _damaged(f"{error} is missing or not known") from None
    except (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError) as error:
        raise _damaged(error) from None
